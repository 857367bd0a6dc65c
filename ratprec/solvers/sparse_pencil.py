"""The pencil of two SciPy matrices."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Mask, Sparse
from .matrices import as_matrix, as_numbers, decouple, diagonal_matrix, symmetric_part, with_int32
from .pencil import Pencil


class SparsePencil(Pencil):
    """Checked private copies of A and M.

    ``constrained`` marks Dirichlet rows that had to be decoupled; vectors must vanish there.
    """

    def __init__(self, A: Any, M: Any = None) -> None:
        stiffness = as_matrix("A", A)
        self.size = stiffness.shape[0]
        mass = _as_mass(M, self.size)
        self.constrained = _dirichlet_rows(stiffness, mass)
        if self.constrained.any():
            free = ~self.constrained
            # Any eigenvalue will do for these rows; one inside the spectrum costs no poles.
            typical = [np.mean(matrix.diagonal()[free]) for matrix in (stiffness, mass)]
            stiffness = decouple(stiffness, self.constrained, typical[0])
            mass = decouple(mass, self.constrained, typical[1])
        self.stiffness = symmetric_part("A", stiffness, _precision(A))
        self.mass = mass if M is None else symmetric_part("M", mass, _precision(M))
        self.diagonal_A, self.diagonal_M = self.stiffness.diagonal(), self.mass.diagonal()
        self.row_norms_A = abs(self.stiffness) @ np.ones(self.size)
        self.M_is_diagonal = self.mass.nnz == self.size
        self.check_diagonals()

    def A(self, block: Array) -> Array:
        return (self.stiffness @ block.T).T

    def M(self, block: Array) -> Array:
        return block * self.diagonal_M if self.M_is_diagonal else (self.mass @ block.T).T

    def shifted(self, shift: float) -> Sparse:
        return with_int32(self.stiffness + shift * self.mass)

    @cached_property
    def pattern(self) -> Sparse:
        return abs(self.stiffness) + abs(self.mass)

    def constant_null_vectors(self) -> Sparse:
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self.pattern, directed=False)
        grounded = abs(self.stiffness @ np.ones(self.size)) > 1e-13 * self.row_norms_A
        indicators = sp.csr_array((np.ones(self.size), (labels, np.arange(self.size))), (count, self.size))
        return indicators[np.setdiff1d(np.arange(count), labels[grounded])]


def _as_mass(M: Any, size: int) -> Sparse:
    if M is None:
        return diagonal_matrix(np.ones(size))
    if not sp.issparse(M):
        M = as_numbers("M", M, "a sparse matrix, an array or the vector of its diagonal")
        if M.shape in ((size,), (size, 1), (1, size)):
            M = diagonal_matrix(M.ravel().astype(np.result_type(M, float)))
    if M.shape != (size, size):
        raise ValueError(f"M must have shape ({size}, {size}) like A, or ({size},), not {M.shape}")
    return as_matrix("M", M)


def _precision(matrix: Any) -> float:
    return 1e-5 if getattr(matrix, "dtype", None) == np.float32 else 1e-10


def _dirichlet_rows(A: Sparse, M: Sparse) -> Mask:
    """Identity rows of A that spoil the pencil: their columns remain, or M has nothing there.

    Rows that were eliminated symmetrically make a sound pencil, and are left alone.
    """
    identity = (np.diff(A.indptr) == 1) & (A.diagonal() != 0)
    if not identity.any() or identity.all():
        return np.zeros_like(identity)
    in_A, in_M = (np.bincount(matrix.indices, minlength=len(identity)) for matrix in (A, M))
    spoiled = (in_A > 1) | (M.diagonal() == 0) | ((np.diff(M.indptr) == 1) & (in_M > 1))
    return identity if (identity & spoiled).any() else np.zeros_like(identity)
