"""Multigrid for A + bT with one b at a time, where T touches few rows or none."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Indices, Sparse
from ..pencils.matrices import with_int32
from . import kernels, lanes, triangles
from .coarsening import COARSEST
from .hierarchy import as_transfer, diagonalise
from .kernels import Transfer
from .triangles import Triangle


@dataclass(frozen=True, eq=False)
class _Half:
    """A triangle of A, and the entries that T changes: where they stand, and their values in A and in T."""

    triangle: Triangle
    positions: Indices
    a: Array
    t: Array

    @classmethod
    def of(cls, A: Sparse, T: Sparse, precision: type) -> "_Half":
        both = sp.csr_array(A + 1j * T) if T.nnz else A
        both.sort_indices()
        positions = np.flatnonzero(both.data.imag) if T.nnz else np.empty(0, dtype=int)
        changing = both.data[positions]
        return cls(_as_triangle(both, precision), positions, changing.real, changing.imag)

    def at(self, b: float) -> Triangle:
        if not len(self.positions):
            return self.triangle
        values = self.triangle.values.copy()
        values[self.positions] = self.a + b * self.t
        return self.triangle._replace(values=values)


def galerkin_levels(
    A: Sparse, T: Sparse, coarsen: Callable[[Sparse], Sparse | None] | list[Sparse]
) -> Iterator[tuple[Sparse, Sparse, Sparse | None]]:
    """``coarsen`` gives the prolongation for a level's A, or None to stop; or it lists them all."""
    scale = A.diagonal().max()  # PyAMG has absolute thresholds
    for depth in count():
        if isinstance(coarsen, list):
            P = coarsen[depth] if depth < len(coarsen) else None
        else:
            P = coarsen(with_int32(A / scale)) if A.shape[0] > COARSEST else None
            P = None if P is None or P.shape[1] > 0.9 * P.shape[0] else P
        yield A, T, P
        if P is None:
            return
        R = P.T.tocsr()
        A, T = R @ (A @ P), R @ T @ P


class SingleHierarchy:
    """Each level is A, T and the prolongation from the next, which is None on the last.

    A ``precision`` of float32 rounds the stored entries. The cycle stays exactly linear, symmetric and
    positive definite, since it is an exact cycle for slightly different matrices. Unless ``exact_bottom``,
    the last level is only smoothed.
    """

    def __init__(
        self,
        levels: Iterable[tuple[Sparse, Sparse, Sparse | None]],
        precision: type = np.float64,
        exact_bottom: bool = True,
    ) -> None:
        self._levels: list[tuple[_Half, _Half, Array, Array, Transfer | None]] = []
        for A, T, P in levels:
            if not self._levels:
                self._scale = float(A.diagonal().max())  # for float32's range
            a, t = (_strictly_lower(matrix) / self._scale for matrix in (A, T))
            halves = _Half.of(a, t, precision), _Half.of(a.T.tocsr(), t.T.tocsr(), precision)
            diagonals = A.diagonal() / self._scale, T.diagonal() / self._scale
            self._levels.append((*halves, *diagonals, None if P is None else as_transfer(P)))
        is_small = exact_bottom and A.shape[0] <= 10 * COARSEST
        self._coarsest = diagonalise((A + 1j * T).toarray() / self._scale) if is_small else None

    def cycle(self, b: float = 0.0) -> "SingleCycle":
        levels = [_Level(L.at(b), U.at(b), 1 / (a + b * t), P) for L, U, a, t, P in self._levels]
        if self._coarsest is None:
            return SingleCycle(levels, None, self._scale)
        vectors, a, t = self._coarsest
        return SingleCycle(levels, vectors / (a + b * t) @ vectors.T, self._scale)


@dataclass(frozen=True, eq=False)
class _Level:
    lower: Triangle
    upper: Triangle
    inverse_diagonal: Array
    prolongation: Transfer | None


@dataclass(frozen=True, eq=False)
class SingleCycle:
    """One V-cycle with symmetric Gauss–Seidel, on a vector or on the eight columns of an array."""

    levels: list[_Level]
    coarsest_inverse: Array | None
    scale: float

    def __call__(self, rhs: Array) -> Array:
        x = self._from(0, np.ascontiguousarray(rhs, dtype=float))
        x /= self.scale
        return x

    def _from(self, depth: int, rhs: Array) -> Array:
        level, width = self.levels[depth], rhs[0].size
        if level.prolongation is None and self.coarsest_inverse is not None:
            return self.coarsest_inverse @ rhs
        x, work = lanes.empty(len(rhs), width), lanes.empty(len(rhs), width)
        triangles.solve_lower(level.lower, level.inverse_diagonal, rhs, x)
        triangles.continue_backward(level.upper, level.inverse_diagonal, x, work)
        if level.prolongation is not None:
            coarse = lanes.empty(len(self.levels[depth + 1].inverse_diagonal), width)
            coarse.fill(0)
            triangles.restrict_product(level.lower, work, level.prolongation, coarse)
            kernels.prolong(level.prolongation, self._from(depth + 1, coarse), x)
        triangles.sweep_both_ways(level.lower, level.upper, level.inverse_diagonal, rhs, x, work)
        return x


class GaussSeidel:
    """Sweeps on one matrix, for cycles of other kinds."""

    def __init__(self, matrix: Sparse) -> None:
        self._lower, self._inverse_diagonal = _strictly_lower(matrix), 1 / matrix.diagonal()
        self._lower.sort_indices()
        self._minus_upper = -self._lower.T.tocsr()
        self._triangles = _as_triangle(self._lower, float), _as_triangle(-self._minus_upper, float)

    def forward(self, rhs: Array) -> tuple[Array, Array]:
        """A sweep from zero, and its residual."""
        triangles.solve_lower(self._triangles[0], self._inverse_diagonal, rhs, x := np.empty(len(rhs)))
        return x, self._minus_upper @ x

    def both_ways(self, rhs: Array) -> Array:
        """A symmetric sweep from zero: (D + U)⁻¹ D (D + L)⁻¹ rhs."""
        triangles.solve_lower(self._triangles[0], self._inverse_diagonal, rhs, x := np.empty(len(rhs)))
        triangles.solve_upper(self._triangles[1], self._inverse_diagonal, x / self._inverse_diagonal, x)
        return x

    def backward(self, rhs: Array, x: Array) -> None:
        triangles.solve_upper(self._triangles[1], self._inverse_diagonal, rhs - self._lower @ x, x)


def _as_triangle(matrix: Sparse, precision: type) -> Triangle:
    pattern = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)
    return Triangle(*pattern, matrix.data.real.astype(precision))


def _strictly_lower(matrix: Sparse) -> Sparse:
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    below = np.flatnonzero(matrix.indices < rows)
    starts = np.searchsorted(below, matrix.indptr).astype(matrix.indices.dtype)
    return sp.csr_array((matrix.data[below], matrix.indices[below], starts), matrix.shape)
