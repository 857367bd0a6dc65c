"""exp and φ_k of a non-symmetric L = M⁻¹A, as Faber series on an ellipse. M is diagonal.

The ellipse is the image of |w| = 1 under z = c + p w + q / w. Its Faber polynomials are
F_k = w^k + (q / p w)^k for k ≥ 1: scaled Chebyshev polynomials, or powers if q = 0. The coefficients
of f are the Fourier coefficients of f(z(w)) for k ≥ 0. Two ellipses bound the terms:

- If it holds the numerical range, ‖F_k(L)‖ ≤ 2 (Beckermann, C. R. Acad. Sci. Paris 340, 2005).
- If it is a circle around Gershgorin's discs, ‖F_k(L)‖ ≤ 1 in the maximum norm or the 1-norm. For a
  Markov generator this is uniformisation.

The ellipse juts out to the left of the spectrum, where the exponential is large and rounding errors
with it. A long step is therefore cut into short ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._formula import Formula
from ..._log import logger
from ..._types import EPS, Array, Map, Target
from ...solvers.pencils.sparse_pencil import SparsePencil
from ...solvers.spectrum.enclosures import Box, column_norms, gershgorin_interval, numerical_range
from .products import Products
from .substeps import in_substeps

# The ellipses through the corners of a box that are tried: their real semi-axes over the box's.
STRETCHES = (1.001, 1.003, 1.01, 1.03, 1.07, 1.15, 1.3, 1.6, 2.5, 6)
# Bounding the numerical range passes over A about 30 times, which a series this short cannot repay.
NOT_WORTH_A_BOX = 80
SUBSTEPS = np.unique(np.round(1.2 ** np.arange(56)))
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

    @property
    def products(self) -> int:
        return self.substeps * self.degree


def apply_faber(
    pencil: SparsePencil, functions: list[Formula], block: Array, rtol: float, budget: Callable[[Box], float]
) -> Array | None:
    """f(M⁻¹A) v, or None if that would cost more than ``budget`` products with A for each vector."""
    ellipses = _circles(pencil)
    plans, products = _plans(ellipses, functions, rtol)
    if products * max(len(block), 1) > NOT_WORTH_A_BOX:
        box = numerical_range(pencil)
        plans, products = _plans(ellipses + _ellipses(box), functions, rtol)
        if products > budget(box):
            return None
    results = np.empty((len(functions), *block.shape))
    for f, plan, rows in zip(functions, plans, results, strict=True):
        logger.info("route: Faber series for %s, %d steps of at most %d terms", f, plan.substeps, plan.degree)
        centre, p = plan.ellipse[:2]
        series = partial(_sum_series, Products(pencil).affine(-centre / p, 1 / p, plan.products), plan)
        for column, vector in enumerate(block):
            rows[column] = in_substeps(series, f, plan.substeps, vector)
    return results


def _ellipses(box: Box) -> list[Ellipse]:
    centre, half_width = (box.left + box.right) / 2, max((box.right - box.left) / 2, 1e-3 * box.height)
    ellipses = []
    for stretch in STRETCHES:
        real, imaginary = stretch * half_width, box.height / np.sqrt(1 - stretch**-2)
        ellipses.append(Ellipse(centre, (real + imaginary) / 2, (real - imaginary) / 2, 2, max(0, -box.left)))
    return ellipses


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
        options = [plan for ellipse in ellipses if (plan := _plan(ellipse, f.scales[0], rtol))]
        if not options:
            return [], np.inf
        plans.append(min(options, key=lambda plan: plan.products))
    return plans, sum(plan.products for plan in plans)


def _plan(ellipse: Ellipse, tau: float, rtol: float) -> _Plan | None:
    """The number of steps with the fewest products in all, among those that rounding allows.

    On |w| = R the exponential is at most exp(h (pR + q/R - c)) for a step h. By Cauchy's estimate, the
    terms from k on then add up to at most that times R^-k / (1 - 1/R). The φ_k are no larger.
    """
    centre, p, q, bound, growth = ellipse
    steps, radii = tau / SUBSTEPS, np.exp(LOG_RADII)
    log_tolerances = np.log(rtol / (4 * bound * SUBSTEPS)) - tau * growth
    exponents = np.maximum(np.outer(steps, p * radii + q / radii - centre), 0) - np.log(1 - 1 / radii)
    degrees = np.ceil(np.min((exponents - log_tolerances[:, None]) / LOG_RADII, axis=1))
    log_largest = np.maximum(steps * (p + q - centre), 0)
    log_rounding = log_largest + np.log(2 * EPS * (degrees + steps * (abs(centre) + 2 * p)))
    products = np.where(log_rounding <= log_tolerances + np.log(bound / 2), SUBSTEPS * degrees, np.inf)
    if not np.isfinite(products[best := np.argmin(products)]):
        return None
    return _Plan(ellipse, int(SUBSTEPS[best]), int(degrees[best]), float(np.exp(log_tolerances[best])))


def _sum_series(first_polynomial: Map, plan: _Plan, functions: list[Target], vector: Array) -> Array:
    """By the recurrence F_{k+1} = F_1 F_k - (q/p) F_{k-1}, which starts from 2 in place of F_0 = 1."""
    centre, p, q = plan.ellipse[:3]
    w = np.exp(2j * np.pi * np.arange(4 * plan.degree) / (4 * plan.degree))
    values = np.array([f(centre + p * w + q / w) for f in functions])
    coefficients = np.fft.fft(values)[:, : plan.degree + 1].real / len(w)
    tails = np.cumsum(abs(coefficients[:, ::-1]), axis=1)[:, ::-1].max(axis=0)
    sums, previous, current = np.outer(coefficients[:, 0], vector), 2 * vector, vector
    for k in range(1, np.count_nonzero(tails > plan.tolerance)):
        following = first_polynomial(current)
        if k > 1:
            if q:
                following -= q / p * previous
            previous = current
        current = following
        sums += coefficients[:, k, None] * current
    return sums
