"""Vectors of several systems side by side, one in each lane, and the arithmetic on them.

An array has the shape (n, width), or (n,) for one lane. A factor that differs between the lanes is an
array of one such row. Algorithms that are written against `Vectors` also run on `CompiledVectors`.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._types import Array, Map, Sparse

# As many doubles fill the widest SIMD registers, and one cache line.
WIDTH = 8

Term = tuple[Any, Array]  # a factor and a vector
Product = tuple[Any, Sparse, Array]  # and a matrix between them


class Vectors:
    """The arithmetic of NumPy and SciPy, for ``count`` systems."""

    def __init__(self, count: int = 1) -> None:
        self.width = count

    def empty(self, rows: int, rough: bool = False) -> Array:
        """``rough`` allows single precision."""
        return np.empty((rows, self.width) if self.width > 1 else rows)

    def per_lane(self, values: Any) -> Array:
        """One row, from a number or from one for each system. Spare lanes repeat the last."""
        values = np.asarray(values, dtype=float).ravel()
        padded = values[np.minimum(np.arange(self.width), len(values) - 1)]
        return padded[None] if self.width > 1 else padded

    def combine(self, result: Array, *terms: Term) -> Array:
        """Set ``result``, which may be among the vectors, to the sum of up to three terms."""
        (factor, vector), *others = terms
        total = factor * vector
        for factor, vector in others:
            total += factor * vector
        result[:] = total
        return result

    def dot(self, x: Array, y: Array) -> Array:
        """One row."""
        return np.einsum("ij,ij->j", x, y)[None] if self.width > 1 else np.array([x @ y])

    def multiply(self, result: Array, matrix: Sparse, x: Array, factor: Any = 1.0, keep: Any = None) -> Array:
        """Set ``result`` to the factor times the product, plus the vector ``keep``, which may be itself."""
        result[:] = factor * (matrix @ x) if keep is None else factor * (matrix @ x) + keep
        return result

    def set_sums(self, *sums: tuple[Array, Sequence[Product]]) -> None:
        """Set each vector to a sum of products."""
        for result, products in sums:
            for number, (factor, matrix, x) in enumerate(products):
                self.multiply(result, matrix, x, factor, result if number else None)

    def pack(self, result: Array, columns: Sequence[Array | None], factors: Sequence[float]) -> None:
        """Put a multiple of a vector in each lane. Those that get none are zero."""
        result.fill(0)
        for lane, (column, factor) in enumerate(zip(columns, factors, strict=True)):
            if column is not None:
                result.reshape(len(result), -1)[:, lane] = factor * column

    def unpack(self, vector: Array, factors: Mapping[int, float]) -> list[Array]:
        """Some of the lanes, each times its factor."""
        return [factor * vector.reshape(len(vector), -1)[:, lane] for lane, factor in factors.items()]

    def lane_by_lane(self, solver_for: Callable[[float], Map], parameters: Array) -> Map:
        """For solvers that take one vector at a time, each for its lane's parameter."""
        solvers = {value: solver_for(value) for value in set(parameters.ravel().tolist())}
        chosen = [solvers[value] for value in parameters.ravel().tolist()]
        return chosen[0] if self.width == 1 else partial(_each_column, chosen)


def _each_column(solvers: list[Map], loads: Array) -> Array:
    """A lane that is idle, or has broken down, is passed on as it is."""
    pairs = zip(solvers, np.ascontiguousarray(loads.T), strict=True)
    return np.column_stack([solve(load) if 0 < abs(load).max() < np.inf else load for solve, load in pairs])
