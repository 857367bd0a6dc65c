"""The pencil of a LinearOperator, of which only products are known."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._types import Array, Matrix, Numbers
from .dirichlet import Isolated
from .matrices import real_form, symmetric_part
from .sparse_pencil import LocalPencil, SparsePencil, allowed_asymmetry, as_mass

POWER_STEPS = 6


def make_pencil(A: Matrix, M: Matrix | None, mend: bool = True, dirichlet: bool = True) -> LocalPencil:
    """The pencil of any square A."""
    if isinstance(A, LinearOperator):
        return OperatorPencil(A, M)
    return SparsePencil(A, M, general=True, mend=mend, dirichlet=dirichlet)


class OperatorPencil(LocalPencil):
    """A is not copied. Its norm and its symmetry are estimated from a few products with noise."""

    def __init__(self, A: LinearOperator, M: Matrix | None) -> None:
        if len(A.shape) != 2 or A.shape[0] != A.shape[1] or not A.shape[0]:
            raise ValueError(f"A must be a square matrix, but has shape {A.shape}")
        mass = self.given_mass = as_mass(M, A.shape[0], real=False)
        self._operator, self.is_complex = A, "c" in (np.dtype(A.dtype).kind, mass.dtype.kind)
        self.size = A.shape[0] * (2 if self.is_complex else 1)
        self.constrained, self.isolated = np.zeros(A.shape[0], bool), Isolated.none()
        self._set_mass(
            symmetric_part("M", real_form(mass) if self.is_complex else mass, allowed_asymmetry(M))
        )
        self.diagonal_A = np.zeros(self.size)  # not known
        self.row_norms_A = 2 * self._estimate_norm() * self.diagonal_M
        self.asymmetry = "" if self._seems_symmetric() else "A is not symmetric"

    def A(self, block: Array) -> Array:
        rows = np.ascontiguousarray(block)
        images = np.array([self._operator.matvec(row.copy()) for row in self._in_users_numbers(rows)])
        if not np.isfinite(images).all():
            raise ValueError("A returned entries that are NaN or infinite")
        if np.iscomplexobj(images) and not self.is_complex:
            raise TypeError(f"A has the dtype {self._operator.dtype}, but returned complex numbers")
        if images.dtype in (np.float32, np.complex64):
            raise TypeError("A returned single precision; its products must be in double precision")
        return (
            images.astype(complex if self.is_complex else float, copy=False).view(float).reshape(rows.shape)
        )

    def entries(self) -> Numbers:
        unit_vectors = np.eye(self.unknowns, dtype=complex if self.is_complex else float)
        return self._in_users_numbers(self.A(unit_vectors.view(float))).T

    def shifted(self, shift: float) -> LinearOperator:
        """A + shift M in the user's own numbers, real or complex, with the attribute ``shift``."""
        operator = self._operator + aslinearoperator(shift * self.given_mass)
        operator.shift = shift
        return operator

    def looks_negative(self) -> bool:
        noise = self.noise()
        return bool(self.dot(noise, self.A(noise))[0] < -self.dot(noise, self.row_norms_A * noise)[0] / 20)

    def negate(self) -> None:
        self._operator = -self._operator

    def constant_null_vectors(self) -> Array:
        ones = np.ones((1, self.size))
        return ones[:0] if (abs(self.A(ones)) > 1e-13 * self.row_norms_A).any() else ones

    def _in_users_numbers(self, rows: Array) -> Array:
        return rows.view(complex) if self.is_complex else rows

    def _estimate_norm(self) -> float:
        vector, largest = self.noise(), 0.0
        for _ in range(POWER_STEPS):
            if not (length := self.lumped_norms(vector)[0]):
                break
            vector = self.A(vector / length) / self.diagonal_M
            largest = max(largest, self.lumped_norms(vector)[0])
        return largest

    def _seems_symmetric(self) -> bool:
        """For independent noise x and y, x·Ay - y·Ax is about the Frobenius norm of A - Aᵀ."""
        pair = np.random.default_rng(0).standard_normal((2, self.size))
        images = self.A(pair)
        return bool(abs(pair[0] @ images[1] - pair[1] @ images[0]) <= 1e-13 * np.linalg.norm(images))
