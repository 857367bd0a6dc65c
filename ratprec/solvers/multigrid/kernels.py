"""Compiled loops over the matrices a + b m, for one shift b or for eight at once (see `lanes`).

Scalars that differ between lanes, such as ``shifts``, are arrays of one row.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from ..._types import Array, Indices, Sparse
from .lanes import load, store, widened


class Pair(NamedTuple):
    """Two matrices in CSR form on one pattern. Unsigned indices spare numba its sign checks."""

    starts: Indices
    columns: Indices
    diagonal: Indices  # the position of each row's diagonal entry
    a: Array
    m: Array


class Rows(NamedTuple):
    """One matrix in CSR form."""

    starts: Indices
    columns: Indices
    values: Array


def as_rows(matrix: Sparse, precision: Any = np.float64) -> Rows:
    pattern = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    return Rows(*pattern, matrix.data.astype(precision, copy=False))


def kernel(function: Callable[..., Any]) -> Any:
    # No kernel allocates. Without reference counts, an inlined part costs nothing.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package nor the home directory is writable
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of several kernels."""
    return numba.njit(inline="always")(function)


@kernel
def solve_lower(S: Pair, shifts: Array, rhs: Array, x: Array) -> None:
    """Gauss–Seidel from zero. The newest neighbour comes last, so that the rest need not wait for it."""
    starts, columns, diagonal, a, m = S
    b = load(shifts, 0)
    for i in range(len(diagonal)):
        d = diagonal[i]
        total = load(rhs, i)
        for p in range(starts[i], d):
            total -= (a[p] + b * m[p]) * load(x, columns[p])
        store(x, i, total * (1.0 / (a[d] + b * m[d])))


@kernel
def sweep_both_ways(S: Pair, shifts: Array, rhs: Array, x: Array, kept: Array) -> None:
    """Symmetric Gauss–Seidel. The forward sweep keeps rhs - L x for the backward one."""
    starts, columns, diagonal, a, m = S
    b = load(shifts, 0)
    for i in range(len(diagonal)):
        d = diagonal[i]
        lower, upper = load(rhs, i), b * 0.0
        for p in range(np.uint32(d + 1), starts[i + 1]):
            upper += (a[p] + b * m[p]) * load(x, columns[p])
        for p in range(starts[i], d):
            lower -= (a[p] + b * m[p]) * load(x, columns[p])
        store(kept, i, lower)
        store(x, i, (lower - upper) * (1.0 / (a[d] + b * m[d])))
    for row in range(len(diagonal) - 1, -1, -1):
        j = np.uint32(row)
        d = diagonal[j]
        total = load(kept, j)
        for q in range(np.int64(starts[j + 1]) - 1, np.int64(d), -1):
            k = np.uint32(q)
            total -= (a[k] + b * m[k]) * load(x, columns[k])
        store(x, j, total * (1.0 / (a[d] + b * m[d])))


@kernel
def continue_backward(S: Pair, shifts: Array, x: Array, increase: Array) -> None:
    """The backward sweep after `solve_lower`, for which rhs - L x is D x. It records what x gains."""
    starts, columns, diagonal, a, m = S
    b = load(shifts, 0)
    for row in range(len(diagonal) - 1, -1, -1):
        i = np.uint32(row)
        d = diagonal[i]
        total = b * 0.0
        for q in range(np.int64(starts[i + 1]) - 1, np.int64(d), -1):
            p = np.uint32(q)
            total -= (a[p] + b * m[p]) * load(x, columns[p])
        gain = total * (1.0 / (a[d] + b * m[d]))
        store(increase, i, gain)
        store(x, i, load(x, i) + gain)


@kernel
def restrict_residual(S: Pair, shifts: Array, increase: Array, P: Rows, coarse: Array) -> None:
    """Add Pᵀ residual to ``coarse``. After `continue_backward`, the residual is -L times the increase."""
    starts, columns, diagonal, a, m = S
    coarse_starts, coarse_columns, weights = P
    b = load(shifts, 0)
    for i in range(len(diagonal)):
        residual = b * 0.0
        for p in range(starts[i], diagonal[i]):
            residual -= (a[p] + b * m[p]) * load(increase, columns[p])
        for p in range(coarse_starts[i], coarse_starts[i + 1]):
            store(coarse, coarse_columns[p], load(coarse, coarse_columns[p]) + weights[p] * residual)


@kernel
def prolong(P: Rows, coarse: Array, x: Array) -> None:
    """Add P coarse to x."""
    starts, columns, weights = P
    for i in range(len(x)):
        total = load(x, i)
        for p in range(starts[i], starts[i + 1]):
            total += weights[p] * load(coarse, columns[p])
        store(x, i, total)


