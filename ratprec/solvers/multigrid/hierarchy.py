"""One multigrid hierarchy for all matrices A + bM."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, eigh

from ..._types import Array, Map, Sparse
from ..pencils.matrices import with_int32
from ..pencils.pencil import indefinite
from . import kernels, lanes
from .coarsening import COARSEST
from .kernels import Pair, Transfer

# Gauss–Seidel needs no coarser level where b M outweighs A on the diagonal by this factor.
MASS_DOMINANCE = 1.0


class Level(NamedTuple):
    matrices: Pair
    prolongation: Transfer | None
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
        self.levels: list[Level] = []
        # As one complex matrix, the two share a pattern and their products cost one pass.
        both = with_int32((A + 1j * M).tocsr())
        scale = A.diagonal().max() or 1.0  # PyAMG has absolute thresholds
        while True:
            both.sort_indices()
            pair = _as_pair(both)
            if isinstance(coarsen, list):
                P = coarsen[len(self.levels)] if len(self.levels) < len(coarsen) else None
            else:
                P = coarsen(_real_part(both, scale)) if both.shape[0] > COARSEST else None
                if P is not None and P.shape[1] > 0.9 * P.shape[0]:
                    P = None
            self.levels.append(Level(pair, None if P is None else as_transfer(P), _dominant_shift(pair)))
            if P is None:
                break
            both = with_int32(P.T.tocsr() @ (both @ P))
        self._coarsest = diagonalise(both.toarray()) if both.shape[0] <= 10 * COARSEST else None

    @cached_property
    def rounded(self) -> tuple["Hierarchy", float]:
        """The same in single precision, scaled to entries near 1; and the factor for its shifts."""
        finest = self.levels[0].matrices
        unit_a, unit_m = (float(abs(values).max()) or 1.0 for values in (finest.a, finest.m))
        factor, twin = unit_m / unit_a, copy.copy(self)
        twin.levels = [
            Level(
                pair._replace(a=(pair.a / unit_a).astype(np.float32), m=(pair.m / unit_m).astype(np.float32)),
                None if P is None else P._replace(weights=P.weights.astype(np.float32)),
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

    def approximate_inverse(self, shift: float) -> Map:
        """One V-cycle on a vector, or on the eight columns of an array."""

        def apply(rhs: Array) -> Array:
            x = lanes.empty(len(rhs), rhs[0].size)
            Cycle(self, np.full((1, *rhs.shape[1:]), float(shift)))(np.ascontiguousarray(rhs, dtype=float), x)
            return x

        return apply


class Cycle:
    """The V-cycle with symmetric Gauss–Seidel for some shifts. It owns scratch space: one per thread."""

    def __init__(self, hierarchy: Hierarchy, shifts: Array) -> None:
        self._hierarchy, self._shifts = hierarchy, shifts
        levels, width = hierarchy.levels, shifts.size
        enough = (depth for depth, level in enumerate(levels) if shifts.min() >= level.dominant_shift)
        coarse = levels[1 : next(enough, len(levels)) + 1]
        self._scratch = [[lanes.empty(level.size, width, shifts.dtype) for _ in range(2)] for level in coarse]

    def __call__(self, rhs: Array, x: Array, depth: int = 0) -> None:
        level, shifts = self._hierarchy.levels[depth], self._shifts
        if level.prolongation is None and self._hierarchy.solve_coarsest(shifts, rhs, x):
            return
        kernels.sweep_forward(level.matrices, shifts, rhs, x, True)
        kernels.sweep_backward(level.matrices, shifts, rhs, x)
        if depth < len(self._scratch):
            coarse_rhs, correction = self._scratch[depth]
            coarse_rhs.fill(0)
            kernels.restrict_residual(level.matrices, shifts, rhs, x, level.prolongation, coarse_rhs)
            self(coarse_rhs, correction, depth + 1)
            kernels.prolong(level.prolongation, correction, x)
        kernels.sweep_forward(level.matrices, shifts, rhs, x, False)
        kernels.sweep_backward(level.matrices, shifts, rhs, x)


def _as_pair(both: Sparse) -> Pair:
    size = both.shape[0]
    diagonal = np.flatnonzero(
        both.indices == np.repeat(np.arange(size, dtype=np.int32), np.diff(both.indptr))
    )
    if len(diagonal) != size:
        raise ValueError("multigrid met a singular matrix; use a direct solver")
    indices = both.indptr.view(np.uint32), both.indices.view(np.uint32), diagonal.astype(np.uint32)
    return Pair(*indices, both.data.real.copy(), both.data.imag.copy())


def as_transfer(P: Sparse) -> Transfer:
    return Transfer(P.indptr.astype(np.uint32), P.indices.astype(np.uint32), P.data)


def _real_part(both: Sparse, scale: float) -> Sparse:
    A = sp.csr_array((both.data.real / scale, both.indices.copy(), both.indptr.copy()), both.shape)
    A.eliminate_zeros()
    return A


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
