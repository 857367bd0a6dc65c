"""What the algorithms need to know of a pair (A, M), so that they are written once.

Vectors are the rows of two-dimensional NumPy arrays. Under MPI an array holds one rank's part,
and every decision rests on reduced values, so that all ranks take the same branch.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ..._communicator import ONE_PROCESS, Communicator
from ..._errors import Remediable
from ..._types import Array, Interval, Sparse


class Pencil(ABC):
    """A real matrix A and a symmetric positive definite M.

    `Calculus` needs A to be symmetric and positive semidefinite; `GeneralCalculus` does not.
    """

    size: int
    ranks: Communicator = ONE_PROCESS
    first_row: int = 0
    diagonal_A: Array
    diagonal_M: Array
    row_norms_A: Array  # sums of absolute values
    M_is_diagonal: bool
    known_mass_bounds: Interval | None = None
    null_error: float = 0.0  # |A z| / (|A| |z|) for null vectors z of rounded data

    @abstractmethod
    def A(self, block: Array) -> Array: ...

    @abstractmethod
    def M(self, block: Array) -> Array: ...

    @abstractmethod
    def constant_null_vectors(self) -> Array | Sparse:
        """Piecewise constant, M-orthogonal rows that A annihilates."""

    def has_penalty(self) -> bool:
        """See `penalty`. A back end that refuses such matrices itself need not say."""
        return False

    def sum(self, values: Array) -> Array:
        """Add up the ranks' contributions."""
        return self.ranks.sum(values)

    def max(self, local: Array) -> float:
        return float(self.ranks.max(local.max(initial=-np.inf)))

    def agree(self, values: Array) -> Array:
        """The first rank's values, for results that may round differently on other hardware."""
        return values

    def any(self, local: object) -> bool:
        return self.ranks.any(local)

    def dot(self, first: Array, second: Array) -> Array:
        """Row by row."""
        return self.sum(np.einsum("ij,ij->i", first, second))

    def inner(self, first: Array, second: Array) -> float:
        """For blocks of one row."""
        return float(self.dot(first, second)[0])

    def gram(self, first: Array, second: Array) -> Array:
        """All pairs of rows."""
        return self.sum(first @ second.T)

    def norm(self, vector: Array) -> float:
        """The norm in M of one vector."""
        return float(np.sqrt(self.dot(vector[None], self.M(vector[None]))[0]))

    def lumped_norms(self, block: Array) -> Array:
        """Norms in the diagonal of M, which are cheap and equivalent to those in M."""
        return np.sqrt(self.sum(np.einsum("...j,...j,j->...", block, block, self.diagonal_M)))

    def noise(self) -> Array:
        """One vector, uniform in (-1, 1), that is the same however the rows are distributed."""
        generator = np.random.Generator(np.random.PCG64(2406_19339).advance(self.first_row))
        return 2 * generator.random((1, len(self.diagonal_A))) - 1

    @cached_property
    def gershgorin(self) -> float:
        """An upper bound on the spectrum of (A, diagonal of M)."""
        return self.max(self.row_norms_A / self.diagonal_M) or 1.0

    def check_mass_diagonal(self) -> None:
        if self.any(self.diagonal_M <= 0):
            raise ValueError("M is not positive definite: its diagonal has an entry that is not positive")

    def check_diagonals(self) -> None:
        """The quick necessary conditions for definiteness."""
        self.check_mass_diagonal()
        if self.any(self.diagonal_A < 0) and not self.any(self.diagonal_A > 0):
            raise Negative("A is not positive semidefinite: its diagonal is negative")
        if self.any((self.diagonal_A <= 0) & (self.row_norms_A > 0)):
            raise indefinite("its diagonal has an entry that is not positive")


class Indefinite(Remediable, ValueError):
    """A symmetric A has a negative eigenvalue."""


class Negative(Indefinite):
    """A symmetric A has no positive entry on its diagonal."""

    remedy = "did you mean -A?"


def indefinite(evidence: str) -> Indefinite:
    return Indefinite(f"A is indefinite, but must be positive definite or semidefinite: {evidence}")
