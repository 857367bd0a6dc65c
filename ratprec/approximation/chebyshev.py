"""Chebyshev series of scalar functions, and how many terms a tolerance takes."""

from dataclasses import dataclass

import numpy as np

from .._formula import Formula
from .._types import EPS, Array, Interval, Target
from .grids import SCAN_POINTS, scan_points
from .targets import evaluate, sample

# Smaller tails, relative to the function, are lost in rounding.
LEAST_TAIL = 1e-13


@dataclass(frozen=True)
class Series:
    """``f ≈ Σ c_k T_k`` on ``interval``, with one row c for each function.

    Attributes
    ----------
    length
        The terms that should reach the tolerance. More are kept, for results that turn out small.
    floors
        Errors are relative to the result, or to the floor times the vector if that is larger.
    remainders
        The error, relative to the vector, that is left after all terms: truncation and rounding.
    """

    interval: Interval
    coefficients: Array
    length: int
    floors: Array
    remainders: Array


def fit_series(
    functions: list[Target],
    inner: Interval,
    outer: Interval,
    rtol: float,
    most_terms: int,
    scan: bool = False,
) -> Series | None:
    """The series on ``outer`` for a spectrum that covers ``inner``, or None if it would be too long.

    Since |T_k| ≤ 1, the error is at most the sum of the omitted |c_k|. A product with the matrix has a
    rounding error of ε‖A‖, which changes f by ε‖A‖ max|f'|; and each term adds ε max|f|.
    With ``scan``, callables are searched for narrow features.
    """
    scan = scan and not all(isinstance(f, Formula) for f in functions)
    count = 2 * SCAN_POINTS if scan else 128
    while True:
        points = _chebyshev_points(outer, count)
        try:
            values = np.array([evaluate(f, points) for f in functions])
            if not np.isfinite(values).all():
                return None
            floors, sizes = np.transpose(
                [_scales(*pair, inner) for pair in zip(functions, values, strict=True)]
            )
        except (TypeError, ValueError):  # a table, say, that does not reach as far as the interval
            return None
        goals, largest = rtol / 4 * sizes, abs(values).max(axis=1)
        if not (16 * EPS * largest <= goals).all():
            return None
        coefficients = 2 * np.fft.irfft(values)[:, : count + 1]
        coefficients[:, [0, -1]] /= 2
        # The rounding errors of many values would add up to a tail that never ends.
        coefficients[abs(coefficients) < 2 * EPS * largest[:, None]] = 0
        tails = np.cumsum(abs(coefficients[:, ::-1]), axis=1)[:, ::-1]
        length = max(1, np.count_nonzero(tails > goals[:, None], axis=1).max())
        if 2 * length <= count or count >= 2 * most_terms:  # the end points show a decay that is too fast
            break
        count *= 4
    with np.errstate(all="ignore"):
        slopes = np.max(abs(np.diff(values)) / np.diff(points).clip(1e-8 * np.ptp(points)), axis=1)
    rounding = 4 * EPS * (slopes * abs(points).max() + length * largest)
    if length > most_terms or not (rounding <= 2 * goals).all():
        return None
    useful = np.count_nonzero(tails > LEAST_TAIL * np.minimum(largest, sizes)[:, None], axis=1).max()
    kept = int(np.clip(useful, length, min(3 * length + 16, count)))
    series = Series(outer, coefficients[:, :kept], int(length), floors, tails[:, kept] + rounding)
    return None if scan and _misses_a_feature(series, functions, inner, goals) else series


def _chebyshev_points(interval: Interval, count: int) -> Array:
    """Ascending, so that the series is in the variable that is 1 at the lower end."""
    lower, upper = interval
    return lower + (upper - lower) * np.sin(np.linspace(0, np.pi / 2, count + 1)) ** 2


def _scales(f: Target, outer_values: Array, inner: Interval) -> tuple[float, float]:
    """The floor, and the size of result to plan for."""
    samples = sample(f, _chebyshev_points(inner, 64))
    sizes = abs(samples.values)
    if samples.relative:
        return 0.0, sizes.min()
    is_exponential = isinstance(f, Formula) and f.is_exponential
    floor = float(f(np.zeros(1))[0]) if is_exponential else min(1.0, abs(outer_values).max())
    return floor, max(floor, sizes.max())


def _misses_a_feature(series: Series, functions: list[Target], inner: Interval, goals: Array) -> bool:
    """Chebyshev points are sparse on a logarithmic scale, where a stiff matrix has its features."""
    lower, upper = series.interval
    points = scan_points((0, max(upper, -lower)))[:SCAN_POINTS:4]
    points = np.concatenate([points, -points, inner])
    points = points[(points >= lower) & (points <= upper)]
    sums = np.polynomial.chebyshev.chebval(1 - 2 * (points - lower) / (upper - lower), series.coefficients.T)
    errors = abs(sums - [evaluate(f, points) for f in functions]).max(axis=1)
    return not (errors <= 2 * goals + series.remainders).all()
