"""exp and φ_k of any L = M⁻¹A, as Faber series on an ellipse.

The ellipse is the image of |w| = 1 under z = c + p w + q / w. Its Faber polynomials are
F_k = w^k + (q / p w)^k for k ≥ 1: scaled Chebyshev polynomials, or powers if q = 0. The coefficients
of f are the Fourier coefficients of f(z(w)) for k ≥ 0. Two ellipses bound the terms:

- If it holds the numerical range, ‖F_k(L)‖ ≤ 2 (Beckermann, C. R. Acad. Sci. Paris 340, 2005).
- If it is a circle around Gershgorin's discs, ‖F_k(L)‖ ≤ 1 in the maximum norm or the 1-norm. For a
  Markov generator this is uniformisation.

The ellipse juts out to the left of the spectrum, where the exponential is large and rounding errors
with it. A long step is therefore cut into short ones.

Where the solution may grow, the bound on how far it amplifies the errors of early steps is soon useless.
But all steps apply one polynomial in L, so its error commutes with them and grows only as the solution
does. That leaves rounding, which touches each entry apart. Such a series is summed twice, with other
steps and another ellipse, and the two sums must agree.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..._errors import shortfall
from ..._formula import Formula
from ..._log import logger
from ..._types import EPS, Array, Map, Target
from ...solvers.pencils.mass import mass_bounds
from ...solvers.pencils.sparse_pencil import LocalPencil, SparsePencil
from ...solvers.spectrum.enclosures import Box, column_norms, gershgorin_interval, numerical_range
from .products import Products
from .substeps import in_substeps

# The ellipses through the corners of a box that are tried: their real semi-axes over the box's.
STRETCHES = (1.001, 1.003, 1.01, 1.03, 1.07, 1.15, 1.3, 1.6, 2.5, 6)
# Bounding the numerical range passes over A about 30 times, which a series this short cannot repay.
NOT_WORTH_A_BOX = 80
SUBSTEPS = np.unique(np.round(1.2 ** np.arange(56)))
# A step of a series that is summed twice may lose a factor exp(this) to cancellation.
LARGEST_CANCELLATION = 4
# The error is taken to be this many times the difference of the two sums.
SAFETY = 4
LOG_RADII = np.geomspace(1e-3, 10, 60)


class Ellipse(NamedTuple):
    """``‖F_k(L)‖ <= bound`` and ``‖exp(-tL)‖ <= bound * exp(t * growth)``."""

    centre: float
    p: float
    q: float
    bound: float
    growth: float


@dataclass(frozen=True)
class _Plan:
    ellipse: Ellipse
    substeps: int
    degree: int
    tolerance: float  # of one series
    is_proven: bool  # otherwise it is compared with its twin

    @property
    def products(self) -> int:
        return self.substeps * self.degree * (1 if self.is_proven else 2)

    @property
    def twin(self) -> "_Plan":
        ellipse = self.ellipse._replace(p=1.01 * self.ellipse.p, q=1.01 * self.ellipse.q)
        substeps = self.substeps + 1 + self.substeps // 50
        return _Plan(ellipse, substeps, self.degree + 1, self.tolerance / 2, self.is_proven)


def apply_faber(
    pencil: LocalPencil,
    functions: list[Formula],
    block: Array,
    rtol: float,
    budget: Callable[[Box | None], float],
) -> Array | None:
    """f(M⁻¹A) v, or None if that would cost more than ``budget`` products with A for each vector."""
    products, box = Products(pencil), None
    if isinstance(pencil, SparsePencil) and pencil.M_is_diagonal:
        plans, count = _plans(circles := _circles(pencil), functions, rtol)
        if count * max(len(block), 1) > NOT_WORTH_A_BOX:
            box = numerical_range(pencil)
            plans, count = _plans(circles + _ellipses(box), functions, rtol)
    else:
        plans, count = _plans([_circle_of_norm(pencil)], functions, rtol)
    if count * products.cost > budget(box):
        return None
    results = np.empty((len(functions), *block.shape))
    for f, plan, rows in zip(functions, plans, results, strict=True):
        logger.info("route: Faber series for %s, %d steps of at most %d terms", f, plan.substeps, plan.degree)
        with np.errstate(all="ignore"):  # the solution may overflow
            rows[:] = _march(products, f, plan, block)
            if not plan.is_proven:
                _require_agreement(pencil, f, block, rows, _march(products, f, plan.twin, block), rtol)
    return results


def _march(products: Products, f: Formula, plan: _Plan, block: Array) -> Array:
    centre, p = plan.ellipse[:2]
    series = partial(_sum_series, products.affine(-centre / p, 1 / p, plan.products), plan)
    return np.reshape([in_substeps(series, f, plan.substeps, vector) for vector in block], block.shape)


def _require_agreement(
    pencil: LocalPencil, f: Formula, block: Array, results: Array, others: Array, rtol: float
) -> None:
    for vector, result, other in zip(block, results, others, strict=True):
        scale = max(abs(vector).max(), abs(result).max()) or 1.0  # squares could overflow or vanish
        size = max(pencil.norm(vector / scale), pencil.norm(result / scale), 1e-300)
        if not (error := SAFETY * pencil.norm((result - other) / scale) / size) <= rtol:
            raise shortfall(
                f"the solution's growth magnifies the errors of {f} to {error:.1e}, above rtol={rtol:g}",
                error,
            )


def _circle_of_norm(pencil: LocalPencil) -> Ellipse:
    """Where the entries of L are not known, its norm is only estimated, so nothing is proven."""
    return Ellipse(0, pencil.gershgorin / mass_bounds(pencil)[0], 0, 2, np.inf)


def _ellipses(box: Box) -> list[Ellipse]:
    centre, half_width = (box.left + box.right) / 2, max((box.right - box.left) / 2, 1e-3 * box.height)
    ellipses = []
    for stretch in STRETCHES:
        real, imaginary = stretch * half_width, box.height / np.sqrt(1 - stretch**-2)
        ellipses.append(Ellipse(centre, (real + imaginary) / 2, (real - imaginary) / 2, 2, max(0, -box.left)))
    return [ellipse for ellipse in ellipses if ellipse.p > 0]


def _circles(pencil: SparsePencil) -> list[Ellipse]:
    ellipses = []
    to_norm_of_M = float(np.sqrt(pencil.size * pencil.diagonal_M.max() / pencil.diagonal_M.min()))
    for norms in (pencil.row_norms_A, column_norms(pencil)):
        left, right = gershgorin_interval(pencil, norms)
        ellipses.append(Ellipse((left + right) / 2, (right - left) / 2, 0, to_norm_of_M, max(0, -left)))
    return [ellipse for ellipse in ellipses if ellipse.p > 0]


def _plans(ellipses: list[Ellipse], functions: list[Formula], rtol: float) -> tuple[list[_Plan], float]:
    """The best plan for each function, and their products in all."""
    plans = []
    for f in functions:
        options = [plan for ellipse in ellipses for plan in _plans_on(ellipse, f.scales[0], rtol)]
        if not options:
            return [], np.inf
        plans.append(min(options, key=lambda plan: plan.products))
    return plans, sum(plan.products for plan in plans)


def _plans_on(ellipse: Ellipse, tau: float, rtol: float) -> Iterator[_Plan]:
    """The proven plan and the compared one with the fewest products, among those that rounding allows.

    On |w| = R the exponential is at most exp(h (pR + q/R - c)) for a step h. By Cauchy's estimate, the
    terms from k on then add up to at most that times R^-k / (1 - 1/R). The φ_k are no larger.
    """
    centre, p, q, bound, growth = ellipse
    steps, radii = tau / SUBSTEPS, np.exp(LOG_RADII)
    exponents = np.maximum(np.outer(steps, p * radii + q / radii - centre), 0) - np.log(1 - 1 / radii)
    log_largest = np.maximum(steps * (p + q - centre), 0)
    for is_proven in (True, False) if growth < np.inf else (False,):
        log_tolerances = np.log(rtol / (4 * bound * SUBSTEPS)) - (tau * growth if is_proven else np.log(1e3))
        degrees = np.ceil(np.min((exponents - log_tolerances[:, None]) / LOG_RADII, axis=1))
        log_rounding = log_largest + np.log(2 * EPS * (degrees + steps * (abs(centre) + 2 * p)))
        if is_proven:
            allowed = log_rounding <= log_tolerances + np.log(bound / 2)
        else:
            allowed = (log_largest <= LARGEST_CANCELLATION) & (EPS * tau * (abs(centre) + p) <= rtol)
        if allowed.any():
            best = np.argmin(np.where(allowed, SUBSTEPS * degrees, np.inf))
            tolerance = float(np.exp(log_tolerances[best]))
            yield _Plan(ellipse, int(SUBSTEPS[best]), int(degrees[best]), tolerance, is_proven)


@lru_cache(maxsize=4)
def _coefficients(plan: _Plan, functions: tuple[Target, ...]) -> Array:
    """One row for each function, up to where the tails are within the tolerance."""
    centre, p, q = plan.ellipse[:3]
    w = np.exp(2j * np.pi * np.arange(4 * plan.degree) / (4 * plan.degree))
    values = np.array([f(centre + p * w + q / w) for f in functions])
    coefficients = np.fft.fft(values)[:, : plan.degree + 1].real / len(w)
    tails = np.cumsum(abs(coefficients[:, ::-1]), axis=1)[:, ::-1].max(axis=0)
    return coefficients[:, : max(1, np.count_nonzero(tails > plan.tolerance))]


def _sum_series(first_polynomial: Map, plan: _Plan, functions: list[Target], vector: Array) -> Array:
    """By the recurrence F_{k+1} = F_1 F_k - (q/p) F_{k-1}, which starts from 2 in place of F_0 = 1."""
    (p, q), coefficients = plan.ellipse[1:3], _coefficients(plan, tuple(functions))
    sums, previous, current = np.outer(coefficients[:, 0], vector), 2 * vector, vector
    for k in range(1, coefficients.shape[1]):
        following = first_polynomial(current)
        if k > 1:
            if q:
                following -= q / p * previous
            previous = current
        current = following
        sums += coefficients[:, k, None] * current
    return sums
