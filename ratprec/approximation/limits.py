"""Removable singularities at 0, as in sin(√x) / √x, which evaluates to 0/0 there."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import Array, Indices, Target

# The ratio is no power of 2, since those can hide cancellation.
RATIO = 1.9
POINTS = 1e-100 * RATIO ** np.arange(480.0)
WINDOW = 7
# Two extrapolations must agree this well for their value to count as the limit.
AGREEMENT = 1e-8


@dataclass(frozen=True, eq=False)
class Continued:
    """f, with a polynomial in ``(x / reach)**exponent`` in its place for ``|x| <= reach``."""

    function: Target
    reach: float
    exponent: float
    coefficients: Array

    @property
    def __name__(self) -> str:
        return str(getattr(self.function, "__name__", self.function))

    def __call__(self, x: Array) -> Any:
        near = np.polynomial.polynomial.polyval((x / self.reach) ** self.exponent, self.coefficients)
        return np.where(abs(x) <= self.reach, near, self.function(x))


def continued(f: Target, values: Array) -> Target:
    """f with its limit at 0, given its ``values`` at `POINTS`; f itself if it has none."""
    finite = np.flatnonzero(np.isfinite(values))
    if len(finite) < 2 * WINDOW:
        return f
    if _tends_gently(values[finite]):
        return Continued(f, float(POINTS[finite[0]]), 1, values[finite[:1]])
    candidates = [found for exponent in (1, 0.5) if (found := _extrapolate(f, values, exponent))]
    return min(candidates, key=lambda found: found[0])[1] if candidates else f


def _tends_gently(values: Array) -> bool:
    """Whether the values leave the first one by a rounding error, not by a jump as under cancellation."""
    steps = abs(np.diff(values))
    return not steps.any() or steps[np.argmax(steps > 0)] <= max(1e-13 * abs(values[0]), 1e-20)


def _extrapolate(f: Target, values: Array, exponent: float) -> tuple[float, Continued] | None:
    """Richardson's extrapolation, for formulas such as (1 - cos √x) / x, which lose all digits near 0.

    Going up from 0, the extrapolations of neighbouring windows first differ by noise that falls, and
    then by a truncation error that rises. The window between the two is taken.
    """
    nodes = RATIO ** (exponent * np.arange(1.0 - WINDOW, 1))
    windows = sliding_window_view(values, WINDOW)
    with np.errstate(all="ignore"):
        coefficients = windows @ np.linalg.inv(np.vander(nodes, increasing=True)).T
        gaps = abs(np.diff(coefficients[:, 0])) / abs(windows[1:]).max(axis=1)
        # Noise makes the values turn. If it has one sign, as from a biased exp, only their extrapolations do.
        turns = np.union1d(_turns(values), _turns(coefficients[:, 0]) - 1)
    gaps = np.nan_to_num(np.maximum(gaps[1:], gaps[:-1]), nan=np.inf)
    gaps[np.ptp(windows[1:-1], axis=1) == 0] = np.inf  # all digits are lost
    if not (gaps <= AGREEMENT).any():
        return None
    best = first = int(np.argmax(gaps <= AGREEMENT))
    # An unbounded f may level off as well, but only for large x, and with no noise just below.
    limit, size, noisy = coefficients[first + 1, 0], abs(windows[first + 1]).max(), turns[turns < first]
    is_noisy_below = len(noisy) and abs(values[noisy[-1] + 1] - limit) <= 1e-2 * size
    departs_above = (abs(values[first:] - limit) > 1e-2 * size).any()
    if not (is_noisy_below and departs_above):
        return None
    for j in range(first, len(gaps)):
        if gaps[j] > 1e3 * gaps[best]:
            break
        best = j if gaps[j] < gaps[best] else best
    return gaps[best], Continued(f, float(POINTS[best + WINDOW]), exponent, coefficients[best + 1])


def _turns(sequence: Array) -> Indices:
    """The places just before those where it changes direction."""
    return np.flatnonzero(np.diff(np.sign(np.diff(sequence))) != 0)
