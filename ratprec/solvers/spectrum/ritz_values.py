"""Lanczos's recurrence, and the extreme eigenvalues that it finds."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..._types import Array, Interval, Map
from ..pencils.pencil import Pencil

# The chance, over random starting vectors, that an eigenvalue lies beyond `lanczos_margin`.
RISK = 1e-4

Dot = Callable[[Array, Array], float]


class Step(NamedTuple):
    """The newest basis vector, and the tridiagonal matrix so far; the last norm couples to the next one."""

    vector: Array
    diagonal: list[float]
    norms: list[float]
    is_last: bool  # the space is invariant

    def extremes(self) -> Interval:
        """The least and the greatest Ritz value."""
        least, greatest = (
            eigvalsh_tridiagonal(self.diagonal, self.norms[:-1], select="i", select_range=(i, i))[0]
            for i in (0, len(self.diagonal) - 1)
        )
        return float(least), float(greatest)


def lanczos_steps(
    matrix: Map, preconditioner: Map, start: Array, dot: Dot, project: Map = lambda load: load
) -> Iterator[Step]:
    """The three-term recurrence for B A, where B is the preconditioner, such as M⁻¹.

    The basis vectors are B times the residuals, of which ``start`` is the first, and are orthonormal in
    B⁻¹. ``project`` keeps the residuals out of a null space.
    """
    residual, previous, largest = project(start), np.zeros_like(start), 0.0
    diagonal: list[float] = []
    norms: list[float] = []
    direction = preconditioner(residual)
    norm = np.sqrt(max(dot(residual, direction), 0))
    while norm > 1e-12 * largest:
        current, vector = residual / norm, direction / norm
        residual = matrix(vector)
        diagonal.append(dot(residual, vector))
        residual = residual - diagonal[-1] * current
        residual -= norm * previous
        residual, previous = project(residual), current
        direction = preconditioner(residual)
        norms.append(norm := np.sqrt(max(dot(residual, direction), 0)))
        largest = max(largest, abs(diagonal[-1]), norm)
        yield Step(vector, diagonal, norms, is_last=not norm > 1e-12 * largest)


def extreme_ritz_values(
    matrix: Map, preconditioner: Map, start: Array, dot: Dot, enough: Callable[[list[Interval]], bool]
) -> Interval:
    """The least and greatest Ritz value of Lanczos, once those of all its steps are ``enough``."""
    history: list[Interval] = []
    for step in lanczos_steps(matrix, preconditioner, start, dot):
        history.append(step.extremes())
        if enough(history):
            break
    if not history:
        raise ValueError("Lanczos's method cannot start, as the preconditioner is not positive definite")
    return history[-1]


def ritz_intervals(
    pencil: Pencil, inverse_of_mass: Map, project: Map, checkpoints: list[int]
) -> Iterator[tuple[int, Interval, bool]]:
    """Lanczos on noise: at each checkpoint the steps, the extreme Ritz values and whether they are exact."""
    start = pencil.M(pencil.noise() / np.sqrt(pencil.diagonal_M))
    steps = lanczos_steps(pencil.A, inverse_of_mass, start, pencil.inner, project)
    for count, step in zip(range(1, checkpoints[-1] + 1), steps, strict=False):
        if step.is_last or count in checkpoints:
            yield count, step.extremes(), step.is_last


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
