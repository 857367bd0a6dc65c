"""Near-minimax residues for fixed shifts: regularised least squares, then Lawson's reweighting."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .._formula import Formula
from .._threads import serial_blas
from .._types import Array, Interval, Target
from .fraction import PartialFraction, resolvent_basis
from .grids import checking_points, fitting_points, scan_points
from .targets import Samples, sample

# Each term is taken to carry this relative noise, so residues cancel only where that pays.
TERM_NOISE = 2e-15
LAWSON_STEPS = 10


def factor_basis(weighted: Array) -> tuple[Array, Array, Array]:
    """Q, R and column scales of a basis stacked on the penalty on its coefficients."""
    count, n = weighted.shape
    scales = 1 / weighted.max(axis=0)
    stacked = np.zeros((count + n, n), order="F")
    np.multiply(weighted, scales, out=stacked[:count])
    np.fill_diagonal(stacked[count:], TERM_NOISE * np.sqrt(count))
    reflectors, factors, _, _ = lapack.dgeqrf(stacked, overwrite_a=True)
    R = np.triu(reflectors[:n])
    return lapack.dorgqr(reflectors, factors, overwrite_a=True)[0], R, scales


def solve_upper(R: Array, rhs: Array) -> Array:
    return lapack.dtrtrs(R, rhs)[0]


def minimax_residues(shifts: Array, samples: Samples) -> Array:
    count = len(samples.points)
    Q, R, scales = factor_basis(resolvent_basis(samples.points, shifts) / samples.sizes[:, None])
    goal = np.concatenate([samples.values / samples.sizes, np.zeros(len(shifts))])
    best = current = Q.T @ goal
    least = np.inf
    weights = np.ones(len(goal))
    for _ in range(LAWSON_STEPS):
        misfit = goal - Q @ current
        errors = abs(misfit[:count])
        if errors.max() < least:
            best, least = current, errors.max()
        if least < 1e-15:
            break
        weights[:count] *= errors / errors.max() + 1e-3
        weights[:count] /= weights[:count].mean()
        # In the orthonormal basis the normal equations are harmless, and much cheaper than a new QR.
        _, step, failed = lapack.dposv((Q.T * weights) @ Q, Q.T @ (weights * misfit))
        if failed:
            break
        current = current + step
    return scales * solve_upper(R, best)


def measure(shifts: Array, residues: Array, interval: Interval, check: Samples) -> PartialFraction:
    error = check.error(resolvent_basis(check.points, shifts) @ residues)
    return PartialFraction(shifts, residues, interval, error, check.relative)


def scanned(fraction: PartialFraction, f: Target) -> PartialFraction:
    """The fraction, with its error measured on a grid that is fine enough for narrow features of f."""
    if isinstance(f, Formula):  # these have none
        return fraction
    check = sample(f, scan_points(fraction.interval), fraction.relative)
    with np.errstate(divide="ignore"):  # a zero between the points of a relative fit
        return replace(fraction, error=max(fraction.error, check.error(fraction(check.points))))


@serial_blas()
def fit(f: Target, shifts: Array, interval: Interval, relative: bool | None = None) -> PartialFraction:
    check = sample(f, checking_points(interval, len(shifts)), relative)
    samples = sample(f, fitting_points(interval, len(shifts)), check.relative)
    return measure(shifts, minimax_residues(shifts, samples), interval, check)
