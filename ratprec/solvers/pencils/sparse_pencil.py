"""The pencil of two SciPy matrices."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._log import logger
from ..._types import Array, Mask, Matrix, Numbers, Sparse
from .dirichlet import Isolated, isolated_rows, neutralise, spoiling_rows
from .matrices import (
    NotSymmetric,
    as_matrix,
    as_numbers,
    diagonal_matrix,
    real_form,
    symmetric_part,
    with_int32,
)
from .penalty import has_penalty_rows
from .pencil import Pencil
from .rounded import precision_of, restore_row_sums


class LocalPencil(Pencil):
    """A pencil in one process, whose M is a sparse matrix.

    Attributes
    ----------
    is_complex
        The matrices are the real forms of complex ones, and ``size`` is twice the user's.
    asymmetry
        Evidence that A is not symmetric, or "" if it is.
    constrained
        Dirichlet rows that had to be decoupled; vectors must vanish there.
    needs_constraints
        M is no mass matrix on those rows, so the pencil has no meaning unless they are decoupled.
    isolated
        Rows that were split off, and are left to the caller.
    precision
        The relative rounding error that the entries of A show, or 0.
    given_mass
        M as the user gave it.
    """

    mass: Sparse
    given_mass: Sparse
    is_complex: bool
    asymmetry: str
    constrained: Mask
    needs_constraints = False
    precision = 0.0
    isolated: Isolated

    @property
    def unknowns(self) -> int:
        """The length of the user's vectors."""
        return self.size // 2 if self.is_complex else self.size

    def M(self, block: Array) -> Array:
        return block * self.diagonal_M if self.M_is_diagonal else (self.mass @ block.T).T

    def as_given(self, matrix: Sparse) -> Numbers:
        """A matrix of this pencil as a full array, which is complex again if the user's was."""
        if not self.is_complex:
            return matrix.toarray()
        real_rows = matrix[::2].toarray()
        return real_rows[:, ::2] - 1j * real_rows[:, 1::2]

    @abstractmethod
    def entries(self) -> Numbers:
        """A as a full array, which is complex if the user's A or M is."""

    @abstractmethod
    def shifted(self, shift: float) -> Sparse:
        """A + shift M."""

    @abstractmethod
    def looks_negative(self) -> bool:
        """Whether the spectrum seems to lie mostly in the left half-plane."""

    @abstractmethod
    def negate(self) -> None:
        """Replace A by -A."""

    def _set_mass(self, mass: Sparse) -> None:
        self.mass, self.diagonal_M = mass, mass.diagonal()
        self.M_is_diagonal = mass.nnz == self.size
        self.check_mass_diagonal()


