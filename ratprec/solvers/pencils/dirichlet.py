"""Rows that hold boundary conditions, not equations."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array, Indices, Mask, Sparse
from .matrices import decouple


@dataclass(frozen=True)
class Isolated:
    """Unknowns that are coupled to no other. Each is an eigenvector, so f acts on it as a number."""

    rows: Indices
    eigenvalues: Array
    masses: Array

    @classmethod
    def none(cls) -> "Isolated":
        return cls(np.empty(0, int), np.empty(0), np.empty(0))


def spoiling_rows(A: Sparse, M: Sparse) -> Mask:
    """Identity rows of A that spoil the pencil: their columns remain, or M has nothing there."""
    identity = (np.diff(A.indptr) == 1) & (A.diagonal() != 0)
    if not identity.any() or identity.all():
        return np.zeros_like(identity)
    in_A, in_M = _column_counts(A), _column_counts(M)
    spoiled = (in_A > 1) | (M.diagonal() == 0) | ((np.diff(M.indptr) == 1) & (in_M > 1))
    return identity if (identity & spoiled).any() else np.zeros_like(identity)


def isolated_rows(A: Sparse, M: Sparse) -> Isolated:
    """Rows that were eliminated symmetrically, where their eigenvalue could widen the spectrum.

    Identity rows in A and M have the eigenvalue 1 whatever the units. On a small domain the true
    eigenvalues are many decades away, and each decade would cost poles.
    """
    alone = (np.diff(A.indptr) == 1) & (np.diff(M.indptr) == 1)
    if not alone.any():
        return Isolated.none()
    alone &= (_column_counts(A) == 1) & (_column_counts(M) == 1) & (A.diagonal() != 0)
    if alone.all():
        return Isolated.none()
    quotients = A.diagonal() / M.diagonal()  # Rayleigh quotients, so within the spectrum
    outside = (quotients < quotients[~alone].min()) | (quotients > quotients[~alone].max())
    rows = np.flatnonzero(alone & outside)
    return Isolated(rows, quotients[rows], M.diagonal()[rows])


def neutralise(A: Sparse, M: Sparse, rows: Mask) -> tuple[Sparse, Sparse]:
    """Decouple the rows, and give them an eigenvalue amid the others, which costs no poles."""
    stiffness, mass = (decouple(matrix, rows, np.mean(matrix.diagonal()[~rows])) for matrix in (A, M))
    return stiffness, mass


def _column_counts(matrix: Sparse) -> Indices:
    return np.bincount(matrix.indices, minlength=matrix.shape[1])
