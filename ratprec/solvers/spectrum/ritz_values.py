"""Extreme eigenvalues of a preconditioned matrix."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..._types import Array, Interval, Map
from ..pencils.pencil import Pencil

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


class Step(NamedTuple):
    """The newest basis vector, and the tridiagonal matrix so far; the last norm couples to the next one."""

    vector: Array
    diagonal: list[float]
    norms: list[float]
    is_last: bool  # the space is invariant


def lanczos_steps(
    pencil: Pencil, inverse_of_mass: Map, vector: Array, project: Map = lambda block: block
) -> Iterator[Step]:
    """The three-term recurrence for M⁻¹A, from a unit vector of shape (1, rows)."""
    previous, norm, largest = np.zeros_like(vector), 0.0, 0.0
    diagonal: list[float] = []
    norms: list[float] = []
    while True:
        load = pencil.A(vector)
        diagonal.append(pencil.dot(vector, load)[0])
        following = inverse_of_mass(load)
        following -= diagonal[-1] * vector
        following -= norm * previous
        following = project(following)
        norms.append(norm := pencil.norm(following[0]))
        largest = max(largest, abs(diagonal[-1]), norm)
        yield Step(vector, diagonal, norms, is_last := norm <= 1e-12 * largest)
        if is_last:
            return
        following /= norm
        vector, previous = following, vector


def ritz_intervals(
    pencil: Pencil, inverse_of_mass: Map, project: Map, checkpoints: list[int]
) -> Iterator[tuple[int, Interval, bool]]:
    """Lanczos on noise: at each checkpoint the steps, the extreme Ritz values and whether they are exact."""
    start = project(pencil.noise() / np.sqrt(pencil.diagonal_M))
    if not (length := pencil.norm(start[0])):
        return
    steps = lanczos_steps(pencil, inverse_of_mass, start / length, project)
    for count, step in zip(range(1, checkpoints[-1] + 1), steps, strict=False):
        if step.is_last or count in checkpoints:
            least, greatest = (
                eigvalsh_tridiagonal(step.diagonal, step.norms[:-1], select="i", select_range=(i, i))[0]
                for i in (0, count - 1)
            )
            yield count, (float(least), float(greatest)), step.is_last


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
