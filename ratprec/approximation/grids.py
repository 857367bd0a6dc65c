"""Points and shifts that follow the equilibrium measure of an interval against (-∞, 0].

They are logarithmically spaced in the middle. The points crowd towards the ends as Chebyshev
points do, so that least squares on them is close to minimax; the shifts thin out beyond the ends.
"""

import numpy as np
from scipy.special import ellipj, ellipkm1

from .._types import Array, Interval

# An interval that starts at 0 is sampled at 0 and from this fraction of its length on.
NEAR_ZERO = 1e-15
# A callable is scanned for narrow features at this many evenly spaced points, and as many geometric ones.
SCAN_POINTS = 2**14


def positive_part(interval: Interval) -> Interval:
    lower, upper = interval
    return lower or NEAR_ZERO * upper, upper


def decades(interval: Interval) -> float:
    lower, upper = positive_part(interval)
    return float(np.log10(upper) - np.log10(lower))


def zolotarev_rate(interval: Interval) -> float:
    """Each further Zolotarev shift divides the error of any Stieltjes function by exp(rate)."""
    return float(np.pi**2 / (np.log(16) + np.log(10) * decades(interval)))


def zolotarev_shifts(interval: Interval, n: int) -> Array:
    """The shifts of the best relative approximation of x^-1/2, in ascending order."""
    lower, upper = positive_part(interval)
    t = (np.arange(n) + 0.5) / n
    sn, cn, _ = _jacobi(t, lower / upper)
    return np.where(t <= 0.5, lower * (sn / cn) ** 2, upper * (cn / sn) ** 2)


def sample_points(interval: Interval, count: int) -> Array:
    """Ascending points, both ends included."""
    lower, upper = positive_part(interval)
    t = np.linspace(0, 1, count)
    _, _, dn = _jacobi(t, lower / upper)
    points = np.clip(np.where(t <= 0.5, lower / dn**2, upper * dn**2), lower, upper)
    return points if interval[0] else np.concatenate([[0.0], points])


def fitting_points(interval: Interval, n_poles: int) -> Array:
    return sample_points(interval, 4 * n_poles + int(12 * decades(interval)) + 20)


def checking_points(interval: Interval, n_poles: int) -> Array:
    """Several times denser than `fitting_points`, and out of step with them."""
    return sample_points(interval, 6 * len(fitting_points(interval, n_poles)) + 2)


def scan_points(interval: Interval) -> Array:
    """Geometric points, then evenly spaced ones.

    They see any feature that is wider than 1/16,000 of the interval, or than 0.25% of its position.
    """
    return np.concatenate(
        [np.geomspace(*positive_part(interval), SCAN_POINTS), np.linspace(*interval, SCAN_POINTS)]
    )


def _jacobi(t: Array, ratio: float) -> tuple[Array, Array, Array]:
    """sn, cn and dn at min(t, 1 - t) quarter periods: `ellipj` is inaccurate beyond the half."""
    return ellipj(np.minimum(t, 1 - t) * ellipkm1(ratio), 1 - ratio)[:3]