class SparsePencil(LocalPencil):
    """Checked private copies of A and M.

    A must be real and symmetric, with no negative diagonal entry, unless it may be ``general``; only
    then are isolated rows split off.
    With ``mend``, a rounded Laplacian gets its zero row sums back. Without ``dirichlet``, identity
    rows whose columns remain are rows like any other.
    """

    def __init__(
        self,
        A: Matrix,
        M: Matrix | None = None,
        *,
        general: bool = False,
        mend: bool = False,
        dirichlet: bool = True,
    ) -> None:
        stiffness = as_matrix("A", A, real=not general)
        mass = self.given_mass = as_mass(M, stiffness.shape[0], real=not general)
        self.is_complex = "c" in (stiffness.dtype.kind, mass.dtype.kind)
        self.constrained = spoiling_rows(stiffness, mass) & dirichlet
        self.needs_constraints = bool(self.constrained.any()) and not _is_sound(mass, M)
        if self.constrained.any():
            decoupled = neutralise(stiffness, mass, self.constrained)
            if self.needs_constraints or _is_sound(decoupled[0], A):
                stiffness, mass = decoupled
            else:
                self.constrained[:] = False
        if self.is_complex:
            stiffness, mass = real_form(stiffness), real_form(mass)
        self.size, self.asymmetry = stiffness.shape[0], ""
        self.precision = precision_of(stiffness) if mend else 0.0
        try:
            stiffness = symmetric_part("A", stiffness, allowed_asymmetry(A))
        except NotSymmetric as error:
            if not general:
                raise
            self.asymmetry = "A is not Hermitian" if self.is_complex else str(error)
        self._set_mass(mass if M is None else symmetric_part("M", mass, allowed_asymmetry(M)))

        if self.precision:
            stiffness = restore_row_sums(stiffness, self.precision)
        self.isolated = isolated_rows(stiffness, self.mass) if general else Isolated.none()
        if len(self.isolated.rows):
            logger.info("%d uncoupled rows are split off", len(self.isolated.rows))
            stiffness, mass = neutralise(stiffness, self.mass, np.isin(range(self.size), self.isolated.rows))
            self._set_mass(mass)
        self.stiffness, self.diagonal_A = stiffness, stiffness.diagonal()
        self.row_norms_A = abs(stiffness) @ np.ones(self.size)
        if not general:
            self.check_diagonals()

    def A(self, block: Array) -> Array:
        return (self.stiffness @ block.T).T

    def entries(self) -> Numbers:
        return self.as_given(self.stiffness)

    def has_penalty(self) -> bool:
        # The rows alone rule out most matrices, at no cost.
        if not has_penalty_rows(self, self.row_norms_A):
            return False
        return has_penalty_rows(self, np.ones(self.size) @ abs(self.stiffness))

    def shifted(self, shift: float) -> Sparse:
        return with_int32(self.stiffness + shift * self.mass)

    def looks_negative(self) -> bool:
        return bool(self.diagonal_A.sum() < -self.row_norms_A.sum() / 10)

    def negate(self) -> None:
        self.stiffness, self.diagonal_A = -self.stiffness, -self.diagonal_A
        self.isolated = replace(self.isolated, eigenvalues=-self.isolated.eigenvalues)

    @cached_property
    def pattern(self) -> Sparse:
        """A symmetric matrix with an entry wherever A or M has one."""
        pattern = abs(self.stiffness) + abs(self.mass)
        return with_int32((pattern + pattern.T).tocsr()) if self.asymmetry else pattern

    def constant_null_vectors(self) -> Sparse:
        from scipy.sparse.csgraph import connected_components

        grounded = abs(self.stiffness @ np.ones(self.size)) > 1e-13 * self.row_norms_A
        count, labels = connected_components(self.pattern, directed=False)
        indicators = sp.csr_array((np.ones(self.size), (labels, np.arange(self.size))), (count, self.size))
        return indicators[np.setdiff1d(np.arange(count), labels[grounded])]


def as_mass(M: Any, size: int, real: bool) -> Sparse:
    if M is None:
        return diagonal_matrix(np.ones(size))
    if not sp.issparse(M):
        M = as_numbers("M", M, "a sparse matrix, an array or the vector of its diagonal")
        if M.shape in ((size,), (size, 1), (1, size)):
            M = diagonal_matrix(M.ravel().astype(np.result_type(M, float)))
    if M.shape != (size, size):
        raise ValueError(f"M must have shape ({size}, {size}) like A, or ({size},), not {M.shape}")
    return as_matrix("M", M, real=real)


def allowed_asymmetry(given: object) -> float:
    """What assembly in the precision of the user's matrix can leave."""
    return 1e-5 if getattr(given, "dtype", None) in (np.float32, np.complex64) else 1e-10


def _is_sound(matrix: Sparse, given: object) -> bool:
    """Whether the matrix is Hermitian, and has no empty row."""
    diagonal = matrix.diagonal()
    scales = diagonal_matrix(np.where(diagonal == 0, 1, abs(diagonal)) ** -0.5)
    gap = abs(scales @ (matrix - matrix.conj().T) @ scales).max()
    return bool(gap <= allowed_asymmetry(given) and np.diff(matrix.indptr).all())
