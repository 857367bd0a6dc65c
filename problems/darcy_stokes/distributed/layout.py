"""From matrices that every rank has to distributed ones."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec._types import Indices, Sparse
from ratprec.petsc._bindings import PETSc


def row_starts(size: int) -> Indices:
    """Where each rank's rows begin, and where the last one's end."""
    ranks = PETSc.COMM_WORLD.size
    return size * np.arange(ranks + 1) // ranks


def own_rows(size: int) -> slice:
    starts, rank = row_starts(size), PETSc.COMM_WORLD.rank
    return slice(int(starts[rank]), int(starts[rank + 1]))


def distribute(matrix: Sparse) -> Any:
    spans = [own_rows(size) for size in matrix.shape]
    part = sp.csr_array(matrix)[spans[0]]
    part.sort_indices()
    sizes = [(span.stop - span.start, size) for span, size in zip(spans, matrix.shape, strict=True)]
    csr = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data.astype(float)
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=PETSc.COMM_WORLD)


class WeightedSum:
    """``matrix`` is A + weight T. Changing the weight changes its entries in place."""

    def __init__(self, A: Sparse, T: Sparse) -> None:
        both = sp.csr_array(A + 1j * T)
        self._A = distribute(sp.csr_array((both.data.real.copy(), both.indices, both.indptr), both.shape))
        self._T, self.matrix = distribute(T), self._A.copy()

    def weigh(self, weight: float) -> None:
        self._A.copy(self.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self.matrix.axpy(weight, self._T, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
