"""Compiled Gauss–Seidel on one matrix that is stored as L + D + Lᵀ, for one vector or eight (see `lanes`).

With the triangles apart, a sweep can reuse the sums of the one before. A V-cycle with symmetric sweeps
then reads the matrix three times, and not four and a half.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array, Indices
from .kernels import Transfer, kernel
from .lanes import load, store


class Triangle(NamedTuple):
    """A strict triangle in CSR form. The values may be in single precision; all sums are in double."""

    starts: Indices
    columns: Indices
    values: Array


@kernel
def solve_lower(L: Triangle, inverse_diagonal: Array, rhs: Array, x: Array) -> None:
    """Set x = (D + L)⁻¹ rhs."""
    starts, columns, values = L
    for i in range(len(x)):
        total = load(rhs, i)
        for p in range(starts[i], starts[i + 1]):
            total -= np.float64(values[p]) * load(x, columns[p])
        store(x, i, total * inverse_diagonal[i])


@kernel
def solve_upper(U: Triangle, inverse_diagonal: Array, rhs: Array, x: Array) -> None:
    """Set x = (D + U)⁻¹ rhs."""
    starts, columns, values = U
    for row in range(len(x) - 1, -1, -1):
        i = np.uint32(row)
        total = load(rhs, i)
        for q in range(np.int64(starts[i + 1]) - 1, np.int64(starts[i]) - 1, -1):
            total -= np.float64(values[np.uint32(q)]) * load(x, columns[np.uint32(q)])
        store(x, i, total * inverse_diagonal[i])


@kernel
def continue_backward(U: Triangle, inverse_diagonal: Array, x: Array, decrease: Array) -> None:
    """The backward sweep after `solve_lower`, for which rhs - L x is D x. It records what x loses."""
    starts, columns, values = U
    for row in range(len(x) - 1, -1, -1):
        i = np.uint32(row)
        old = load(x, i)
        total = old * 0.0
        for q in range(np.int64(starts[i + 1]) - 1, np.int64(starts[i]) - 1, -1):
            total += np.float64(values[np.uint32(q)]) * load(x, columns[np.uint32(q)])
        total = total * inverse_diagonal[i]
        store(decrease, i, total)
        store(x, i, old - total)


@kernel
def restrict_product(L: Triangle, decrease: Array, P: Transfer, coarse: Array) -> None:
    """Add Pᵀ L decrease to ``coarse``. After `continue_backward`, L decrease is the residual."""
    starts, columns, values = L
    coarse_starts, coarse_columns, weights = P
    for i in range(len(decrease)):
        residual = load(decrease, i) * 0.0
        for p in range(starts[i], starts[i + 1]):
            residual += np.float64(values[p]) * load(decrease, columns[p])
        for p in range(coarse_starts[i], coarse_starts[i + 1]):
            store(coarse, coarse_columns[p], load(coarse, coarse_columns[p]) + weights[p] * residual)


@kernel
def sweep_both_ways(
    L: Triangle, U: Triangle, inverse_diagonal: Array, rhs: Array, x: Array, kept: Array
) -> None:
    """Symmetric Gauss–Seidel. The forward sweep keeps rhs - L x for the backward one."""
    for i in range(len(x)):
        lower = load(rhs, i)
        upper = lower * 0.0
        for p in range(U.starts[i], U.starts[i + 1]):
            upper += np.float64(U.values[p]) * load(x, U.columns[p])
        for p in range(L.starts[i], L.starts[i + 1]):
            lower -= np.float64(L.values[p]) * load(x, L.columns[p])
        store(kept, i, lower)
        store(x, i, (lower - upper) * inverse_diagonal[i])
    for row in range(len(x) - 1, -1, -1):
        j = np.uint32(row)
        total = load(kept, j)
        for q in range(np.int64(U.starts[j + 1]) - 1, np.int64(U.starts[j]) - 1, -1):
            total -= np.float64(U.values[np.uint32(q)]) * load(x, U.columns[np.uint32(q)])
        store(x, j, total * inverse_diagonal[j])
