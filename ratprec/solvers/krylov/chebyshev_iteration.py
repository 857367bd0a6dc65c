"""Chebyshev iteration: unlike CG, a fixed number of its steps is a linear, symmetric operator."""

import numpy as np

from ..._types import Array, Interval, Map, Sparse
from ..spectrum.ritz_values import Dot, extreme_ritz_values
from .vectors import Vectors


class Chebyshev:
    """An approximate inverse, by the three-term recurrence (Saad, Iterative Methods, Algorithm 12.1).

    With an odd number of steps it is positive definite whatever the bounds. It reuses its result's array.
    """

    def __init__(
        self,
        matrix: Sparse,
        preconditioner: Map,
        bounds: Interval,
        steps: int,
        vectors: Vectors | None = None,
    ) -> None:
        self._matrix, self._preconditioner, self._bounds, self._steps = matrix, preconditioner, bounds, steps
        self._vectors = vectors or Vectors()
        self._work = [self._vectors.empty(matrix.shape[0]) for _ in range(3)]

    def __call__(self, rhs: Array) -> Array:
        vectors, (x, before, residual), (lower, upper) = self._vectors, self._work, self._bounds
        centre, radius = (upper + lower) / 2, (upper - lower) / 2
        vectors.combine(x, (1 / centre, self._preconditioner(rhs)))
        ratio = radius / centre
        for step in range(1, self._steps):
            scale = 1 / (2 * centre - radius * ratio)
            momentum = scale * radius * ratio  # the share of the last step, x - before, that is taken again
            correction = self._preconditioner(vectors.multiply(residual, self._matrix, x, -1.0, keep=rhs))
            terms = [(1 + momentum, x), (2 * scale, correction), (-momentum, before)]
            x, before, ratio = vectors.combine(before, *terms[: 2 + (step > 1)]), x, radius * scale
        return x


def estimate_bounds(matrix: Sparse, preconditioner: Map, steps: int = 12, dot: Dot = np.dot) -> Interval:
    """Roughly the spectrum of the preconditioned matrix, with room at the top."""
    noise = np.random.default_rng(0).standard_normal(matrix.shape[0]) / np.sqrt(matrix.diagonal())
    least, greatest = extreme_ritz_values(
        lambda x: matrix @ x,
        lambda x: preconditioner(x).copy(),
        matrix @ noise,
        dot,
        lambda history: len(history) >= steps,
    )
    return least, 1.1 * greatest
