"""Multigrid for A + bT with a b for each lane, where T touches few rows, other rows than A, or none."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Map, Sparse
from ..krylov.vectors import Vectors
from . import kernels, triangles
from .coarsening import COARSEST
from .cycle import v_cycle
from .graph import Level
from .hierarchy import diagonalise
from .kernels import Rows, as_rows
from .triangles import Diagonal, Triangle


class GaussSeidel:
    """Sweeps on (A + bT) / scale. A ``precision`` of float32 rounds the stored entries."""

    def __init__(
        self, A: Sparse, T: Sparse | None = None, precision: Any = np.float64, scale: float = 1.0
    ) -> None:
        T = sp.csr_array(A.shape) if T is None else T
        lower = [_strictly_lower(matrix) / scale for matrix in (A, T)]
        self.size = A.shape[0]
        self.L = Triangle(*(as_rows(part, precision) for part in lower))
        self.U = Triangle(*(as_rows(part.T.tocsr(), precision) for part in lower))
        self.D = Diagonal(*((matrix.diagonal() / scale).astype(precision) for matrix in (A, T)))

    def both_ways(self, shifts: Array, x: Array, increase: Array, rhs: Array) -> Array:
        """Set x to a symmetric sweep from zero."""
        triangles.solve_lower(self.L, self.D, shifts, rhs, x)
        triangles.continue_backward(self.U, self.D, shifts, x, increase)
        return x

    def solver(self, vectors: Vectors, rough: bool, b: Any = 0.0) -> Map:
        """A symmetric sweep from zero, with work arrays of its own."""
        x, increase = (vectors.empty(self.size, rough) for _ in range(2))
        return partial(self.both_ways, vectors.per_lane(b).astype(x.dtype), x, increase)


class TriangleHierarchy:
    """Its cycles smooth symmetrically. Unless ``exact_bottom``, the last level is only smoothed.

    With rounded entries, a cycle on vectors in double precision stays exactly linear, symmetric and positive
    definite, since it is an exact cycle for slightly different matrices.
    """

    def __init__(
        self, levels: Iterable[Level[Any]], precision: Any = np.float64, exact_bottom: bool = True
    ) -> None:
        self._smoothers: list[GaussSeidel] = []
        self._prolongations: list[Rows] = []
        for level in levels:
            A, T = level.matrices
            if not self._smoothers:
                self.scale = float(A.diagonal().max())  # for float32's range
            self._smoothers.append(GaussSeidel(A, T, precision, self.scale))
            if level.prolongation is not None:
                self._prolongations.append(as_rows(level.prolongation, precision))
        self.is_rough = precision == np.float32
        is_small = exact_bottom and A.shape[0] <= 10 * COARSEST
        self._coarsest = diagonalise((A + 1j * T).toarray() / self.scale) if is_small else None

    def cycle(self, vectors: Vectors, b: Any = 0.0) -> Map:
        """An approximate inverse of (A + bT) / scale, with work arrays of its own, which it returns.

        It takes what ``vectors.empty`` gives for ``is_rough``.
        """
        empty = partial(vectors.empty, rough=self.is_rough)
        shifts = vectors.per_lane(b).astype(empty(0).dtype)
        levels = [
            _CycleLevel(fine, P, shifts, empty(fine.size), empty(fine.size), empty(coarse.size))
            for fine, P, coarse in zip(
                self._smoothers, self._prolongations, self._smoothers[1:], strict=False
            )
        ]
        last = self._smoothers[-1]
        if self._coarsest is None:
            return partial(v_cycle, levels, last.solver(vectors, self.is_rough, b))
        modes, a, t = self._coarsest
        weights = 1 / (a[:, None] + t[:, None] * vectors.per_lane(b).ravel())
        return partial(v_cycle, levels, partial(_by_modes, modes, weights, empty(last.size)))


class _CycleLevel:
    def __init__(
        self, smoother: GaussSeidel, P: Rows, shifts: Array, x: Array, work: Array, coarse: Array
    ) -> None:
        self._smoother, self._P, self._shifts = smoother, P, shifts
        self._x, self._work, self._coarse = x, work, coarse

    def descend(self, rhs: Array) -> Array:
        self._smoother.both_ways(self._shifts, self._x, self._work, rhs)
        self._coarse.fill(0)
        triangles.restrict_product(self._smoother.L, self._shifts, self._work, self._P, self._coarse)
        return self._coarse

    def ascend(self, rhs: Array, correction: Array) -> Array:
        S = self._smoother
        kernels.prolong(self._P, correction, self._x)
        triangles.sweep_both_ways(S.L, S.U, S.D, self._shifts, rhs, self._x, self._work)
        return self._x


class ThereAndBack:
    """A level with one sweep on A before the coarse correction, and one back after it."""

    def __init__(self, smoother: GaussSeidel, P: Sparse, R: Sparse, vectors: Vectors, coarse: Array) -> None:
        self._smoother, self._P, self._R, self._vectors, self._coarse = smoother, P, R, vectors, coarse
        self._x, self._residual = vectors.empty(smoother.size), vectors.empty(smoother.size)
        self._zero = vectors.per_lane(0.0)

    def descend(self, rhs: Array) -> Array:
        S = self._smoother
        triangles.solve_lower(S.L, S.D, self._zero, rhs, self._x)
        triangles.negative_product(S.U, self._zero, self._x, self._residual)
        return self._vectors.multiply(self._coarse, self._R, self._residual)

    def ascend(self, rhs: Array, correction: Array) -> Array:
        S = self._smoother
        self._vectors.multiply(self._x, self._P, correction, keep=self._x)
        triangles.sweep_backward(S.L, S.U, S.D, self._zero, rhs, self._x)
        return self._x


def _by_modes(modes: Array, weights: Array, x: Array, rhs: Array) -> Array:
    x[:] = (modes @ (weights * (modes.T @ rhs.reshape(len(rhs), -1)))).reshape(x.shape)
    return x


def _strictly_lower(matrix: Sparse) -> Sparse:
    matrix = sp.csr_array(matrix)
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    below = np.flatnonzero(matrix.indices < rows)
    starts = np.searchsorted(below, matrix.indptr).astype(matrix.indices.dtype)
    lower = sp.csr_array((matrix.data[below], matrix.indices[below], starts), matrix.shape)
    lower.sort_indices()
    return lower
