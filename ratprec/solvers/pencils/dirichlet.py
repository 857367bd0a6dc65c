"""Rows that hold boundary conditions, not equations. The rules serve SciPy's matrices and PETSc's alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._communicator import ONE_PROCESS, Communicator
from ..._types import Array, Indices, Mask, Sparse
from .matrices import decouple


class Coupling(Protocol):
    """All that the rules ask of a matrix, for each of this rank's rows."""

    @property
    def diagonal(self) -> Array: ...

    @property
    def in_row(self) -> Mask:
        """Whether the row has an entry off the diagonal."""

    @property
    def in_column(self) -> Mask:
        """Whether the column of the same number has one."""


@dataclass(frozen=True)
class Isolated:
    """Unknowns that are coupled to no other. Each is an eigenvector, so f acts on it as a number."""

    rows: Indices
    eigenvalues: Array
    masses: Array

    @classmethod
    def none(cls) -> "Isolated":
        return cls(np.empty(0, int), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class DirichletRules:
    """Which rows the solvers should not see. The columns cost more to look at, so they come last."""

    A: Coupling
    M: Coupling
    ranks: Communicator = ONE_PROCESS

    def spoiling(self) -> Mask:
        """The identity rows of A, if any spoils the pencil: its column remains, or M has nothing there."""
        A, M = self.A, self.M
        identity = ~A.in_row & (A.diagonal != 0)
        if self._are_some_but_not_all(identity):
            spoiled = A.in_column | (M.diagonal == 0) | (~M.in_row & M.in_column)
            if self.ranks.any(identity & spoiled):
                return identity
        return np.zeros_like(identity)

    def isolated(self, among: Mask) -> Isolated:
        """Rows that were eliminated symmetrically, where their eigenvalue could widen the spectrum.

        Identity rows in A and M have the eigenvalue 1 whatever the units. On a small domain the true
        eigenvalues are many decades away, and each decade would cost poles.
        """
        A, M = self.A, self.M
        among = among & (M.diagonal > 0)
        alone = among & ~A.in_row & ~M.in_row & (A.diagonal != 0)
        if not self.ranks.any(alone):
            return Isolated.none()
        alone &= ~A.in_column & ~M.in_column
        # These are Rayleigh quotients, so those of the coupled rows lie within their spectrum.
        quotients = A.diagonal / np.where(among, M.diagonal, 1)
        coupled = quotients[among & ~alone]
        least = -self.ranks.max(-coupled.min(initial=np.inf))
        greatest = self.ranks.max(coupled.max(initial=-np.inf))
        if least > greatest:  # the matrices are diagonal
            return Isolated.none()
        rows = np.flatnonzero(alone & ((quotients < least) | (quotients > greatest)))
        return Isolated(rows, quotients[rows], M.diagonal[rows])

    def _are_some_but_not_all(self, rows: Mask) -> bool:
        return self.ranks.any(rows) and self.ranks.any(~rows)


def neutral_diagonal(diagonal: Array, rows: Mask, ranks: Communicator = ONE_PROCESS) -> Array:
    """The mean of the other rows. In A and M it gives an eigenvalue amid theirs, which costs no poles."""
    total, count = ranks.sum(np.array([diagonal[~rows].sum(), (~rows).sum()]))
    return total / count


def spoiling_rows(A: Sparse, M: Sparse) -> Mask:
    return DirichletRules(_SparseCoupling(A), _SparseCoupling(M)).spoiling()


def isolated_rows(A: Sparse, M: Sparse) -> Isolated:
    return DirichletRules(_SparseCoupling(A), _SparseCoupling(M)).isolated(np.ones(A.shape[0], bool))


def neutralise(A: Sparse, M: Sparse, rows: Mask) -> tuple[Sparse, Sparse]:
    """Decouple the rows, and give them the neutral diagonal."""
    stiffness, mass = (decouple(matrix, rows, neutral_diagonal(matrix.diagonal(), rows)) for matrix in (A, M))
    return stiffness, mass


@dataclass(frozen=True)
class _SparseCoupling:
    """Of a CSR matrix that stores no zeros."""

    matrix: Sparse

    @cached_property
    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    @cached_property
    def in_row(self) -> Mask:
        return np.diff(self.matrix.indptr) > (self.diagonal != 0)

    @cached_property
    def in_column(self) -> Mask:
        return np.bincount(self.matrix.indices, minlength=len(self.diagonal)) > (self.diagonal != 0)
