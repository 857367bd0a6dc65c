"""The rational orthogonal greedy algorithm."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._threads import serial_blas
from .._types import Array, Interval, Target
from .fraction import PartialFraction, resolvent_basis
from .grids import checking_points, decades
from .minimax import measure, scanned
from .reim import MOST_POLES, candidate_shifts
from .targets import sample


@serial_blas()
def oga(f: Target, interval: Interval, n: int = 30, *, shifts: ArrayLike | None = None) -> PartialFraction:
    """Approximate one function greedily in ``L²(interval)`` (Algorithm 2.2 of Li and Li).

    Each step adds the candidate ``1 / (x + b)``, normalised in L², that correlates best with the
    residual, and projects anew. It stops before ``n`` poles if the residual is down to rounding.

    Parameters
    ----------
    f : callable
        Vectorised, with real values.
    interval : (float, float)
        Any positive interval.
    n : int
        The largest number of poles.
    shifts : array_like, optional
        The candidates, as in `reim`.

    Returns
    -------
    PartialFraction

    Raises
    ------
    ValueError
        If the interval is not positive, or f is not finite on it.

    See Also
    --------
    reim, select_poles : Poles that serve a family of functions.

    Examples
    --------
    >>> import ratprec as rp
    >>> rp.oga(lambda x: x**-0.5, (1e-3, 1.0), n=20).error < 1e-4
    True
    """
    interval = _checks.interval(interval)
    n = _checks.integer("n", n, most=MOST_POLES)
    candidates = candidate_shifts(interval, n, shifts)
    x, weights = _quadrature(interval)
    dictionary = np.sqrt(weights)[:, None] * resolvent_basis(x, candidates)
    norms = np.linalg.norm(dictionary, axis=0)
    dictionary /= norms
    residual = goal = np.sqrt(weights) * sample(f, x).values

    chosen: list[int] = []
    for _ in range(n):
        correlation = abs(residual @ dictionary)
        correlation[chosen] = -1
        chosen.append(int(np.argmax(correlation)))
        Q = np.linalg.qr(dictionary[:, chosen])[0]
        residual = goal - Q @ (Q.T @ goal)
        residual -= Q @ (Q.T @ residual)  # rounding left in the span would swamp the correlations
        if np.linalg.norm(residual) <= 1e-14 * np.linalg.norm(goal):
            break
    residues = np.linalg.lstsq(dictionary[:, chosen], goal, rcond=1e-15)[0] / norms[chosen]
    check = sample(f, checking_points(interval, n))
    return scanned(measure(candidates[chosen], residues, interval, check), f)


def _quadrature(interval: Interval) -> tuple[Array, Array]:
    """Gauss–Legendre rules on geometrically growing panels."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    edges = np.geomspace(*interval, 15 + int(4 * decades(interval)))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
