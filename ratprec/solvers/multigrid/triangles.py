"""Compiled Gauss–Seidel on A + bT = L + D + U, for one b or eight (see `lanes`).

With the triangles apart, a sweep can reuse the sums of the one before. A V-cycle with symmetric sweeps
then reads the matrix three times, and not four and a half. T is stored apart from A, since it touches few
rows, or other rows. Sums are in the precision of the vectors, whatever that of the entries.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from .kernels import Rows, inlined, kernel
from .lanes import load, store


class Triangle(NamedTuple):
    """The entries of A and of T on one side of the diagonal."""

    a: Rows
    t: Rows


class Diagonal(NamedTuple):
    a: Array
    t: Array


@inlined
def _inverse(D: Diagonal, b: Any, i: int) -> Any:
    return 1.0 / (D.a[i] + b * D.t[i])


@inlined
def _less_row(total: Any, S: Triangle, b: Any, x: Array, i: int) -> Any:
    """In a forward sweep the newest neighbour comes last, so that the rest need not wait for it."""
    for p in range(S.t.starts[i], S.t.starts[i + 1]):
        total -= b * S.t.values[p] * load(x, S.t.columns[p])
    for p in range(S.a.starts[i], S.a.starts[i + 1]):
        total -= S.a.values[p] * load(x, S.a.columns[p])
    return total


@inlined
def _less_row_backward(total: Any, S: Triangle, b: Any, x: Array, i: int) -> Any:
    """The same for a backward sweep, in which the processor can then fetch the matrix ahead."""
    for p in range(S.t.starts[i], S.t.starts[i + 1]):
        total -= b * S.t.values[p] * load(x, S.t.columns[p])
    for q in range(np.int64(S.a.starts[i + 1]) - 1, np.int64(S.a.starts[i]) - 1, -1):
        total -= S.a.values[np.uint32(q)] * load(x, S.a.columns[np.uint32(q)])
    return total


@kernel
def solve_lower(L: Triangle, D: Diagonal, shifts: Array, rhs: Array, x: Array) -> None:
    """Set x = (D + L)⁻¹ rhs."""
    b = load(shifts, 0)
    for i in range(len(x)):
        store(x, i, _less_row(load(rhs, i), L, b, x, i) * _inverse(D, b, i))


@kernel
def continue_backward(U: Triangle, D: Diagonal, shifts: Array, x: Array, increase: Array) -> None:
    """The backward sweep after `solve_lower`, for which rhs - L x is D x. It records what x gains."""
    b = load(shifts, 0)
    for row in range(len(x) - 1, -1, -1):
        i = np.uint32(row)
        gain = _less_row_backward(b * 0.0, U, b, x, i) * _inverse(D, b, i)
        store(increase, i, gain)
        store(x, i, load(x, i) + gain)


@kernel
def restrict_product(S: Triangle, shifts: Array, y: Array, P: Rows, coarse: Array) -> None:
    """Take Pᵀ S y from ``coarse``. After `continue_backward`, the residual is -L times the increase."""
    b = load(shifts, 0)
    for i in range(len(y)):
        residual = _less_row(b * 0.0, S, b, y, i)
        for p in range(P.starts[i], P.starts[i + 1]):
            store(coarse, P.columns[p], load(coarse, P.columns[p]) + P.values[p] * residual)


@kernel
def negative_product(U: Triangle, shifts: Array, x: Array, residual: Array) -> None:
    """Set residual = -U x, which it is after `solve_lower`."""
    b = load(shifts, 0)
    for i in range(len(x)):
        store(residual, i, _less_row(b * 0.0, U, b, x, i))


@kernel
def sweep_backward(L: Triangle, U: Triangle, D: Diagonal, shifts: Array, rhs: Array, x: Array) -> None:
    b = load(shifts, 0)
    for row in range(len(x) - 1, -1, -1):
        i = np.uint32(row)
        total = _less_row_backward(load(rhs, i), L, b, x, i)
        store(x, i, _less_row_backward(total, U, b, x, i) * _inverse(D, b, i))


@kernel
def sweep_both_ways(
    L: Triangle, U: Triangle, D: Diagonal, shifts: Array, rhs: Array, x: Array, kept: Array
) -> None:
    """Symmetric Gauss–Seidel. The forward sweep keeps rhs - L x for the backward one."""
    b = load(shifts, 0)
    for i in range(len(x)):
        upper = _less_row(b * 0.0, U, b, x, i)
        lower = _less_row(load(rhs, i), L, b, x, i)
        store(kept, i, lower)
        store(x, i, (lower + upper) * _inverse(D, b, i))
    for row in range(len(x) - 1, -1, -1):
        j = np.uint32(row)
        store(x, j, _less_row_backward(load(kept, j), U, b, x, j) * _inverse(D, b, j))
