"""The pencil of two distributed matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array
from ..solvers.pencil import Pencil
from ._bindings import PETSc
from ._ranks import Ranks


class DistributedPencil(Pencil):
    """Checked private copies of A and M. The pattern of ``stiffness`` includes that of ``mass``."""

    def __init__(self, A: Any, M: Any) -> None:
        require_assembled("A", A)
        self.ranks, self.size = Ranks(A.comm), A.size[0]
        self._owned: list[Any] = [self.ranks]
        try:
            self._copy(A, M)
        except Exception:
            self.destroy()
            raise

    def A(self, block: Array) -> Array:
        return self.map_rows(self.stiffness.mult, block)

    def M(self, block: Array) -> Array:
        return block * self.diagonal_M if self.M_is_diagonal else self.map_rows(self.mass.mult, block)

    def map_rows(self, action: Callable[[Any, Any], Any], block: Array) -> Array:
        """Apply ``action(x, y)``, which fills the Vec y, to each row."""
        result = np.empty(block.shape)
        for row, image in zip(block, result, strict=True):
            self._x.array_w[:] = row
            action(self._x, self._y)
            image[:] = self._y.array_r
        return result

    def local_part(self, name: str, vector: Any) -> Array:
        if not isinstance(vector, PETSc.Vec):
            raise TypeError(f"{name} must be a PETSc Vec, not {type(vector).__name__}")
        if self.any(vector.getSizes() != self._x.getSizes()):
            raise ValueError(f"{name} must have the {self.size} rows of A, distributed in the same way")
        if self.any(~np.isfinite(vector.array_r)):
            raise ValueError(f"{name} has entries that are NaN or infinite")
        return vector.array_r[None].copy()

    def constant_null_vectors(self) -> Array:
        ones = np.ones((1, len(self.diagonal_A)))
        return ones[:0] if self.any(abs(self.A(ones)) > 1e-13 * self.row_norms_A) else ones

    def sum(self, values: Array) -> Array:
        return self.ranks.gather(np.asarray(values)).sum(axis=0)

    def max(self, local: Array) -> float:
        return float(self.ranks.gather(np.array([super().max(local)])).max())

    def agree(self, values: Array) -> Array:
        count = int(self.ranks.gather(np.array([float(len(values))]))[0, 0])
        return self.ranks.gather(np.resize(values, count))[0]

    def destroy(self) -> None:
        while self._owned:
            self._owned.pop().destroy()

    def _own(self, item: Any) -> Any:
        self._owned.append(item)
        return item

    def _copy(self, A: Any, M: Any) -> None:
        if self.any(A.getSizes()[0] != A.getSizes()[1]) or not self.size:
            raise ValueError(
                f"A must be square, with rows and columns distributed alike, but has size {A.size}"
            )
        self.stiffness, self.first_row = self._own(as_aij(A)), A.getOwnershipRange()[0]
        self._x, self._y = map(self._own, self.stiffness.createVecs())
        if M is None or isinstance(M, PETSc.Vec):
            diagonal = np.ones(self._x.local_size) if M is None else self.local_part("M", M)[0]
            steps = np.arange(len(diagonal) + 1, dtype=PETSc.IntType)
            csr = steps, steps[:-1] + self.first_row, diagonal
            self.mass = self._own(PETSc.Mat().createAIJ(A.getSizes(), A.block_size, csr=csr, comm=A.comm))
        else:
            require_assembled("M", M)
            if self.any(M.getSizes() != A.getSizes()):
                raise ValueError(
                    f"M must have the size {A.size} of A, distributed in the same way, not {M.size}"
                )
            self.mass = self._own(as_aij(M))
        self.diagonal_A, self.diagonal_M = self._diagonal(self.stiffness), self._diagonal(self.mass)
        self.row_norms_A, row_norms_M = self._inspect("A", self.stiffness), self._inspect("M", self.mass)
        self.M_is_diagonal = not self.any(row_norms_M != abs(self.diagonal_M))
        self.check_diagonals()
        widen_pattern(self.stiffness, self.mass)

    def _diagonal(self, matrix: Any) -> Array:
        matrix.getDiagonal(self._y)
        return self._y.array_r.copy()

    def _inspect(self, name: str, matrix: Any) -> Array:
        """Check a matrix, and return the norms of its rows."""
        starts, _, values = matrix.getValuesCSR()
        if self.any(~np.isfinite(values)):
            raise ValueError(f"{name} has entries that are NaN or infinite")
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        norms = np.bincount(rows, abs(values), len(starts) - 1).astype(float)
        # A random vector reveals any asymmetry, without a transpose that would have to be stored.
        noise = self.noise()
        gap = self.map_rows(matrix.mult, noise) - self.map_rows(matrix.multTranspose, noise)
        if self.any(abs(gap) > 1e-10 * norms + 1e-15 * self.max(norms)):
            raise ValueError(
                f"{name} is not symmetric; apply Dirichlet conditions with zeroRowsColumns, not zeroRows"
            )
        return norms


def require_assembled(name: str, matrix: Any) -> None:
    if not isinstance(matrix, PETSc.Mat):
        raise TypeError(f"{name} must be a PETSc Mat, not {type(matrix).__name__}")
    if not matrix or not matrix.assembled:
        raise ValueError(f"{name} is not assembled")
    if matrix.getType() in ("python", "shell", "schurcomplement"):
        raise TypeError(f"{name} must store its entries, but has type {matrix.getType()}")


def as_aij(matrix: Any) -> Any:
    """A copy. Without its second argument, ``convert`` would work in place."""
    return matrix.copy() if matrix.getType() in ("seqaij", "mpiaij") else matrix.convert("aij", PETSc.Mat())


def widen_pattern(A: Any, M: Any) -> None:
    """Make the pattern of A include that of M. PETSc skips a sum with the factor 0, so zeros are added."""
    zeros = M.duplicate()
    A.axpy(1.0, zeros, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    zeros.destroy()
