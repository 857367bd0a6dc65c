"""Fits with non-negative coefficients, for preconditioners that stay positive definite.

A function that grows has residues of both signs, and their sum turns indefinite once each inverse
is replaced by a multigrid cycle B. The terms 1/(x + b) and x/(x + b)² become B and B A B, which are
positive for any symmetric positive B, and together they span slopes from 1/x to x.
"""

from dataclasses import dataclass

import numpy as np

from .._threads import serial_blas
from .._types import Array, Indices, Interval, Target
from .fraction import resolvent_basis
from .grids import decades, positive_part, sample_points
from .targets import name_of, sample

# A cheaper fit is kept if its condition number is below this.
ACCEPTABLE_CONDITION = 1.25


@dataclass(frozen=True)
class PositiveFit:
    """``sum(first / (x + b) + second * x / (x + b)**2)`` over ``b = shifts[poles]``."""

    poles: Indices
    first: Array
    second: Array
    condition_number: float


def preconditioning_shifts(interval: Interval, n: int | None = None) -> Array:
    """Eight for six decades."""
    lower, upper = positive_part(interval)
    return np.geomspace(lower / 1.5, upper * 2.5, n or max(3, round(1.1 * decades(interval) + 1.4)))


@serial_blas()
def positive_fit(f: Target, shifts: Array, interval: Interval) -> PositiveFit:
    """Fit f on a few of the shifts, and with the costlier second terms only if it needs them."""
    check = sample(f, sample_points(interval, 201 + int(40 * decades(interval))), relative=True)
    if check.values.min() < 1e-200 * check.values.max() or check.values.max() <= 0:
        where = check.points[np.argmin(check.values)]
        raise ValueError(
            f"a preconditioner needs a positive function, but {name_of(f)} is not at x = {where:g}"
        )
    wanted = preconditioning_shifts(interval)
    few = np.unique(np.argmin(abs(np.log(shifts) - np.log(wanted)[:, None]), axis=1))
    if len(shifts) <= len(wanted):
        few = np.arange(len(shifts))
    fits = []
    for poles, second_terms in ((few, False), (few, True), (np.arange(len(shifts)), True)):
        fits.append(_fit(check.points, check.values, shifts, poles, second_terms))
        if fits[-1].condition_number <= ACCEPTABLE_CONDITION:
            break
    least = min(fit.condition_number for fit in fits)
    return next(fit for fit in fits if fit.condition_number <= ACCEPTABLE_CONDITION * least)


def _fit(points: Array, values: Array, shifts: Array, poles: Indices, second_terms: bool) -> PositiveFit:
    from scipy.optimize import nnls  # slow to import

    basis = resolvent_basis(points, shifts[poles])
    if second_terms:
        basis = np.hstack([basis, points[:, None] * basis * basis])
    basis /= values[:, None]
    scales = 1 / basis.max(axis=0)
    coarse = basis[::4] * scales
    coefficients = scales * nnls(coarse, np.ones(len(coarse)), maxiter=100 * len(scales))[0]
    first, second = np.append(coefficients, np.zeros(len(poles)))[: 2 * len(poles)].reshape(2, -1)
    ratios = basis @ coefficients
    used = first + second > 0
    condition = ratios.max() / ratios.min() if ratios.min() > 0 else np.inf
    return PositiveFit(poles[used], first[used], second[used], float(condition))