@kernel
def multiply(S: Pair, shifts: Array, x: Array, y: Array, energy: Array) -> None:
    """Set y = S x, and add x·y to ``energy``."""
    starts, columns, diagonal, a, m = S
    b = load(shifts, 0)
    total = load(energy, 0)
    for i in range(len(diagonal)):
        row = b * 0.0
        for p in range(starts[i], starts[i + 1]):
            row += (a[p] + b * m[p]) * load(x, columns[p])
        store(y, i, row)
        total += row * load(x, i)
    store(energy, 0, total)


@kernel
def dot(x: Array, y: Array, result: Array) -> None:
    """Add x·y to ``result``."""
    total = load(result, 0)
    for i in range(len(x)):
        total += load(x, i) * load(y, i)
    store(result, 0, total)


@kernel
def combine(alpha: Array, x: Array, y: Array, result: Array) -> None:
    """Set result = alpha x + y; it may be either of them."""
    factor = load(alpha, 0)
    for i in range(len(x)):
        store(result, i, factor * load(x, i) + load(y, i))


@kernel
def combine_two(alpha: Array, x: Array, beta: Array, y: Array, result: Array) -> None:
    """Set result = alpha x + beta y; it may be either of them."""
    a, b = load(alpha, 0), load(beta, 0)
    for i in range(len(x)):
        store(result, i, a * load(x, i) + b * load(y, i))


@kernel
def combine_three(
    alpha: Array, x: Array, beta: Array, y: Array, gamma: Array, z: Array, result: Array
) -> None:
    """Set result = alpha x + beta y + gamma z; it may be any of them."""
    a, b, c = load(alpha, 0), load(beta, 0), load(gamma, 0)
    for i in range(len(x)):
        store(result, i, a * load(x, i) + b * load(y, i) + c * load(z, i))


@inlined
def _row_product(S: Rows, factor: Any, x: Array, i: int) -> Any:
    """In double precision, whatever that of x: a curl's terms must cancel."""
    total = factor * 0.0
    for p in range(S.starts[i], S.starts[i + 1]):
        total += S.values[p] * widened(load(x, S.columns[p]))
    return factor * total


@kernel
def set_product(S: Rows, alpha: Array, x: Array, result: Array) -> None:
    """Set result = alpha S x."""
    factor = load(alpha, 0)
    for i in range(len(result)):
        store(result, i, _row_product(S, factor, x, i))


@kernel
def add_product(S: Rows, alpha: Array, x: Array, result: Array) -> None:
    """Add alpha S x to the result, of which empty rows are not even read."""
    factor = load(alpha, 0)
    for i in range(len(result)):
        if S.starts[i] < S.starts[i + 1]:
            store(result, i, load(result, i) + _row_product(S, factor, x, i))


@kernel
def set_sum_with_product(S: Rows, alpha: Array, x: Array, y: Array, result: Array) -> None:
    """Set result = y + alpha S x."""
    factor = load(alpha, 0)
    for i in range(len(result)):
        store(result, i, load(y, i) + _row_product(S, factor, x, i))


@kernel
def rescale(alpha: Array, x: Array, result: Array) -> None:
    """Set result = alpha x."""
    factor = load(alpha, 0)
    for i in range(len(x)):
        store(result, i, factor * load(x, i))


@kernel
def advance(alpha: Array, p: Array, q: Array, x: Array, r: Array, scales: Array, scaled: Array) -> None:
    """A step of conjugate gradients: add alpha p to x, take alpha q from r, and set scaled = scales r."""
    step, factor = load(alpha, 0), load(scales, 0)
    for i in range(len(x)):
        store(x, i, load(x, i) + step * load(p, i))
        residual = load(r, i) - step * load(q, i)
        store(r, i, residual)
        store(scaled, i, factor * residual)


@kernel
def interleave(block: Array, rows: Indices, lanes: Array) -> None:
    """Copy the given rows of a block into the lanes."""
    for i in range(len(lanes)):
        for lane in range(len(rows)):
            lanes[i, lane] = block[rows[lane], i]


@kernel
def pack(columns: tuple[Array, ...], factors: Array, lanes: Array) -> None:
    """Copy a multiple of a vector into each lane, in pieces that stay in the cache."""
    for first in range(0, len(lanes), 256):
        for lane in range(len(columns)):
            column = columns[lane]
            for i in range(first, min(first + 256, len(lanes))):
                lanes[i, lane] = factors[lane] * column[i]


@kernel
def unpack(lanes: Array, chosen: Indices, factors: Array, columns: tuple[Array, ...]) -> None:
    """Copy a multiple of each chosen lane into a vector."""
    for first in range(0, len(lanes), 256):
        for k in range(len(chosen)):
            column = columns[k]
            for i in range(first, min(first + 256, len(lanes))):
                column[i] = factors[k] * lanes[i, chosen[k]]


@kernel
def separate(lanes: Array, rows: Indices, block: Array) -> None:
    """Copy the first lanes into the given rows of a block."""
    for first in range(0, len(lanes), 256):
        for lane in range(len(rows)):
            for i in range(first, min(first + 256, len(lanes))):
                block[rows[lane], i] = lanes[i, lane]
