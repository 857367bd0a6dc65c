"""One KSP for each pole, configured by options."""

from collections.abc import Mapping

from ..._types import Array, Map
from ...solvers.krylov.cg import Stalled
from ...solvers.spectrum.bounds import probe_shift
from .._bindings import PETSc
from .._multigrid import SharedCoarsening, shifted
from .._options import lent_options
from .._pencil import DistributedPencil


class InnerSolvers:
    """Options under ``prefix`` reach all poles, and those under ``prefix + "3_"`` reach pole 3."""

    def __init__(
        self,
        pencil: DistributedPencil,
        prefix: str,
        options: Mapping[str, str],
        near_null_space: "PETSc.NullSpace | None",
    ) -> None:
        self._pencil, self._prefix, self._options = pencil, prefix, options
        self._near_null_space = near_null_space
        self._probe: PETSc.KSP | None = None
        self._by_shift: dict[float, PETSc.KSP] = {}
        self.coarsening: SharedCoarsening | None = None

    @property
    def ksps(self) -> list[PETSc.KSP]:
        return list(self._by_shift.values())

    @property
    def is_chosen(self) -> bool:
        """Whether the options name a preconditioner for all poles."""
        return "pc_type" in self._options

    def for_another(self, pencil: DistributedPencil) -> "InnerSolvers":
        """Default solvers for a related symmetric pencil, which the user's choice may not suit."""
        return InnerSolvers(pencil, f"{self._prefix}symmetric_", {}, self._near_null_space)

    def probe(self) -> Map:
        """Unless the options name a preconditioner, this one's GAMG hierarchy serves the poles too."""
        pencil = self._pencil
        with lent_options(self._prefix, self._options):
            # A may yet prove indefinite. If it were marked SPD, GAMG's CG for eigenvalues could then hang.
            # A little more shift than SciPy's solvers need, since PETSc's factorisations refuse small pivots.
            probe = self._probe = self._create(1e4 * probe_shift(pencil), self._prefix, is_spd=False)
            solve = self._set_up(probe)
        if not self.is_chosen and probe.getPC().getType() == "gamg" and probe.getPC().getMGLevels() > 1:
            self.coarsening = SharedCoarsening(probe.getPC(), pencil.stiffness, pencil.mass, pencil.ranks)
        return solve

    def release_probe(self) -> None:
        if self._probe is not None:
            self._probe.destroy()

    def build(self, shift: float, defaults: Mapping[str, str] | None = None) -> Map:
        """A solver for the shift, in place of any that it had. The user's options override ``defaults``."""
        prefix, options = self._options_of_pole([*self._by_shift, shift].index(shift))
        if shift in self._by_shift:
            self._by_shift[shift].destroy()
        with lent_options(prefix, {**(defaults or {}), **options}):
            self._by_shift[shift] = self._create(shift, prefix, is_spd=self._pencil.is_symmetric)
            return self._set_up(self._by_shift[shift])

    def discard(self, shift: float) -> None:
        if shift in self._by_shift:
            self._by_shift.pop(shift).destroy()

    def destroy(self) -> None:
        self.release_probe()
        while self._by_shift:
            self._by_shift.popitem()[1].destroy()
        if self.coarsening is not None:
            self.coarsening.destroy()

    def _options_of_pole(self, number: int) -> tuple[str, Mapping[str, str]]:
        """A pole that has options of its own gets its own prefix, and the common ones under that."""
        tag, everything = f"{number}_", self._options.items()
        common = {name: value for name, value in everything if not name[:1].isdecimal()}
        own = {name.removeprefix(tag): value for name, value in everything if name.startswith(tag)}
        return (self._prefix + tag, common | own) if own else (self._prefix, common)

    def _create(self, shift: float, prefix: str, is_spd: bool) -> PETSc.KSP:
        pencil = self._pencil
        matrix = shifted(pencil.stiffness, pencil.mass, shift, is_spd)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, pencil.is_symmetric)  # whatever the user's one claimed
        if self._near_null_space:
            matrix.setNearNullSpace(self._near_null_space)
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOptionsPrefix(prefix)
        matrix.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        if pencil.M_is_diagonal and not pencil.any(pencil.row_norms_A != abs(pencil.diagonal_A)):
            ksp.getPC().setType("jacobi")  # exact, and GAMG's estimates of eigenvalues would break down
        elif self.coarsening is None or PETSc.Options(prefix).hasName("pc_type"):
            ksp.getPC().setType("gamg")
        else:
            self.coarsening.configure(ksp.getPC(), matrix, shift)
        matrix.destroy()
        return ksp

    def _set_up(self, ksp: PETSc.KSP) -> Map:
        pencil = self._pencil

        def solve(block: Array) -> Array:
            return pencil.map_rows(checked_solve, block)

        def checked_solve(load: PETSc.Vec, solution: PETSc.Vec) -> None:
            ksp.solve(load, solution)
            if pencil.any((reason := ksp.getConvergedReason()) < 0):
                prefix = ksp.getOptionsPrefix()
                raise Stalled(  # on which rational Arnoldi tries its next method
                    f"the inner KSP {prefix} failed with reason {reason} "
                    f"(-{prefix}ksp_converged_reason tells more)",
                    f"try another -{prefix}pc_type",
                )

        ksp.setFromOptions()
        pencil.map_rows(ksp.solve, pencil.noise())  # some parts read their options only in the first solve
        return solve
