"""One multigrid hierarchy for all matrices A + bM."""

import copy
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, eigh

from ..._types import Array, Map, Sparse
from ..pencils.matrices import with_int32
from ..pencils.pencil import indefinite
from . import kernels, lanes
from .coarsening import COARSEST
from .cycle import v_cycle
from .graph import coarsened_by, galerkin_levels
from .kernels import Pair, Rows, as_rows

# Gauss–Seidel needs no coarser level where b M outweighs A on the diagonal by this factor.
MASS_DOMINANCE = 1.0


class FusedLevel(NamedTuple):
    matrices: Pair
    prolongation: Rows | None
    dominant_shift: float

    @property
    def size(self) -> int:
        return len(self.matrices.diagonal)


class Hierarchy:
    """The Galerkin products of A and of M, level by level. No shift is built in.

    ``coarsen`` gives the prolongation for a level's A, or None to stop; or the prolongations are listed.
    """

    def __init__(
        self, A: Sparse, M: Sparse, coarsen: Callable[[Sparse], Sparse | None] | list[Sparse]
    ) -> None:
        listed = iter(coarsen if isinstance(coarsen, list) else [])
        prolongation_for = (
            (lambda _: next(listed, None)) if isinstance(coarsen, list) else coarsened_by(coarsen)
        )
        self.levels: list[FusedLevel] = []
        # As one complex matrix, the two share a pattern and their products cost one pass.
        for level in galerkin_levels([(A + 1j * M).tocsr()], prolongation_for):
            both, P = with_int32(level.matrices[0]), level.prolongation
            both.sort_indices()
            pair = _as_pair(both)
            self.levels.append(FusedLevel(pair, None if P is None else as_rows(P), _dominant_shift(pair)))
        self._coarsest = diagonalise(both.toarray()) if both.shape[0] <= 10 * COARSEST else None

    @cached_property
    def rounded(self) -> tuple["Hierarchy", float]:
        """The same in single precision, scaled to entries near 1; and the factor for its shifts."""
        finest = self.levels[0].matrices
        unit_a, unit_m = (float(max(part.max(), -part.min())) or 1.0 for part in (finest.a, finest.m))
        factor, twin = unit_m / unit_a, copy.copy(self)
        twin.levels = [
            FusedLevel(
                pair._replace(a=_in_single(pair.a, unit_a), m=_in_single(pair.m, unit_m)),
                None if P is None else P._replace(values=P.values.astype(np.float32)),
                factor * dominant_shift,
            )
            for pair, P, dominant_shift in self.levels
        ]
        if self._coarsest is not None:
            vectors, a, m = self._coarsest
            twin._coarsest = vectors, a / unit_a, m / unit_m
        return twin, factor

    def solve_coarsest(self, shifts: Array, rhs: Array, x: Array) -> bool:
        if self._coarsest is None:
            return False
        vectors, a, m = self._coarsest
        modes = vectors.T @ rhs.reshape(len(rhs), -1) / (a[:, None] + m[:, None] * shifts.ravel())
        x[:] = (vectors @ modes).reshape(x.shape)
        return True

    def approximate_inverse(self, shift: float, width: int = 1) -> Map:
        """One V-cycle on a vector, or on the eight columns of an array. It is for one thread."""
        cycle = Cycle(self, np.full((1, width) if width > 1 else 1, float(shift)))

        def apply(rhs: Array) -> Array:
            cycle(np.ascontiguousarray(rhs, dtype=float), x := lanes.empty(len(rhs), width))
            return x

        return apply


class Cycle:
    """The V-cycle with symmetric Gauss–Seidel for some shifts. It owns scratch space: one per thread."""

    def __init__(self, hierarchy: Hierarchy, shifts: Array) -> None:
        self._hierarchy, self._shifts, levels = hierarchy, shifts, hierarchy.levels
        enough = (depth for depth, level in enumerate(levels) if shifts.min() >= level.dominant_shift)
        self._levels = [_CycleLevel(level, shifts) for level in levels[: next(enough, len(levels)) + 1]]
        for fine, coarse in pairwise(self._levels):
            fine.coarse_rhs, coarse.x = (
                lanes.empty(coarse.level.size, shifts.size, shifts.dtype) for _ in range(2)
            )

    def __call__(self, rhs: Array, x: Array) -> None:
        self._levels[0].x = x
        v_cycle(self._levels[:-1], self._solve_last, rhs)

    def _solve_last(self, rhs: Array) -> Array:
        last = self._levels[-1]
        if last.level.prolongation is not None or not self._hierarchy.solve_coarsest(
            self._shifts, rhs, last.x
        ):
            last.smooth_twice(rhs)
        return last.x


class _CycleLevel:
    x: Array
    coarse_rhs: Array

    def __init__(self, level: FusedLevel, shifts: Array) -> None:
        self.level, self._shifts = level, shifts
        self._work = lanes.empty(level.size, shifts.size, shifts.dtype)

    def descend(self, rhs: Array) -> Array:
        self._smooth_from_zero(rhs)
        self.coarse_rhs.fill(0)
        matrices, P, _ = self.level
        kernels.restrict_residual(matrices, self._shifts, self._work, P, self.coarse_rhs)
        return self.coarse_rhs

    def ascend(self, rhs: Array, correction: Array) -> Array:
        kernels.prolong(self.level.prolongation, correction, self.x)
        kernels.sweep_both_ways(self.level.matrices, self._shifts, rhs, self.x, self._work)
        return self.x

    def smooth_twice(self, rhs: Array) -> None:
        self._smooth_from_zero(rhs)
        kernels.sweep_both_ways(self.level.matrices, self._shifts, rhs, self.x, self._work)

    def _smooth_from_zero(self, rhs: Array) -> None:
        kernels.solve_lower(self.level.matrices, self._shifts, rhs, self.x)
        kernels.continue_backward(self.level.matrices, self._shifts, self.x, self._work)


def _in_single(values: Array, unit: float) -> Array:
    return np.divide(values, unit, out=np.empty(len(values), np.float32))


def _as_pair(both: Sparse) -> Pair:
    size = both.shape[0]
    diagonal = np.flatnonzero(
        both.indices == np.repeat(np.arange(size, dtype=np.int32), np.diff(both.indptr))
    )
    if len(diagonal) != size:
        raise ValueError("multigrid met a singular matrix; use a direct solver")
    indices = both.indptr.view(np.uint32), both.indices.view(np.uint32), diagonal.astype(np.uint32)
    return Pair(*indices, both.data.real.copy(), both.data.imag.copy())


def _dominant_shift(pair: Pair) -> float:
    a, m = pair.a[pair.diagonal], pair.m[pair.diagonal]
    if a.min() < -1e-10 * abs(a).max():
        raise indefinite("a coarse-grid function has negative energy")
    return MASS_DOMINANCE * float(np.max(a / m)) if m.min() > 0 else np.inf


def diagonalise(both: Array) -> tuple[Array, Array, Array]:
    """V and the diagonals of VᵀAV and VᵀMV. Either matrix may be singular."""
    A, M = both.real, both.imag
    weight = abs(np.trace(A) / np.trace(M)) if np.trace(M) and np.trace(A) else 1.0
    try:
        _, vectors = eigh(M, A + weight * M + 1e-14 * np.diag(abs(A.diagonal())))
    except LinAlgError:
        raise indefinite("a coarse-grid function has negative energy") from None
    a, m = (np.sum(vectors * (matrix @ vectors), axis=0) for matrix in (A, M))
    return vectors, np.maximum(abs(a), 1e-15 * (abs(A.diagonal()) @ vectors**2)), abs(m)
