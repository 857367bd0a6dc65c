"""The choice among the ways to f(M⁻¹A) v. Each route that declines or misses ``rtol`` hands on to the next.

===============  ==================================================================================
A                routes
===============  ==================================================================================
symmetric        Lanczos or a short Chebyshev series; rational Krylov or a sum of solves, or for an
                 indefinite A rational Arnoldi; a long Chebyshev or Faber series
not symmetric    a short Faber series or a few polynomial Arnoldi steps; rational Arnoldi; a long
                 Faber series; polynomial Arnoldi
LinearOperator   with a solver, rational Arnoldi; a Chebyshev series if symmetric; polynomial Arnoldi;
                 a Faber series
===============  ==================================================================================

`beside_dense` puts the dense route before or after these. Costs are counted in products with A.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._formula import Formula
from .._log import logger
from .._types import Array, Target
from ..approximation.targets import is_defined_at
from ..solvers.choice import UserSolver
from ..solvers.general_choice import make_general_solvers
from ..solvers.krylov.cg import Breakdown
from ..solvers.pencils.pencil import Indefinite
from ..solvers.pencils.sparse_pencil import LocalPencil, SparsePencil
from ..solvers.spectrum.enclosures import Box, frontier, gershgorin_interval, is_visibly_singular
from ..solvers.spectrum.null_search import NullSpaceArgument, declared_null_space
from ..solvers.spectrum.nullspace import NullSpace
from .definite.one_use import apply_definite
from .definite.placement import Request, time_steps
from .fallbacks import Route, first_that_succeeds, quietly
from .general.general_calculus import MOST_ARNOLDI_STEPS, GeneralCalculus
from .polynomial.chebyshev_series import apply_chebyshev
from .polynomial.faber import apply_faber
from .polynomial.lanczos import MOST_LANCZOS_STEPS, apply_lanczos
from .polynomial.products import PRODUCT_SECONDS
from .polynomial.substeps import arnoldi_in_substeps

# What rational Krylov costs for an exponential, whatever the size of A; and if A is tridiagonal.
EXPONENTIAL_BUDGET, TRIDIAGONAL_BUDGET = 2000, 700
# Counted for other functions on multigrid: 16 poles in two groups, 12 cycles each, 30 products a cycle.
GENERAL_BUDGET = 700
# Counted on a 2D grid: a factorisation, and one step of rational Arnoldi with its orthogonalisation.
FACTORISATION_COST, ARNOLDI_STEP_COST = 1500, 60
# When nothing else is left, a series may be this long.
LAST_BUDGET = 100_000
# Polynomial Arnoldi is tried for this many steps before solvers are built. They serve τ‖M⁻¹A‖ up to 100.
TRIAL_STEPS, TRIAL_STIFFNESS = 60, 100
# Rough times on a small matrix: planning a series, one of its steps beside the product, rational Krylov,
# and the dense route from which a failed trial of rational Arnoldi adds only a third.
SERIES_SECONDS, STEP_SECONDS, KRYLOV_SECONDS, ARNOLDI_SECONDS = 0.015, 1.2e-5, 0.04, 0.25


def general_calculus(
    pencil: LocalPencil, null: NullSpace, solver: str | UserSolver, request: Request
) -> GeneralCalculus:
    """Rational Arnoldi on a SciPy pencil, with its solvers built."""
    one_pole = request.family is not None and bool(time_steps(request.family))
    count = len(request.shifts) if request.shifts is not None else request.n_poles or (1 if one_pole else 4)
    solvers = make_general_solvers(pencil, solver, count)
    calculus = GeneralCalculus(pencil, solvers, request.rtol, _is_singular(pencil, null), null.declared)
    calculus.build(request, partial(frontier, pencil) if isinstance(pencil, SparsePencil) else None)
    return calculus


class Routes:
    """The routes for one pencil. ``poles`` and ``method`` tell what the last one used."""

    def __init__(self, pencil: LocalPencil, nullspace: NullSpaceArgument, solver: str | UserSolver) -> None:
        self._pencil, self._solver = pencil, solver
        self._null, self._search_null = declared_null_space(pencil, nullspace), isinstance(nullspace, str)
        self.poles, self.method = 0, "polynomial"

    def apply(self, functions: list[Target], block: Array, rtol: float) -> Array:
        """f(M⁻¹A) v, with shape (functions, vectors, rows)."""
        is_automatic, pencil = self._solver == "auto", self._pencil
        routes: list[Route]
        if not isinstance(pencil, SparsePencil):
            by_products: list[Route] = [self._long_chebyshev, self._polynomial_arnoldi, self._long_faber]
            routes = by_products if is_automatic else [self._rational_arnoldi]
        elif pencil.asymmetry:
            routes = [self._short_series, partial(quietly, self._trial_of_arnoldi)] if is_automatic else []
            routes += [self._rational_arnoldi, self._long_faber, self._polynomial_arnoldi]
        else:
            routes = [self._short_series] if is_automatic else []
            routes += [self._rational_krylov, *self.long_series]
        return first_that_succeeds(routes, functions, block, rtol)

    def within(self, seconds: float, functions: list[Target], block: Array, rtol: float) -> Array:
        """By the routes whose cost is known, or can be limited, to be well below these ``seconds``."""
        pencil = self._pencil
        entries = pencil.stiffness.nnz if isinstance(pencil, SparsePencil) else pencil.size**2 / 4
        products = seconds / 4 / (STEP_SECONDS + PRODUCT_SECONDS * entries)
        routes: list[Route] = [partial(self._short_series, most_products=products)]
        if not isinstance(pencil, SparsePencil):
            routes += [self._trial_of_arnoldi] if pencil.asymmetry and seconds > ARNOLDI_SECONDS else []
        elif has_cheap_solvers(pencil, functions):
            if pencil.asymmetry and seconds > ARNOLDI_SECONDS * len(block):
                routes.append(partial(self._rational_arnoldi, most_steps=TRIAL_STEPS))
            elif not pencil.asymmetry and seconds > KRYLOV_SECONDS * len(block):
                routes.append(self._on_definite_solvers)
        return first_that_succeeds(routes, functions, block, rtol)

    @property
    def long_series(self) -> list[Route]:
        return [self._long_chebyshev, self._long_faber]

    def _long_chebyshev(self, functions: list[Target], block: Array, rtol: float) -> Array | None:
        return None if self._pencil.asymmetry else self._chebyshev(functions, block, rtol, LAST_BUDGET)

    def _long_faber(self, functions: list[Target], block: Array, rtol: float) -> Array | None:
        return self._faber(functions, block, rtol, lambda _: LAST_BUDGET)

    def _short_series(
        self, functions: list[Target], block: Array, rtol: float, most_products: float = np.inf
    ) -> Array | None:
        """A series, if it costs less than solvers would."""
        pencil = self._pencil

        def budget(box: Box | None) -> float:
            return min(most_products, _cost_of_solvers(pencil, functions, len(block), box))

        if pencil.asymmetry:
            return self._faber(functions, block, rtol, budget)
        if isinstance(pencil, SparsePencil) and most_products >= MOST_LANCZOS_STEPS * len(block):
            results = apply_lanczos(pencil, functions, block, rtol)
            if results is not None:
                return results
        return self._chebyshev(functions, block, rtol, budget(None))

    def _chebyshev(self, functions: list[Target], block: Array, rtol: float, budget: float) -> Array | None:
        pencil, null, self.poles, self.method = self._pencil, self._null, 0, "polynomial"
        if not null.declared and not time_steps(functions) and _has_constant_null_vector(pencil):
            null = NullSpace.of_constants(pencil)
        return apply_chebyshev(pencil, null, functions, block, rtol, budget)

    def _faber(
        self, functions: list[Target], block: Array, rtol: float, budget: Callable[[Box | None], float]
    ) -> Array | None:
        self.poles, self.method = 0, "polynomial"
        if not time_steps(functions):
            return None
        return apply_faber(
            self._pencil, [f for f in functions if isinstance(f, Formula)], block, rtol, budget
        )

    def _rational_krylov(self, functions: list[Target], block: Array, rtol: float) -> Array:
        try:
            return self._on_definite_solvers(functions, block, rtol)
        except (Indefinite, Breakdown) as error:
            if not allow_indefinite(self._pencil, functions):
                raise
            logger.info("fall-back: %s", error)
            return self._rational_arnoldi(functions, block, rtol)

    def _on_definite_solvers(self, functions: list[Target], block: Array, rtol: float) -> Array:
        pencil = self._pencil
        assert isinstance(pencil, SparsePencil)
        results, solvers = apply_definite(
            pencil, self._null, self._search_null, self._solver, functions, block, rtol
        )
        self.poles, self.method = len(solvers.shifts), solvers.name
        return results

    def _rational_arnoldi(
        self, functions: list[Target], block: Array, rtol: float, most_steps: int = MOST_ARNOLDI_STEPS
    ) -> Array:
        logger.info("route: rational Arnoldi, as A is not known to be symmetric and semidefinite")
        calculus = general_calculus(self._pencil, self._null, self._solver, Request(functions, rtol))
        calculus.most_steps = min(calculus.most_steps, most_steps)
        results = calculus.apply(functions, block)
        assert calculus.solvers is not None
        self.poles, self.method = len(calculus.solvers.shifts), calculus.solvers.name
        return results

    def _trial_of_arnoldi(self, functions: list[Target], block: Array, rtol: float) -> Array | None:
        """A few products, where they have a chance: A is not stiff, or nothing is known of f."""
        pencil = self._pencil
        if steps := time_steps(functions):
            has_chance = max(steps) * pencil.gershgorin <= TRIAL_STIFFNESS
        else:
            lower, upper = gershgorin_interval(pencil)
            has_chance = upper <= 30 * lower or not any(isinstance(f, Formula) for f in functions)
        if not has_chance or not pencil.M_is_diagonal:
            return None
        logger.info("route: up to %d steps of polynomial Arnoldi", TRIAL_STEPS)
        calculus = self._without_solvers(rtol)
        calculus.most_steps = TRIAL_STEPS
        return calculus.apply(functions, block)

    def _polynomial_arnoldi(self, functions: list[Target], block: Array, rtol: float) -> Array | None:
        logger.info("route: polynomial Arnoldi")
        pencil, steps = self._pencil, time_steps(functions)
        count = int(np.ceil(max(steps, default=0) * pencil.gershgorin / (2 * TRIAL_STIFFNESS)))
        if count <= 1 or count * TRIAL_STEPS > LAST_BUDGET:
            return self._without_solvers(rtol).apply(functions, block)
        exponentials = [f for f in functions if isinstance(f, Formula)]
        return arnoldi_in_substeps(self._without_solvers(rtol), exponentials, count, block)

    def _without_solvers(self, rtol: float) -> GeneralCalculus:
        pencil, self.poles, self.method = self._pencil, 0, "polynomial"
        return GeneralCalculus(pencil, None, rtol, _is_singular(pencil, self._null), self._null.declared)


def allow_indefinite(pencil: LocalPencil, functions: list[Target]) -> bool:
    """Whether all functions are defined on both sides of 0."""
    return all(is_defined_at(f, -1e-12 * pencil.gershgorin) for f in functions)


def has_cheap_solvers(pencil: SparsePencil, functions: list[Target]) -> bool:
    """Whether a small A is sparse enough, and the functions are known well enough, for a trial of solvers."""
    return pencil.stiffness.nnz <= 30 * pencil.size and all(isinstance(f, Formula) for f in functions)


def _cost_of_solvers(pencil: LocalPencil, functions: list[Target], vectors: int, box: Box | None) -> float:
    """In products with A for each vector. The ``box`` holds the numerical range of a non-symmetric A."""
    steps = time_steps(functions)
    cost: float = EXPONENTIAL_BUDGET if steps else GENERAL_BUDGET
    if box is not None and pencil.asymmetry:
        # Real poles resolve an oscillation of τ Im λ radians with a step for every two or three. On the
        # 255² vortex, longer steps damped it: from 14 to 273 steps were counted.
        cost = FACTORISATION_COST + ARNOLDI_STEP_COST * (20 + min(max(steps) * box.height / 2, 150))
    if isinstance(pencil, SparsePencil) and pencil.stiffness.nnz <= 3 * pencil.size:
        cost *= TRIDIAGONAL_BUDGET / EXPONENTIAL_BUDGET
    # Many vectors share the solvers' set-up, which is about half of the cost for one.
    return cost * (1 + 1 / max(vectors, 1)) / 2


def _has_constant_null_vector(pencil: LocalPencil) -> bool:
    return bool((abs(pencil.A(np.ones((1, pencil.size)))) <= 1e-13 * pencil.row_norms_A).all())


def _is_singular(pencil: LocalPencil, null: NullSpace) -> bool:
    if isinstance(pencil, SparsePencil):
        return null.dimension > 0 or is_visibly_singular(pencil)
    return null.dimension > 0 or _has_constant_null_vector(pencil)
