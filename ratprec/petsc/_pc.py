"""The rational preconditioner as a Python-type PC."""

from typing import Any

import numpy as np

from .._errors import AccuracyError, ConvergenceError
from .._specification import parse_function
from .._types import Array, Target
from ..approximation.targets import as_family, name_of
from ..operators.calculus import Preconditioning
from ..operators.expansion import Expansion
from ..operators.placement import PRECONDITIONING_RTOL
from ._bindings import PETSc
from ._garbage import release_later
from ._mat import describe, print_lines
from ._resolvents import Resolvents

MASS = "ratprec_mass"


def attach_mass(A: Any, M: Any) -> None:
    """Make a `RationalPC` that finds A as its preconditioning matrix use M, a Mat or a Vec, with it."""
    if not isinstance(A, PETSc.Mat) or not isinstance(M, PETSc.Mat | PETSc.Vec):
        raise TypeError("attach_mass takes a PETSc Mat, and a Mat or a Vec")
    A.compose(MASS, M)


class RationalPC:
    """The context of a Python PC that applies ``f(M⁻¹A) M⁻¹``, as a fixed SPD operator unless ``exact``.

    Without ``resolvents``, A is the preconditioning matrix, and M comes from `attach_mass`.
    The solvers are rebuilt only when the entries of A or M change.

    Options: ``-pc_rational_function power:-0.5``, ``-pc_rational_exact``, ``-pc_rational_rtol`` and
    ``-pc_rational_n_poles``; the inner solvers have the prefix ``rational_``.
    """

    def __init__(
        self, resolvents: Resolvents | None = None, f: Target | None = None, *, exact: bool = False
    ) -> None:
        if resolvents is not None and not isinstance(resolvents, Resolvents):
            raise TypeError(f"resolvents must be a ratprec.petsc.Resolvents, not {type(resolvents).__name__}")
        self._given = self._resolvents = resolvents
        self._exact, self._settings = exact, dict[str, Any]()
        self._function: Target | None = None
        self._function_option: str | None = None
        self._plan: Expansion | Preconditioning | None = None
        self._failure: Exception | None = None
        if f is not None:
            self.update(f)

    @property
    def resolvents(self) -> Resolvents | None:
        """The solvers in use, once there are any."""
        return self._resolvents

    def update(self, f: Target) -> None:
        """Change the function. Nothing is built; on an error, nothing changes."""
        as_family([f], "f")
        self._plan, self._function = self._planned(f), f

    def setFromOptions(self, pc: Any) -> None:
        options = PETSc.Options((pc.getOptionsPrefix() or "") + "pc_rational_")
        self._exact = options.getBool("exact", self._exact)
        for name, read in (("rtol", options.getReal), ("n_poles", options.getInt)):
            if options.hasName(name):
                self._settings[name] = read(name)
        # Solvers read their options again and again, which must not undo an update.
        if (text := options.getString("function", "")) and text != self._function_option:
            self._function, self._function_option = parse_function(text), text
        self._plan = None

    def setUp(self, pc: Any) -> None:
        if self._function is None:
            raise ValueError(
                f"RationalPC needs a function, or -{pc.getOptionsPrefix() or ''}pc_rational_function"
            )
        try:
            self._follow_matrices(pc, self._function)
        except ConvergenceError as error:
            self._fail(pc, error)

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self.setUp(pc)  # PETSc watches only its own matrices, not M or those of given Resolvents
        y.set(np.inf)  # how a PC tells its KSP of a failure
        resolvents, plan = self._resolvents, self._plan
        if resolvents is None or plan is None or resolvents._pencil.any(~np.isfinite(x.array_r)):
            return
        loads, calculus = resolvents._pencil.local_part("the PC's vector", x), resolvents._alive
        try:
            result: Array = (
                calculus.apply_to_loads(plan, loads)
                if isinstance(plan, Expansion)
                else calculus.precondition(plan, loads)
            )
        except (ConvergenceError, AccuracyError) as error:
            self._fail(pc, error)
        else:
            self._fail(pc, None)
            y.array_w[:] = result[0]

    applyTranspose = apply

    def view(self, pc: Any, viewer: Any) -> None:
        lines = [f"function: {'none yet' if self._function is None else name_of(self._function)}"]
        if self._resolvents is not None and self._plan is not None:
            lines = describe(self._plan) + self._resolvents._describe()
        print_lines(viewer, lines + [f"failed: {self._failure}"] * (self._failure is not None))

    def destroy(self, pc: Any = None) -> None:
        """Resolvents that were given stay alive."""
        release_later(self._given)
        if self._resolvents is not None and self._resolvents is not self._given:
            self._resolvents.destroy()
        self._resolvents, self._plan = self._given, None

    def _follow_matrices(self, pc: Any, f: Target) -> None:
        if self._given is None:
            A = pc.getOperators()[1]
            M = A.query(MASS)
        else:
            A, M = self._given._originals()
        if self._resolvents is None or not self._resolvents._is_built_on(A, M):
            self.destroy()
            if self._given is not None:
                self._resolvents = self._given._rebuilt(A, M)
            else:
                rtol = 1e-6 if self._exact else PRECONDITIONING_RTOL
                settings: dict[str, Any] = {"rtol": rtol, **self._settings}
                self._resolvents = Resolvents(A, M, prefix=pc.getOptionsPrefix() or "", **settings)
                if self._exact and "n_poles" not in settings:
                    self._resolvents.extend(f)
        self._plan = self._plan or self._planned(f)

    def _planned(self, f: Target) -> Expansion | Preconditioning | None:
        if self._resolvents is None:
            return None
        calculus = self._resolvents._alive
        return calculus.accurate_expansion(f) if self._exact else calculus.preconditioning(f)

    def _fail(self, pc: Any, error: Exception | None) -> None:
        self._failure = error and error.with_traceback(None)
        if hasattr(pc, "setFailedReason"):  # otherwise the KSP reports the infinite result
            pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR if error else PETSc.PC.FailedReason.NOERROR)
