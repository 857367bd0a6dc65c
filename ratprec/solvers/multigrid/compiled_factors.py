"""A sparse Cholesky factorisation whose substitutions take eight vectors for about the price of one."""

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Map, Sparse
from ..direct import symmetric_lu
from ..krylov.vectors import Vectors
from ..pencils.matrices import with_int32
from .triangle_hierarchy import GaussSeidel


class CompiledFactors:
    """If A = L D Lᵀ, symmetric Gauss–Seidel with the lower triangle L D is (D Lᵀ)⁻¹ D (L D)⁻¹ = A⁻¹."""

    def __init__(self, matrix: Sparse) -> None:
        factors, size = symmetric_lu(matrix), matrix.shape[0]
        self._sweep = GaussSeidel(factors.U.T)  # U is D Lᵀ
        self._back = with_int32(sp.csr_array((np.ones(size), factors.perm_c, np.arange(size + 1))))
        self._there = with_int32(self._back.T.tocsr())

    def at(self, vectors: Vectors) -> Map:
        substitute, work = self._sweep.solver(vectors, rough=False), vectors.empty(self._sweep.size)

        def solve(load: Array) -> Array:
            return vectors.multiply(work, self._back, substitute(vectors.multiply(work, self._there, load)))

        return solve
