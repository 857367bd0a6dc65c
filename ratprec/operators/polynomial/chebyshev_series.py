"""Chebyshev series of a symmetric pencil. If f is smooth on the spectrum, they cost less than solvers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._errors import AccuracyError, shortfall
from ..._log import logger
from ..._types import Array, Interval, Map, Target
from ...approximation.chebyshev import Series, fit_series
from ...approximation.targets import evaluate
from ...solvers.pencils.mass import mass_bounds
from ...solvers.pencils.sparse_pencil import LocalPencil, SparsePencil
from ...solvers.spectrum.enclosures import gershgorin_interval
from ...solvers.spectrum.nullspace import NullSpace
from ...solvers.spectrum.ritz_values import lanczos_margin, ritz_intervals
from ..definite.expansion import null_values
from ..definite.placement import time_steps
from .products import Products

# This many terms are added to the results in one matrix product.
TERMS_AT_ONCE = 8
# Counted in passes over memory, a Lanczos step is about two terms of a series.
LANCZOS_COST = 2
# The numbers of Lanczos steps after which the choice is made again.
CHECKPOINTS = np.round(14 * 1.5 ** np.arange(22)).astype(int).tolist()


def apply_chebyshev(
    pencil: LocalPencil, null: NullSpace, functions: list[Target], block: Array, rtol: float, budget: float
) -> Array | None:
    """f(M⁻¹A) v, or None if that would cost more than ``budget`` products with A for each vector."""
    products = Products(pencil)
    series = _Planner(products, null, functions, rtol, budget, len(block)).plan()
    if series is None:
        return None
    logger.info("route: Chebyshev series of about %d terms on [%.3g, %.3g]", series.length, *series.interval)
    lower, upper = series.interval
    twice_X = products.affine(2 * (upper + lower) / (upper - lower), -4 / (upper - lower), series.length)
    summation = _Summation(pencil, null, twice_X, series, rtol)
    results = np.zeros((len(functions), *block.shape))
    for column, vector in enumerate(null.remove(block)):
        if scale := abs(vector).max():  # squares could overflow or vanish
            results[:, column] = scale * summation(vector / scale)
    if null.dimension:
        results += null_values(functions, null)[:, None, None] * null.solve(pencil.M(block))
    return results


class _Planner:
    """Finds an interval that holds the spectrum and is tight enough, if the whole is within the budget.

    A polynomial explodes outside its interval. Gershgorin's discs are safe, but can be far too wide.
    Lanczos steps narrow them, for as long as the terms that they save are forecast to repay them.
    """

    def __init__(
        self,
        products: Products,
        null: NullSpace,
        functions: list[Target],
        rtol: float,
        budget: float,
        uses: int,
    ) -> None:
        self._products, self._null, self._functions, self._rtol = products, null, functions, rtol
        self._pencil = pencil = products.pencil
        self._most_terms, self._step_cost = int(budget / products.cost), LANCZOS_COST / max(uses, 1)
        self._discs = gershgorin_interval(pencil) if isinstance(pencil, SparsePencil) else (-np.inf, np.inf)

    def plan(self) -> Series | None:
        inner = self._rayleigh_quotients()
        if time_steps(self._functions) and self._discs[0] >= 0:
            return self._fit(inner, self._discs)
        if self._best_steps(inner, 0) is None:
            return None
        pencil = self._pencil
        inverse = self._products.inverse_of_mass(CHECKPOINTS[0])
        for steps, inner, is_exact in ritz_intervals(
            pencil, inverse, self._null.remove_from_loads, CHECKPOINTS
        ):
            if is_exact:
                return self._fit(inner, self._widen(inner, 1e-10 * max(map(abs, inner))), scan=True)
            best = self._best_steps(inner, steps)
            if best is None:
                break
            if best == steps:
                return self._fit(inner, self._outer(inner, steps), scan=True)
        return None

    def _rayleigh_quotients(self) -> Interval:
        """An interval within the spectrum, for the price of one product."""
        pencil = self._pencil
        vector = self._null.remove(pencil.noise() if self._null.dimension else np.ones((1, pencil.size)))
        quotients = pencil.dot(vector, pencil.A(vector)) / (pencil.dot(vector, pencil.M(vector))[0] or 1)
        if isinstance(pencil, SparsePencil):
            quotients = np.append(quotients, np.max(pencil.diagonal_A / pencil.diagonal_M))
        return float(quotients.min()), float(quotients.max())

    def _best_steps(self, inner: Interval, taken: int) -> int | None:
        """The number of Lanczos steps with the least cost from here on, if any is within the budget."""
        best, least = None, self._most_terms - self._step_cost * taken
        if (shortest := self._fit(inner, self._widen(inner, 0))) is None:
            return None
        for steps in CHECKPOINTS:
            cost = self._step_cost * (steps - taken)
            if cost + shortest.length >= least:
                break
            series = self._fit(inner, self._outer(inner, steps)) if steps >= taken else None
            if series and cost + series.length < least:
                best, least = steps, cost + series.length
        return best

    def _outer(self, inner: Interval, steps: int) -> Interval:
        return self._widen(inner, lanczos_margin(steps, self._pencil.size) * (inner[1] - inner[0]))

    def _widen(self, inner: Interval, margin: float) -> Interval:
        lower, upper = max(inner[0] - margin, self._discs[0]), min(inner[1] + margin, self._discs[1])
        if lower < 0 and self._may_clip(inner, lower):
            lower = 0.0
        return lower, upper

    def _may_clip(self, inner: Interval, lower: float) -> bool:
        """A function such as cos √x presumes a semidefinite A. The summation notices if it is not."""
        if inner[0] < -1e-13 * abs(inner[1]):
            return False
        try:
            return any(np.isnan(evaluate(f, np.array([lower / 1e6]))[0]) for f in self._functions)
        except TypeError:
            return True

    def _fit(self, inner: Interval, outer: Interval, scan: bool = False) -> Series | None:
        lower, upper = outer
        upper = max(upper, lower + 1e-3 * (abs(lower) or self._pencil.gershgorin))  # A may be a multiple of M
        inner = max(inner[0], lower), max(inner[1], lower)
        return fit_series(self._functions, inner, (lower, upper), self._rtol, self._most_terms, scan)


@dataclass(frozen=True)
class _Summation:
    """``Σ c_k T_k(X) v`` by the recurrence T_{k+1} = 2X T_k - T_{k-1}; X maps the interval onto [-1, 1]."""

    pencil: LocalPencil
    null: NullSpace
    twice_X: Map
    series: Series
    rtol: float

    def __call__(self, vector: Array) -> Array:
        """Further digits are cheap, so the tail is compared with sums that may have decayed, not with v."""
        series, norms = self.series, self.pencil.lumped_norms
        least, greatest = mass_bounds(self.pencil)
        length = norms(vector) * np.sqrt(greatest / least)  # covers the change to the norm of M
        sums = np.zeros((len(series.coefficients), len(vector)))
        for first, batch in self._batches(vector):
            weights, rest = np.hsplit(series.coefficients[:, first:], [len(batch)])
            sums += weights @ batch
            if not norms(batch[-1]) <= 2 * length:  # |T_k| ≤ 1 on the interval
                raise AccuracyError("A has an eigenvalue outside the interval of its Chebyshev series")
            errors = (2 * abs(rest).sum(axis=1) + series.remainders) * length
            if first + len(batch) >= series.length and (errors <= self.rtol * norms(sums)).all():
                return sums
        sizes = np.maximum(norms(sums), series.floors * length)
        if not (errors <= self.rtol * sizes).all():
            reached = np.max(errors / sizes.clip(1e-300))
            raise shortfall(f"a Chebyshev series reached {reached:.1e}, not rtol={self.rtol:g}", reached)
        return sums

    def _batches(self, vector: Array) -> Iterator[tuple[int, Array]]:
        """The rows are T_k(X) v from the given k on; each batch overwrites the last."""
        count, terms = self.series.coefficients.shape[1], np.empty((TERMS_AT_ONCE, len(vector)))
        terms[0], terms[1] = vector, self._product(vector) / 2
        for first in range(0, count, TERMS_AT_ONCE):
            rows = min(TERMS_AT_ONCE, count - first)
            for k in range(0 if first else 2, rows):
                np.subtract(self._product(terms[k - 1]), terms[k - 2], out=terms[k])
            yield first, terms[:rows]

    def _product(self, vector: Array) -> Array:
        """The null space lies outside the interval, so rounding errors in it would grow."""
        return self.null.remove(self.twice_X(vector)[None])[0]
