"""Which solvers a `RationalPC` uses, and when it must build others."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from ..._log import logger
from ..._types import Target
from ..._warnings import warn
from ...operators.definite.placement import PRECONDITIONING_RTOL, Request
from .. import _mass
from .._bindings import PETSc
from .._garbage import release_later
from .._options import Settings, advice_for_options, options_under, prefix_of
from .._resolvents import Resolvents, engine_of, from_recipe
from .engine import Plan, Recipe

EXACT_RTOL = 1e-6  # the default of Resolvents


class PCSolvers:
    """The ``given`` Resolvents for as long as they suit the matrices and the options, or else its own.

    Attributes
    ----------
    resolvents
        Those in use.
    mass
        The mass matrix that they were built on, in words.
    """

    def __init__(self, given: Resolvents | None, settings: Settings) -> None:
        self.given = self.resolvents = given
        self.mass = ""
        self._settings_met: Settings | None = settings

    def meet(self, settings: Settings) -> bool:
        """Whether there are solvers, and they are known to be those that the settings ask for."""
        return self.resolvents is not None and settings == self._settings_met

    def refresh(self, pc: PETSc.PC, settings: Settings, reuse: bool) -> Resolvents:
        """Rebuild if the options have changed, or, unless PETSc is to ``reuse`` the PC, the matrices."""
        if self.given is None:
            operator, A = pc.getOperators()
            mass = _mass.Mass(None, "as asked") if settings.identity_mass else _mass.find_mass(A)
            hint = operator.getNullSpace() or None
        else:
            A, M = engine_of(self.given).originals
            mass, hint = _mass.Mass(M, "from the given Resolvents"), None

        if self.resolvents is not None:
            engine = engine_of(self.resolvents)
            engine.require_alive()
            has_same_recipe = self.meet(settings) or _agree(engine.recipe, self._recipe(pc, settings))
            if has_same_recipe and (reuse or engine.is_built_on(A, mass.matrix, hint)):
                self._settings_met, self.mass = settings, self.mass or str(mass)
                return self.resolvents
            logger.info(
                "RationalPC rebuilds, as its %s changed", "matrices" if has_same_recipe else "options"
            )

        if mass.matrix is None and self.given is None and not settings.identity_mass:
            _warn_if_a_mass_was_lost(prefix_of(pc))
        self.release()
        self._settings_met, self.mass = None, str(mass)
        self.resolvents = from_recipe(A, mass.matrix, self._recipe(pc, settings), hint)
        if hint and operator == A and engine_of(self.resolvents).has_false_null_space:
            warn(
                "the KSP's operator has a null space attached that it does not annihilate, as A + M may "
                "inherit from A. The KSP will remove it from the solution, which is then wrong; call "
                "setNullSpace(PETSc.NullSpace()) on that matrix"
            )
        for family in [] if self.given is None else engine_of(self.given).extensions:
            self.resolvents.extend(family)
        self._settings_met = settings
        return self.resolvents

    def plan(self, f: Target, exact: bool, may_add_poles: bool) -> Plan:
        """Poles are added only to solvers of its own, and not if their number is prescribed."""
        assert self.resolvents is not None
        engine = engine_of(self.resolvents)
        is_free = self.resolvents is not self.given and engine.recipe.request.n_poles is None
        if exact and may_add_poles and is_free:
            engine.extend([f])
        return engine.plan(f, exact)

    def advice(self, pc: PETSc.PC) -> AbstractContextManager[None]:
        """Errors name options as their remedy, unless the user made the solvers in Python."""
        return advice_for_options(prefix_of(pc)) if self.given is None else nullcontext()

    def release(self) -> None:
        """Free the solvers of its own."""
        release_later(self.given)
        if self.resolvents is not None and self.resolvents is not self.given:
            self.resolvents.destroy()
            self._settings_met = None
        self.resolvents = self.given

    def _recipe(self, pc: PETSc.PC, settings: Settings) -> Recipe:
        """The options, laid over the arguments of given Resolvents or over the defaults."""
        if self.given is None:
            defaults = Request(None, EXACT_RTOL if settings.exact else PRECONDITIONING_RTOL)
            # Inner options count even if nobody has called setFromOptions.
            inner = {**settings.inner, **options_under(f"{prefix_of(pc)}rational_")}
            base = Recipe(defaults, None, prefix_of(pc), inner, settings.negative, is_for_pc=True)
        else:
            base = engine_of(self.given).recipe
            base = replace(base, inner_options={**base.inner_options, **settings.inner})
        request = replace(base.request, rtol=settings.rtol or base.request.rtol)
        if settings.n_poles is not None:
            n_poles = Request.checked(None, request.rtol, settings.n_poles, None, None).n_poles
            request = replace(request, n_poles=n_poles, shifts=None)
        return replace(base, request=request)


def _agree(first: Recipe, second: Recipe) -> bool:
    """In all that options can change."""
    old, new = (
        (recipe.request.rtol, recipe.request.n_poles, recipe.inner_options, recipe.negative)
        for recipe in (first, second)
    )
    return old == new


def _warn_if_a_mass_was_lost(prefix: str) -> None:
    if _mass.any_attached():
        warn(
            f"the RationalPC with the prefix {prefix!r} finds no mass on its matrix and uses M = I, although "
            "attach_mass was called. PETSc drops the mass when it converts a matrix, extracts a block, "
            "or copies a matrix of a DM: "
            "attach it to the new matrix, or to the split's index set. "
            f"If M = I is meant, set -{prefix}pc_rational_identity_mass"
        )
