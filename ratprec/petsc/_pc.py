"""The rational preconditioner as a Python-type PC."""

from typing import Any
from weakref import WeakSet

import numpy as np

from .. import _checks
from .._errors import AccuracyError, ConvergenceError
from .._log import logger
from .._specification import parse_function
from .._types import Target
from ..approximation.targets import as_family, name_of
from . import _mass
from ._bindings import PETSc
from ._garbage import track, untrack
from ._mat import print_lines
from ._minres import check_success, drop_bad_guess
from ._native import audible_from_c, reuses_preconditioner, set_failed
from ._options import Settings, prefix_of, print_help
from ._resolvents import Resolvents, engine_of
from .engine.engine import Plan, describe_plan
from .engine.rebuilding import PCSolvers

_DISPLACED = "ratprec_displaced"
# Contexts that no PC has been given yet.
_unplaced: WeakSet["RationalPC"] = WeakSet()


def attach_mass(A: "PETSc.Mat | PETSc.IS", M: "PETSc.Mat | PETSc.Vec") -> None:
    """Give a mass matrix to each `RationalPC` that finds A as its preconditioning matrix.

    Parameters
    ----------
    A : Mat or IS
        A Mat passes M on to copies that are made later, unless it belongs to a DM. An index set of a
        fieldsplit passes it to that split.
    M : Mat or Vec
        The mass matrix, or its diagonal. It is not copied, so later changes count.

    Raises
    ------
    TypeError
        If either is of another type.

    See Also
    --------
    RationalPC : Reads the mass.
    Resolvents : Takes M as an argument instead.

    Examples
    --------
    A PC that comes from options alone, and applies ``(M⁻¹A)^-½ M⁻¹`` with M = 4 I:

    >>> from petsc4py import PETSc
    >>> from ratprec.petsc import attach_mass
    >>> A = PETSc.Mat().createAIJ(100, nnz=1)
    >>> for i in range(*A.getOwnershipRange()):
    ...     A[i, i] = i + 1
    >>> A.assemble()
    >>> x, mass = A.createVecs()
    >>> mass.set(4)
    >>> attach_mass(A, mass)
    >>> PETSc.Options().insertString(
    ...     "-root_pc_type python -root_pc_python_type ratprec.petsc.RationalPC "
    ...     "-root_pc_rational_function power:-0.5 -root_pc_rational_exact"
    ... )
    >>> pc = PETSc.PC().create()
    >>> pc.setOptionsPrefix("root_")
    >>> pc.setOperators(A)
    >>> pc.setFromOptions()
    >>> pc.apply(mass, x)
    >>> round(x.max()[1], 3)
    2.0
    """
    if not isinstance(A, PETSc.Mat | PETSc.IS) or not isinstance(M, PETSc.Mat | PETSc.Vec):
        raise TypeError("attach_mass takes a PETSc Mat or IS, and a Mat or a Vec")
    if not A or not M:
        raise ValueError("attach_mass was given a PETSc object that is not created yet, or destroyed")
    _mass.attach(A, M)


