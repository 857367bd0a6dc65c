"""One KSP for each pole, configured by options."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._errors import ConvergenceError
from .._types import Array, Map
from ..solvers.bounds import probe_shift
from ._bindings import PETSc
from ._multigrid import SharedCoarsening, shifted
from ._pencil import DistributedPencil


class InnerSolvers:
    """Options under ``prefix`` reach all poles, and those under ``prefix + "3_"`` reach pole 3."""

    def __init__(self, pencil: DistributedPencil, prefix: str, near_null_space: Any) -> None:
        self._pencil, self._prefix, self._near_null_space = pencil, prefix, near_null_space
        self._probe: Any = None
        self.coarsening: SharedCoarsening | None = None
        self.ksps: list[Any] = []

    def probe(self) -> Map:
        """Unless the options name a preconditioner, this one's GAMG hierarchy serves the poles too."""
        pencil = self._pencil
        # A little more shift than SciPy's solvers need, since PETSc's factorisations refuse small pivots.
        self._probe = self._create(1e4 * probe_shift(pencil), self._prefix)
        solve = self._set_up(self._probe)
        if not PETSc.Options(self._prefix).hasName("pc_type") and self._probe.getPC().getMGLevels() > 1:
            self.coarsening = SharedCoarsening(
                self._probe.getPC(), pencil.stiffness, pencil.mass, pencil.ranks
            )
        return solve

    def release_probe(self) -> None:
        if self._probe is not None:
            self._probe.destroy()

    def build(self, shift: float) -> Map:
        with _inherited(self._prefix, f"{self._prefix}{len(self.ksps)}_") as prefix:
            self.ksps.append(self._create(shift, prefix))
            return self._set_up(self.ksps[-1])

    def destroy(self) -> None:
        self.release_probe()
        while self.ksps:
            self.ksps.pop().destroy()
        if self.coarsening is not None:
            self.coarsening.destroy()

    def _create(self, shift: float, prefix: str) -> Any:
        matrix = shifted(self._pencil.stiffness, self._pencil.mass, shift)
        if self._near_null_space:
            matrix.setNearNullSpace(self._near_null_space)
        ksp = PETSc.KSP().create(matrix.comm)
        ksp.setOptionsPrefix(prefix)
        matrix.setOptionsPrefix(prefix)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        if self.coarsening is None or PETSc.Options(prefix).hasName("pc_type"):
            ksp.getPC().setType("gamg")
        else:
            self.coarsening.configure(ksp.getPC(), matrix, shift)
        matrix.destroy()
        return ksp

    def _set_up(self, ksp: Any) -> Map:
        pencil = self._pencil

        def solve(block: Array) -> Array:
            return pencil.map_rows(checked_solve, block)

        def checked_solve(load: Any, solution: Any) -> None:
            ksp.solve(load, solution)
            if pencil.any((reason := ksp.getConvergedReason()) < 0):
                raise ConvergenceError(f"the inner KSP {ksp.getOptionsPrefix()} failed with reason {reason}")

        ksp.setFromOptions()
        pencil.map_rows(ksp.solve, pencil.noise())  # some parts read their options only in the first solve
        return solve


@contextmanager
def _inherited(common: str, own: str) -> Iterator[str]:
    """Yield the prefix to use. If one pole has options of its own, it borrows the common ones meanwhile."""
    options = PETSc.Options()
    names = list(options.getAll())
    if not any(name.startswith(own) for name in names):
        yield common
        return
    general = [name.removeprefix(common) for name in names if name.startswith(common)]
    borrowed = [name for name in general if not name[:1].isdecimal() and own + name not in names]
    for name in borrowed:
        options[own + name] = options.getString(common + name, "") or None
    try:
        yield own
    finally:
        for name in borrowed:
            del options[own + name]
