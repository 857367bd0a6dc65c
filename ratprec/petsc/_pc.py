"""The rational preconditioner as a Python-type PC."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from weakref import WeakSet

import numpy as np

from .. import _checks
from .._errors import AccuracyError, ConvergenceError
from .._log import logger
from .._specification import parse_function
from .._types import Target
from .._warnings import warn
from ..approximation.targets import as_family, name_of
from ..operators.definite.placement import PRECONDITIONING_RTOL, Request
from . import _mass, _native
from ._advice import advice_for_options, audible_from_c
from ._bindings import PETSc
from ._engine import Plan, Recipe
from ._garbage import release_later, track, untrack
from ._mat import describe, print_lines
from ._options import Settings, options_under, print_help
from ._pencil import MassMatrix
from ._resolvents import Resolvents, engine_of, from_recipe

EXACT_RTOL = 1e-6  # the default of Resolvents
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
    """

    def __init__(
        self, resolvents: Resolvents | None = None, f: Target | None = None, *, exact: bool = False
    ) -> None:
        if resolvents is not None and not isinstance(resolvents, Resolvents):
            raise TypeError(f"resolvents must be a ratprec.petsc.Resolvents, not {type(resolvents).__name__}")
        self._given = self._resolvents = resolvents
        self._settings = Settings(exact=exact)
        self._settings_in_use: Settings | None = self._settings  # those that the solvers are known to meet
        self._function: Target | None = None
        self._plan: Plan | None = None
        self._failure: Exception | None = None
        self._mass_line = ""
        self._displaced: RationalPC | None = None
        self._has_helped = False
        if f is not None:
            self.update(f)
        _unplaced.add(self)

    @property
    def resolvents(self) -> Resolvents | None:
        """The solvers in use, once there are any."""
        return self._resolvents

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
        if self._resolvents is None or self._settings != self._settings_in_use:
            self._plan = None
        else:
            self._plan = engine_of(self._resolvents).plan(f, self._settings.exact)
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
        self._prepare(pc, reuse=_native.reuses_preconditioner(pc))
        y.set(np.inf)  # what PETSc's own PCs leave after a failure
        if self._resolvents is None or self._plan is None:
            return
        engine = engine_of(self._resolvents)
        try:
            if engine.pencil.any(~np.isfinite(x.array_r)):
                raise ConvergenceError("the PC was given a vector with entries that are NaN or infinite")
            with self._advice(pc):
                result = engine.apply_to_load(self._plan, x)
        except (ConvergenceError, AccuracyError) as error:
            self._report(pc, error)
        else:
            self._report(pc, None)
            y.array_w[:] = result

    applyTranspose = apply

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Called by PETSc for ``-ksp_view``."""
        lines = [f"function: {'none yet' if self._function is None else name_of(self._function)}"]
        if self._resolvents is not None and self._plan is not None and engine_of(self._resolvents).is_alive:
            lines = [*describe(self._plan), *engine_of(self._resolvents).describe()]
        if self._mass_line:
            lines.append(f"mass: {self._mass_line}")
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
        self._release()

    def __getstate__(self) -> dict[str, object]:
        """A copy has the function and the options, and builds its own solvers."""
        built = "_plan", "_failure", "_displaced"
        return vars(self) | dict.fromkeys(built) | {"_resolvents": self._given, "_mass_line": ""}

    def _read_options(self, pc: PETSc.PC) -> None:
        prefix = _prefix(pc)
        if PETSc.Options().hasName("help") and not self._has_helped:
            print_help(prefix, pc.comm)
            self._has_helped = True
        inner_prefix = prefix if self._given is None else engine_of(self._given).recipe.prefix
        settings = self._settings.updated(prefix, inner_prefix)
        if self._given is not None and (settings.negative or settings.identity_mass):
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
            raise ValueError(f"RationalPC needs a function, or -{_prefix(pc)}pc_rational_function")
        self._drop_displaced()
        try:
            with self._advice(pc):
                resolvents = self._current_resolvents(pc, reuse)
                self._settings_in_use = self._settings
                if self._plan is None:
                    self._plan = self._new_plan(resolvents, f)
        except ConvergenceError as error:
            self._report(pc, error)

    def _current_resolvents(self, pc: PETSc.PC, reuse: bool) -> Resolvents:
        if self._given is None:
            operator, A = pc.getOperators()
            mass = _mass.Mass(None, "as asked") if self._settings.identity_mass else _mass.find_mass(A)
            M, origin, hint = mass.matrix, mass.origin, operator.getNullSpace() or None
        else:
            (A, M), origin, hint = engine_of(self._given).originals, "from the given Resolvents", None
        if self._resolvents is not None:
            engine = engine_of(self._resolvents)
            engine.require_alive()
            has_same_recipe = self._settings == self._settings_in_use or _agree(
                engine.recipe, self._recipe(pc)
            )
            if has_same_recipe and (reuse or engine.is_built_on(A, M, hint)):
                self._mass_line = self._mass_line or _describe_mass(M, origin)
                return self._resolvents
            logger.info(
                "RationalPC rebuilds, as its %s changed", "matrices" if has_same_recipe else "options"
            )
        if M is None and self._given is None and not self._settings.identity_mass:
            _warn_if_a_mass_was_lost(_prefix(pc))
        self._release()
        self._settings_in_use, self._mass_line = None, _describe_mass(M, origin)
        self._resolvents = from_recipe(A, M, self._recipe(pc), hint)
        for family in [] if self._given is None else engine_of(self._given).extensions:
            self._resolvents.extend(family)
        return self._resolvents

    def _recipe(self, pc: PETSc.PC) -> Recipe:
        """The options, laid over the arguments of given Resolvents or over the defaults."""
        settings = self._settings
        if self._given is None:
            defaults = Request(None, EXACT_RTOL if settings.exact else PRECONDITIONING_RTOL)
            # Inner options count even if nobody has called setFromOptions.
            inner = {**settings.inner, **options_under(f"{_prefix(pc)}rational_")}
            base = Recipe(defaults, None, _prefix(pc), inner, settings.negative, needs_symmetry=True)
        else:
            base = engine_of(self._given).recipe
            base = replace(base, inner_options={**base.inner_options, **settings.inner})
        request = replace(base.request, rtol=settings.rtol or base.request.rtol)
        if settings.n_poles is not None:
            n_poles = Request.checked(None, request.rtol, settings.n_poles, None, None).n_poles
            request = replace(request, n_poles=n_poles, shifts=None)
        return replace(base, request=request)

    def _new_plan(self, resolvents: Resolvents, f: Target) -> Plan:
        engine = engine_of(resolvents)
        if self._settings.exact and resolvents is not self._given and engine.recipe.request.n_poles is None:
            engine.extend([f])
        return engine.plan(f, self._settings.exact)

    def _advice(self, pc: PETSc.PC) -> AbstractContextManager[None]:
        return advice_for_options(_prefix(pc)) if self._given is None else nullcontext()

    def _release(self) -> None:
        release_later(self._given)
        if self._resolvents is not None and self._resolvents is not self._given:
            self._resolvents.destroy()
            self._settings_in_use = None
        self._resolvents, self._plan = self._given, None

    def _drop_displaced(self) -> None:
        displaced, self._displaced = self._displaced, None
        if displaced is not None and displaced is not self:
            displaced.destroy()

    def _report(self, pc: PETSc.PC, error: Exception | None) -> None:
        if error is not None:
            logger.info("RationalPC failed: %s", error)
        self._failure = error and error.with_traceback(None)
        _native.set_failed(pc, error is not None)


def _prefix(pc: PETSc.PC) -> str:
    return pc.getOptionsPrefix() or ""


def _is_made_by_options(pc: PETSc.PC) -> bool:
    return PETSc.Options(_prefix(pc)).hasName("pc_python_type")


def _agree(first: Recipe, second: Recipe) -> bool:
    """In all that options can change."""
    old, new = (
        (recipe.request.rtol, recipe.request.n_poles, recipe.inner_options, recipe.negative)
        for recipe in (first, second)
    )
    return old == new


def _describe_mass(M: MassMatrix, origin: str) -> str:
    if M is None:
        return f"the identity ({origin})"
    return f"{'a diagonal' if isinstance(M, PETSc.Vec) else 'a Mat'} of type {M.getType()} ({origin})"


def _warn_if_a_mass_was_lost(prefix: str) -> None:
    if _mass.any_attached():
        warn(
            f"the RationalPC with the prefix {prefix!r} finds no mass on its matrix and uses M = I, although "
            "attach_mass was called. PETSc drops the mass when it converts a matrix, extracts a block, "
            "or copies a matrix of a DM: "
            "attach it to the new matrix, or to the split's index set. "
            f"If M = I is meant, set -{prefix}pc_rational_identity_mass"
        )