class RationalPC:
    """The context of a Python PC that applies ``f(M⁻¹A) M⁻¹``.

    The solvers are rebuilt only when the entries of A or M change, unless PETSc is told to reuse the
    preconditioner, or when an option asks for others. ``-help`` lists the options.

    Parameters
    ----------
    resolvents : Resolvents, optional
        Without them, A is the preconditioning matrix, and M comes from `attach_mass`.
    f : function, optional
        It may also come from ``-pc_rational_function``, or from `update`.
    exact : bool
        Apply the accurate operator, not a fixed SPD one that is close to it.

    Raises
    ------
    TypeError
        If ``resolvents`` or ``f`` is of another type.

    See Also
    --------
    configure_ksp : Gives it to a KSP.
    attach_mass : Gives it a mass matrix.
    RationalMat : The accurate operator, as a Mat.

    Examples
    --------
    Solve A^½ x = b, with an approximation of A^-½ as the preconditioner:

    >>> from petsc4py import PETSc
    >>> from ratprec import functions as fn
    >>> from ratprec.petsc import RationalPC, Resolvents, configure_ksp
    >>> A = PETSc.Mat().createAIJ(100, nnz=1)
    >>> for i in range(*A.getOwnershipRange()):
    ...     A[i, i] = i + 1
    >>> A.assemble()
    >>> R = Resolvents(A)
    >>> ksp = PETSc.KSP().create()
    >>> ksp.setOperators(R.operator(fn.power(0.5)))
    >>> configure_ksp(ksp, RationalPC(R, fn.power(-0.5)))
    >>> x, b = A.createVecs()
    >>> b.set(1)
    >>> ksp.solve(b, x)
    >>> round(x.min()[1], 4), ksp.getIterationNumber() < 10
    (0.1, True)
    """

    def __init__(
        self, resolvents: Resolvents | None = None, f: Target | None = None, *, exact: bool = False
    ) -> None:
        if resolvents is not None and not isinstance(resolvents, Resolvents):
            raise TypeError(f"resolvents must be a ratprec.petsc.Resolvents, not {type(resolvents).__name__}")
        self._settings = Settings(exact=exact)
        self._solvers = PCSolvers(resolvents, self._settings)
        self._function: Target | None = None
        self._plan: Plan | None = None
        self._failure: Exception | None = None
        self._displaced: RationalPC | None = None
        self._has_helped = False
        if f is not None:
            self.update(f)
        _unplaced.add(self)

    @property
    def resolvents(self) -> Resolvents | None:
        """The solvers in use, once there are any."""
        return self._solvers.resolvents

    def update(self, f: Target) -> None:
        """Change the function. Nothing is built; on an error, nothing changes.

        Parameters
        ----------
        f : function

        Raises
        ------
        AccuracyError
            If the PC is exact and its poles do not serve f; ``resolvents.extend(f)`` adds some that do.
        """
        as_family([f], "f")
        is_ready = self._solvers.meet(self._settings)
        self._plan = self._solvers.plan(f, self._settings.exact, may_add_poles=False) if is_ready else None
        self._function = f

    def create(self, pc: PETSc.PC) -> None:
        """Called by PETSc when the PC gets this context."""
        track(pc)
        _unplaced.discard(self)
        self._displaced = pc.getAttr(_DISPLACED)
        pc.setAttr(_DISPLACED, None)

    @audible_from_c
    def setFromOptions(self, pc: PETSc.PC) -> None:
        """Called by PETSc to read the options. Those that are as before change nothing."""
        # While -pc_python_type is set, petsc4py makes a new context just before each call. The one that
        # it displaced has the solvers and the function, and the user may hold it, so it is put back.
        context = self
        if type(self._displaced) is type(self) and _is_made_by_options(pc):
            context, self._displaced = self._displaced, None
            pc.setPythonContext(context)
        context._read_options(pc)

    @audible_from_c
    def setUp(self, pc: PETSc.PC) -> None:
        """Called by PETSc before a solve with new matrices."""
        self._prepare(pc, reuse=False)

    @audible_from_c
    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Called by PETSc to set y. A failed solve fails the PC, and so the KSP."""
        # PETSc watches only its own matrices: not M, the blocks of a nest, or those of given Resolvents.
        self._prepare(pc, reuse=reuses_preconditioner(pc))
        y.set(np.inf)  # what PETSc's own PCs leave after a failure
        if self.resolvents is None or self._plan is None:
            return
        engine = engine_of(self.resolvents)
        try:
            if engine.pencil.any(~np.isfinite(x.array_r)):
                raise ConvergenceError("the PC was given a vector with entries that are NaN or infinite")
            with self._solvers.advice(pc):
                result = engine.apply_to_load(self._plan, x)
        except (ConvergenceError, AccuracyError) as error:
            self._report(pc, error)
        else:
            self._report(pc, None)
            y.array_w[:] = result

    applyTranspose = apply

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Called by PETSc before a solve. MINRES starts from zero if its guess is worse than that."""
        drop_bad_guess(ksp, b, x)

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Called by PETSc after a solve. It warns if MINRES has stopped too soon."""
        check_success(ksp)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Called by PETSc for ``-ksp_view``."""
        lines = [f"function: {'none yet' if self._function is None else name_of(self._function)}"]
        if self.resolvents is not None and self._plan is not None and engine_of(self.resolvents).is_alive:
            lines = [*describe_plan(self._plan), *engine_of(self.resolvents).describe()]
        if self._solvers.mass:
            lines.append(f"mass: {self._solvers.mass}")
        if self._failure is not None:
            lines.append(f"failed: {self._failure}")
        print_lines(viewer, lines)

    def destroy(self, pc: "PETSc.PC | None" = None) -> None:
        """Free the solvers. Resolvents that were given stay alive.

        Parameters
        ----------
        pc : PC, optional
            Passed by PETSc, when the PC ends or gets another context.
        """
        self._drop_displaced()
        if pc is not None:
            untrack(pc)
            if _unplaced and _is_made_by_options(pc):  # a successor is on its way; see setFromOptions
                pc.setAttr(_DISPLACED, self)
                return
        self._solvers.release()
        self._plan = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the function and the options, and builds its own solvers."""
        return {"_given": self._solvers.given, "_function": self._function, "_settings": self._settings}

    def __setstate__(self, state: dict[str, Any]) -> None:
        RationalPC.__init__(self, state["_given"])
        self._function, self._settings = state["_function"], state["_settings"]

    def _read_options(self, pc: PETSc.PC) -> None:
        prefix, given = prefix_of(pc), self._solvers.given
        if PETSc.Options().hasName("help") and not self._has_helped:
            print_help(prefix, pc.comm)
            self._has_helped = True
        inner_prefix = prefix if given is None else engine_of(given).recipe.prefix
        settings = self._settings.updated(prefix, inner_prefix)
        if given is not None and (settings.negative or settings.identity_mass):
            raise ValueError(
                f"-{prefix}pc_rational_negative and -{prefix}pc_rational_identity_mass cannot change the "
                "matrices of given Resolvents; build those on the matrices that you mean"
            )
        if settings.rtol is not None:
            _checks.tolerance(settings.rtol, f"-{prefix}pc_rational_rtol")
        # Solvers read their options again and again, which must not undo an update.
        if settings.function is not None and settings.function != self._settings.function:
            self._function = parse_function(settings.function)
        if settings != self._settings:
            self._settings, self._plan = settings, None

    def _prepare(self, pc: PETSc.PC, reuse: bool) -> None:
        if (f := self._function) is None:
            raise ValueError(f"RationalPC needs a function, or -{prefix_of(pc)}pc_rational_function")
        self._drop_displaced()
        plan, self._plan = self._plan, None  # a failure leaves none
        try:
            with self._solvers.advice(pc):
                before = self.resolvents
                if self._solvers.refresh(pc, self._settings, reuse) is not before or plan is None:
                    plan = self._solvers.plan(f, self._settings.exact, may_add_poles=True)
                self._plan = plan
        except ConvergenceError as error:
            self._report(pc, error)

    def _drop_displaced(self) -> None:
        displaced, self._displaced = self._displaced, None
        if displaced is not None and displaced is not self:
            displaced.destroy()

    def _report(self, pc: PETSc.PC, error: Exception | None) -> None:
        if error is not None:
            logger.info("RationalPC failed: %s", error)
        self._failure = error and error.with_traceback(None)
        set_failed(pc, error is not None)


def _is_made_by_options(pc: PETSc.PC) -> bool:
    return PETSc.Options(prefix_of(pc)).hasName("pc_python_type")
