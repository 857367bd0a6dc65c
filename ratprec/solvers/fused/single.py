"""Multigrid for A + bT with one b at a time, where T touches few rows or none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Indices, Sparse
from ..coarsening import COARSEST
from ..matrices import with_int32
from . import kernels, lanes, triangles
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
        both = sp.csr_array(A + 1j * T)
        both.sort_indices()
        positions = np.flatnonzero(both.data.imag)
        pattern = both.indptr.astype(np.uint32), both.indices.astype(np.uint32)
        changing = both.data[positions]
        return cls(
            Triangle(*pattern, both.data.real.astype(precision)), positions, changing.real, changing.imag
        )

    def at(self, b: float) -> Triangle:
        if not len(self.positions):
            return self.triangle
        values = self.triangle.values.copy()
        values[self.positions] = self.a + b * self.t
        return self.triangle._replace(values=values)


class SingleHierarchy:
    """The Galerkin products of A and of T, level by level.

    ``coarsen`` gives the prolongation for a level's A, or None to stop; or the prolongations are listed.
    A ``precision`` of float32 rounds the stored entries. The cycle stays exactly linear, symmetric and
    positive definite, since it is an exact cycle for slightly different matrices.
    """

    def __init__(
        self,
        A: Sparse,
        T: Sparse,
        coarsen: Callable[[Sparse], Sparse | None] | list[Sparse],
        precision: type = np.float64,
    ) -> None:
        self._scale = float(A.diagonal().max())  # for float32's range, and PyAMG's absolute thresholds
        A, T = sp.csr_array(A / self._scale), sp.csr_array(T / self._scale)
        self._levels: list[tuple[_Half, _Half, Array, Array, Transfer | None]] = []
        while True:
            depth = len(self._levels)
            if isinstance(coarsen, list):
                P = coarsen[depth] if depth < len(coarsen) else None
            else:
                P = coarsen(with_int32(A)) if A.shape[0] > COARSEST else None
                P = None if P is None or P.shape[1] > 0.9 * P.shape[0] else P
            a, t = _strictly_lower(A), _strictly_lower(T)
            halves = _Half.of(a, t, precision), _Half.of(a.T.tocsr(), t.T.tocsr(), precision)
            self._levels.append((*halves, A.diagonal(), T.diagonal(), None if P is None else as_transfer(P)))
            if P is None:
                break
            R = P.T.tocsr()
            A, T = R @ (A @ P), R @ T @ P
        self._coarsest = diagonalise((A + 1j * T).toarray()) if A.shape[0] <= 10 * COARSEST else None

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


def _strictly_lower(matrix: Sparse) -> Sparse:
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    below = matrix.indices < rows
    starts = np.append(0, np.cumsum(below))[matrix.indptr].astype(matrix.indices.dtype)
    return sp.csr_array((matrix.data[below], matrix.indices[below], starts), matrix.shape)
