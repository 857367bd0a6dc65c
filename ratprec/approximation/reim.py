"""The rational empirical interpolation method."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Array, Interval
from .fraction import resolvent_basis
from .grids import decades, sample_points
from .poles import Poles, balanced_dictionary

MOST_POLES = 200


def reim(
    interval: Interval,
    n: int = 30,
    *,
    shifts: ArrayLike | None = None,
    points: ArrayLike | None = None,
    weighted: bool = True,
) -> Poles:
    """Choose nested poles and interpolation points greedily (Algorithm 2.1 of [1]_).

    Parameters
    ----------
    interval : (float, float)
        Any positive interval.
    n : int
        The number of poles.
    shifts, points : array_like, optional
        The candidates. By default the shifts reach two decades beyond each end of the interval.
    weighted : bool
        Use the dictionary ``sqrt(x b) / (x + b)``, which needs no tuning of the candidates.
        ``False`` gives the ``1 / (x + b)`` of the paper's experiments.

    Returns
    -------
    Poles

    Raises
    ------
    ValueError
        If the interval is not positive, or there are fewer than ``n`` candidates.

    See Also
    --------
    select_poles : The fewest poles for a family.
    oga : Poles for a single function.

    References
    ----------
    .. [1] A. Li and Y. Li, A new rational approximation algorithm via the empirical
       interpolation method, arXiv:2406.19339.

    Examples
    --------
    >>> import ratprec as rp
    >>> poles = rp.reim((1e-6, 1.0), n=30)
    >>> poles.interpolate(lambda x: x**-0.5).error < 1e-6
    True
    """
    interval = _checks.interval(interval)
    n = _checks.integer("n", n, most=MOST_POLES)
    b = candidate_shifts(interval, n, shifts)
    if points is None:
        x = np.unique(sample_points(interval, 10 * n + int(20 * decades(interval))))
    else:
        x = np.unique(_checks.positive_values("points", points))
        if x[0] < interval[0] * (1 - 1e-12) or x[-1] > interval[1] * (1 + 1e-12):
            raise ValueError(f"points must lie in the interval, but reach from {x[0]:g} to {x[-1]:g}")
    if len(x) < n:
        raise ValueError(f"n={n} needs as many distinct points, but there are {len(x)}")

    # Interpolating the dictionary is Gaussian elimination on a Cauchy matrix, whose Schur complement
    # is the same matrix with rescaled rows and columns. So the residuals are free of cancellation.
    dictionary = balanced_dictionary(x, b) if weighted else resolvent_basis(x, b)
    rows, columns = np.ones(len(x)), np.ones(len(b))
    residuals = np.empty_like(dictionary)
    chosen = []
    for _ in range(n):
        np.multiply(dictionary, rows[:, None], out=residuals)
        j = np.argmax(residuals.max(axis=0) * columns)
        i = np.argmax(residuals[:, j])
        chosen.append((b[j], x[i]))
        rows = rows / rows.max() * abs(x - x[i]) / (x + b[j])
        columns = columns / columns.max() * abs(b - b[j]) / (b + x[i])
    return Poles(np.array(chosen)[:, 0], np.array(chosen)[:, 1], interval)


def candidate_shifts(interval: Interval, n: int, given: ArrayLike | None) -> Array:
    if given is None:
        return np.geomspace(interval[0] / 100, interval[1] * 100, 10 * n + int(20 * decades(interval)))
    shifts = np.unique(_checks.positive_values("shifts", given))
    if len(shifts) < n:
        raise ValueError(f"n={n} needs as many distinct shifts, but there are {len(shifts)}")
    return shifts
