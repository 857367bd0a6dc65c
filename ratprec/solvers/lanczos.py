"""Extreme eigenvalues of a preconditioned matrix."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from .._types import Array, Interval, Map
from .pencil import Pencil

# The chance, over random starting vectors, that an eigenvalue lies beyond `lanczos_margin`.
RISK = 1e-4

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


def ritz_intervals(
    pencil: Pencil, inverse_of_mass: Map, project: Map, checkpoints: list[int]
) -> Iterator[tuple[int, Interval, bool]]:
    """Lanczos on noise: at each checkpoint the steps, the extreme Ritz values and whether they are exact."""
    vector = project(pencil.noise() / np.sqrt(pencil.diagonal_M))
    if not (norm := pencil.norm(vector[0])):
        return
    vector, previous = vector / norm, np.zeros_like(vector)
    diagonal: list[float] = []
    norms: list[float] = []
    largest = 0.0
    for steps in range(1, checkpoints[-1] + 1):
        load = pencil.A(vector)
        diagonal.append(pencil.dot(vector, load)[0])
        following = project(inverse_of_mass(load) - diagonal[-1] * vector - norm * previous)
        norm = pencil.norm(following[0])
        largest = max(largest, abs(diagonal[-1]), norm)
        if (is_exact := norm <= 1e-12 * largest) or steps in checkpoints:
            least, greatest = (
                eigvalsh_tridiagonal(diagonal, norms, select="i", select_range=(i, i))[0]
                for i in (0, steps - 1)
            )
            yield steps, (float(least), float(greatest)), is_exact
        if is_exact:
            return
        norms.append(norm)
        vector, previous = following / norm, vector


def lanczos_margin(steps: int, size: int) -> float:
    """How far the spectrum may reach beyond the Ritz values, as a share of their spread.

    An end is missed by more than ε times the true spread with a probability of at most
    1.648 √size exp(-(2 steps - 1) √ε) (Kuczyński and Woźniakowski, SIAM J. Matrix Anal. Appl. 13, 1992).
    """
    share = float(np.log(1.648 * np.sqrt(size) / RISK) / (2 * steps - 1)) ** 2
    return share / max(1 - 2 * share, 0.01)


def has_settled(estimates: list[float], least_steps: int, within: float) -> bool:
    """Compare with the estimate of half as many steps, which slow convergence cannot fool."""
    latest, earlier = estimates[-1], estimates[(len(estimates) - 1) // 2]
    return len(estimates) >= least_steps and abs(latest - earlier) <= within * abs(latest)
