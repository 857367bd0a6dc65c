"""The pencil of two distributed matrices."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import ImplicitSchurComplement
from .._types import Array, Indices, Mask
from ..solvers.pencils.dirichlet import DirichletRules, Isolated, neutral_diagonal
from ..solvers.pencils.pencil import Pencil
from ._bindings import PETSc
from ._mass import detach_from_copy
from .parallel.collective import Cleanup, Ranks

MassMatrix: TypeAlias = "PETSc.Mat | PETSc.Vec | None"


class RowCounts(NamedTuple):
    """Over all ranks. The constrained rows include the empty ones."""

    constrained: int
    isolated: int
    empty: int


class _Coupling(NamedTuple):
    """See `dirichlet.Coupling`."""

    diagonal: Array
    in_row: Mask
    in_column: Mask

    @property
    def is_empty(self) -> Mask:
        return ~self.in_row & ~self.in_column & (self.diagonal == 0)


class DistributedPencil(Pencil):
    """Checked private copies of A, or of -A if ``negative``, and M.

    Attributes
    ----------
    stiffness, mass
        The pattern of the first includes that of the second.
    constrained
        Rows on which vectors must vanish: Dirichlet rows that spoil the pencil, and the ``empty`` ones,
        in which neither matrix has an entry, as for a form on a trace.
    isolated
        Rows that are left to the caller.
    split_off
        Both kinds. They were decoupled, and given an eigenvalue amid the others, which costs no poles.
    whole
        A and M as they were, if the constrained rows also make sense as rows of a non-symmetric A.
    is_symmetric
        Whether A is. M must be.
    """

    ranks: Ranks

    def __init__(self, A: PETSc.Mat, M: MassMatrix, negative: bool = False, may_split: bool = True) -> None:
        require_assembled("A", A)
        self._cleanup = Cleanup()
        self.ranks, self.size = Ranks(A.comm, self._cleanup), A.size[0]
        try:
            self._copy(A, M)
            if negative:
                self.stiffness.scale(-1.0)
            self._split_off_boundary(may_split)
            self._inspect()
        except Exception:
            self.destroy()
            raise

    def A(self, block: Array) -> Array:
        return self.map_rows(self.stiffness.mult, block)

    def M(self, block: Array) -> Array:
        return block * self.diagonal_M if self.M_is_diagonal else self.map_rows(self.mass.mult, block)

    def map_rows(self, action: Callable[[PETSc.Vec, PETSc.Vec], object], block: Array) -> Array:
        """Apply ``action(x, y)``, which fills the Vec y, to each row."""
        result = np.empty(block.shape)
        for row, image in zip(block, result, strict=True):
            self._x.array_w[:] = row
            action(self._x, self._y)
            image[:] = self._y.array_r
        return result

    def local_part(self, name: str, vector: PETSc.Vec) -> Array:
        if not isinstance(vector, PETSc.Vec):
            raise TypeError(f"{name} must be a PETSc Vec, not {type(vector).__name__}")
        if self.any(vector.getSizes() != self._x.getSizes()):
            raise ValueError(f"{name} must have the {self.size} rows of A, distributed in the same way")
        if self.any(~np.isfinite(vector.array_r)):
            raise ValueError(f"{name} has entries that are NaN or infinite")
        return vector.array_r[None].copy()

    def constant_null_vectors(self) -> Array:
        ones = np.where(self.split_off, 0.0, 1.0)[None]
        return ones[:0] if self.any(abs(self.A(ones)) > 1e-13 * self.row_norms_A) else ones

    def column_norms(self, matrix: PETSc.Mat) -> Array:
        """Sums of absolute values."""
        starts, columns, values = matrix.getValuesCSR()
        return self._column_sums(starts, columns, abs(values))

    def agree(self, values: Array) -> Array:
        count = int(self.ranks.table(len(values))[0])
        return self.ranks.table(np.resize(values, count))[0]

    def destroy(self) -> None:
        self._cleanup.close()

    def _copy(self, A: PETSc.Mat, M: MassMatrix) -> None:
        if self.any(A.getSizes()[0] != A.getSizes()[1]) or not self.size:
            raise ValueError(
                f"A must be square, with rows and columns distributed alike, but has size {A.size}"
            )
        self.stiffness = self._cleanup.keep(as_aij(A))
        self.first_row = self.stiffness.getOwnershipRange()[0]
        self._x, self._y = map(self._cleanup.keep, self.stiffness.createVecs())
        if M is None or isinstance(M, PETSc.Vec):
            diagonal = np.ones(self._x.local_size) if M is None else self.local_part("M", M)[0]
            self.mass = self._cleanup.keep(_diagonal_matrix(self.stiffness, diagonal))
        else:
            require_assembled("M", M)
            if self.any(M.getSizes() != A.getSizes()):
                raise ValueError(
                    f"M must have the size {A.size} of A, distributed in the same way, not {M.size}"
                )
            self.mass = self._cleanup.keep(as_aij(M))
        for name, matrix in (("A", self.stiffness), ("M", self.mass)):
            if self.any(~np.isfinite(matrix.getValuesCSR()[2])):
                raise ValueError(f"{name} has entries that are NaN or infinite")

    def _split_off_boundary(self, may_split: bool) -> None:
        A, M = self._coupling(self.stiffness), self._coupling(self.mass)
        self.empty = self.constrained = np.zeros(len(A.diagonal), bool)
        self.isolated = Isolated.none()
        self.whole: tuple[PETSc.Mat, PETSc.Mat] | None = None
        if may_split:
            rules = DirichletRules(A, M, self.ranks)
            self.empty = A.is_empty & M.is_empty
            self._constrain(rules.spoiling() | self.empty, M.diagonal)
            # A negative entry stays, for the checks of definiteness to find.
            self.isolated = rules.isolated(among=~self.constrained & (A.diagonal >= 0))
        self.split_off = self.constrained.copy()
        self.split_off[self.isolated.rows] = True
        counts = self.sum(
            np.array([self.constrained.sum(), len(self.isolated.rows), self.empty.sum()], float)
        )
        self.counts = RowCounts(*map(int, counts))
        if self.counts.constrained or self.counts.isolated:
            self._neutralise(self.stiffness, A.diagonal)
            self._neutralise(self.mass, M.diagonal)

    def _constrain(self, rows: Mask, diagonal_M: Array) -> None:
        """If decoupling them neither mends M nor makes A symmetric, they are rows like any other."""
        if not self.any(rows) or not self.any(~rows):
            return
        if self.any(diagonal_M == 0) or not self._is_symmetric(self.mass):
            self.constrained = rows
        elif self._is_symmetric(self.stiffness, among=~rows):
            self.constrained = rows
            self.whole = self._cleanup.keep(self.stiffness.copy()), self._cleanup.keep(self.mass.copy())

    def _neutralise(self, matrix: PETSc.Mat, diagonal: Array) -> None:
        """Unlike zeroRowsColumns, this works if the pattern lacks the diagonal entries."""
        self._x.array_w[:] = ~self.split_off
        matrix.diagonalScale(self._x, self._x)
        add_to_diagonal(matrix, self.split_off * neutral_diagonal(diagonal, self.split_off, self.ranks))

    def _inspect(self) -> None:
        self.diagonal_A, self.diagonal_M = self._diagonal(self.stiffness), self._diagonal(self.mass)
        self.row_norms_A = row_norms(self.stiffness)
        self.M_is_diagonal = not self.any(row_norms(self.mass) != abs(self.diagonal_M))
        if not self._is_symmetric(self.mass):
            raise ValueError("M is not symmetric")
        self.is_symmetric = self._is_symmetric(self.stiffness)
        widen_pattern(self.stiffness, self.mass)
        # In parallel, GAMG can hang if the pattern is not symmetric, if only by stored zeros.
        transpose = self.stiffness.transpose(PETSc.Mat())
        widen_pattern(self.stiffness, transpose)
        transpose.destroy()

    def _is_symmetric(self, matrix: PETSc.Mat, among: Mask | None = None) -> bool:
        """A random vector reveals any asymmetry, without a transpose that would have to be stored.

        As on SciPy, an entry is compared with its two diagonal entries. So neither a penalty nor the units
        of other unknowns can hide it.
        """
        diagonal = abs(self._diagonal(matrix))
        weights = (1.0 if among is None else among) / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        generator = np.random.Generator(np.random.PCG64(0).advance(self.first_row))
        noise = (1 + generator.random((1, len(weights)))) * weights
        gap = self.map_rows(matrix.mult, noise) - self.map_rows(matrix.multTranspose, noise)
        starts, columns, values = matrix.getValuesCSR()
        magnitudes = _from_rows(matrix, starts, columns, abs(values))
        sizes = self.map_rows(magnitudes.mult, noise)
        magnitudes.destroy()
        return not self.any((abs(gap) > 1e-10 * sizes) & (weights > 0))

    def _coupling(self, matrix: PETSc.Mat) -> _Coupling:
        """By the values, since PETSc keeps the entries that it has zeroed."""
        starts, columns, values = matrix.getValuesCSR()
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        couples = ((columns != rows + self.first_row) & (values != 0)).astype(float)
        in_row = np.bincount(rows, couples, len(starts) - 1) > 0
        return _Coupling(self._diagonal(matrix), in_row, self._column_sums(starts, columns, couples) > 0)

    def _column_sums(self, starts: Indices, columns: Indices, values: Array) -> Array:
        matrix = _from_rows(self.stiffness, starts, columns, values)
        sums = self.map_rows(matrix.multTranspose, np.ones((1, len(starts) - 1)))[0]
        matrix.destroy()
        return sums

    def _diagonal(self, matrix: PETSc.Mat) -> Array:
        matrix.getDiagonal(self._y)
        return self._y.array_r.copy()


def require_assembled(name: str, matrix: PETSc.Mat) -> None:
    if not isinstance(matrix, PETSc.Mat):
        raise TypeError(f"{name} must be a PETSc Mat, not {type(matrix).__name__}")
    if not matrix or not matrix.assembled:
        raise ValueError(f"{name} is not assembled; call its assemble()")
    if matrix.getType() in ("python", "shell", "schurcomplement"):
        kind = ImplicitSchurComplement if matrix.getType() == "schurcomplement" else TypeError
        raise kind(f"{name} must store its entries, but has type {matrix.getType()}")


def as_aij(matrix: PETSc.Mat) -> PETSc.Mat:
    """A copy. Without its second argument, ``convert`` would work in place."""
    copy = matrix.copy() if matrix.getType() in ("seqaij", "mpiaij") else matrix.convert("aij", PETSc.Mat())
    detach_from_copy(copy)
    return copy


def row_norms(matrix: PETSc.Mat) -> Array:
    """Sums of absolute values."""
    starts, _, values = matrix.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    return np.bincount(rows, abs(values), len(starts) - 1).astype(float)


def widen_pattern(A: PETSc.Mat, M: PETSc.Mat) -> None:
    """Make the pattern of A include that of M. PETSc skips a sum with the factor 0, so zeros are added."""
    zeros = M.duplicate()
    A.axpy(1.0, zeros, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    zeros.destroy()


def add_to_diagonal(matrix: PETSc.Mat, values: Array) -> None:
    """Whether or not the pattern has room for them."""
    addition = _diagonal_matrix(matrix, values)
    matrix.axpy(1.0, addition, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    addition.destroy()


def _diagonal_matrix(like: PETSc.Mat, diagonal: Array) -> PETSc.Mat:
    steps = np.arange(len(diagonal) + 1, dtype=PETSc.IntType)
    return _from_rows(like, steps, steps[:-1] + like.getOwnershipRange()[0], diagonal)


def _from_rows(like: PETSc.Mat, starts: Indices, columns: Indices, values: Array) -> PETSc.Mat:
    return PETSc.Mat().createAIJ(
        like.getSizes(), like.block_size, csr=(starts, columns, values), comm=like.comm
    )
