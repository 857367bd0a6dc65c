"""Chebyshev iteration: unlike CG, a fixed number of its steps is a linear, symmetric operator."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array, Interval, Map, Sparse
from ..spectrum.ritz_values import Dot, extreme_ritz_values


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """An approximate inverse, by the three-term recurrence (Saad, Iterative Methods, Algorithm 12.1).

    With an odd number of steps it is positive definite whatever the bounds.
    """

    matrix: Sparse
    preconditioner: Map
    bounds: Interval
    steps: int

    def __call__(self, rhs: Array) -> Array:
        lower, upper = self.bounds
        centre, radius = (upper + lower) / 2, (upper - lower) / 2
        x = step = self.preconditioner(rhs) / centre
        ratio = radius / centre
        for _ in range(self.steps - 1):
            scale = 1 / (2 * centre - radius * ratio)
            step = scale * radius * ratio * step + 2 * scale * self.preconditioner(rhs - self.matrix @ x)
            x, ratio = x + step, radius * scale
        return x


def estimate_bounds(matrix: Sparse, preconditioner: Map, steps: int = 12, dot: Dot = np.dot) -> Interval:
    """Roughly the spectrum of the preconditioned matrix, with room at the top."""
    noise = np.random.default_rng(0).standard_normal(matrix.shape[0]) / np.sqrt(matrix.diagonal())
    least, greatest = extreme_ritz_values(
        lambda x: matrix @ x, preconditioner, matrix @ noise, dot, lambda history: len(history) >= steps
    )
    return least, 1.1 * greatest
