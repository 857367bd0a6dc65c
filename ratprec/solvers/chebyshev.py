"""Chebyshev iteration: unlike CG, a fixed number of its steps is a linear, symmetric operator."""

import numpy as np

from .._types import Array, Interval, Map, Sparse
from .lanczos import extreme_ritz_values


def chebyshev(matrix: Sparse, preconditioner: Map, bounds: Interval, steps: int) -> Map:
    """An approximate inverse. With an odd number of steps it is positive definite whatever the bounds."""
    centre, radius = (bounds[1] + bounds[0]) / 2, (bounds[1] - bounds[0]) / 2

    def solve(rhs: Array) -> Array:
        x = step = preconditioner(rhs) / centre
        ratio = radius / centre
        for _ in range(steps - 1):
            scale = 1 / (2 * centre - radius * ratio)
            step = scale * (radius * ratio * step + 2 * preconditioner(rhs - matrix @ x))
            x, ratio = x + step, radius * scale
        return x

    return solve


def estimate_bounds(matrix: Sparse, preconditioner: Map, steps: int = 12) -> Interval:
    """Roughly the spectrum of the preconditioned matrix, with room at the top."""
    noise = np.random.default_rng(0).standard_normal(matrix.shape[0])
    least, greatest = extreme_ritz_values(
        lambda x: matrix @ x, preconditioner, matrix @ noise, np.dot, lambda history: len(history) >= steps
    )
    return least, 1.1 * greatest
