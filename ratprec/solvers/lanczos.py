"""Extreme eigenvalues of a preconditioned matrix."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from .._types import Array, Interval, Map

Dot = Callable[[Array, Array], float]


def extreme_ritz_values(
    matrix: Map, preconditioner: Map, start: Array, dot: Dot, enough: Callable[[list[Interval]], bool]
) -> Interval:
    """The least and greatest Ritz value of Lanczos, once those of all its steps are ``enough``."""
    residual, previous = start, np.zeros_like(start)
    diagonal: list[float] = []
    norms: list[float] = []
    history: list[Interval] = []
    while not (history and enough(history)):
        direction = preconditioner(residual)
        norm = np.sqrt(max(dot(residual, direction), 0))
        if history and norm <= 1e-12 * abs(history[-1][1]):
            break
        current, direction = residual / norm, direction / norm
        residual = matrix(direction)
        diagonal.append(dot(residual, direction))
        residual = residual - diagonal[-1] * current
        residual -= norm * previous
        previous = current
        norms.append(norm)
        least, greatest = (
            eigvalsh_tridiagonal(diagonal, norms[1:], select="i", select_range=(i, i))[0]
            for i in (0, len(diagonal) - 1)
        )
        history.append((float(least), float(greatest)))
    return history[-1]


def has_settled(estimates: list[float], least_steps: int, within: float) -> bool:
    """Compare with the estimate of half as many steps, which slow convergence cannot fool."""
    latest, earlier = estimates[-1], estimates[(len(estimates) - 1) // 2]
    return len(estimates) >= least_steps and abs(latest - earlier) <= within * abs(latest)
