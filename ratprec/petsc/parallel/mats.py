"""Between PETSc's distributed objects and each rank's NumPy and SciPy arrays."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Map, Sparse
from ...solvers.pencils.matrices import with_int32
from .._bindings import PETSc
from .._mat import print_lines
from .._pencil import widen_pattern
from .collective import Cleanup, Gatherer, Ranks
from .ghost_rows import numbered
from .numbering import Numbering


def distribute(matrix: Sparse, rows: Numbering, columns: Numbering | None = None) -> PETSc.Mat:
    """From a matrix on the local items. Each rank gives its own rows; the others are not looked at."""
    return from_rows(sp.csr_array(matrix)[rows.is_own], rows, columns or rows)


def from_rows(part: Sparse, rows: Numbering, columns: Numbering) -> PETSc.Mat:
    """From each rank's own rows, whose entries may be reordered in place."""
    part = numbered(part, columns)
    part.sum_duplicates()
    sizes = [(side.count, side.size) for side in (rows, columns)]
    starts, indices = (array.astype(PETSc.IntType, copy=False) for array in (part.indptr, part.indices))
    values = part.data.astype(float, copy=False)
    return PETSc.Mat().createAIJ(sizes, csr=(starts, indices, values), comm=rows.comm)


def own_rows(matrix: PETSc.Mat) -> Sparse:
    starts, columns, values = matrix.getValuesCSR()
    return sp.csr_array((values, columns, starts), (len(starts) - 1, matrix.size[1]))


def gathered(matrix: PETSc.Mat) -> Sparse:
    rows = own_rows(matrix)
    lengths, columns, values = (
        Ranks(matrix.comm).all_gather(part) for part in (np.diff(rows.indptr), rows.indices, rows.data)
    )
    starts = np.append(0, np.cumsum(lengths)).astype(PETSc.IntType)
    return sp.csr_array((values, columns.astype(PETSc.IntType), starts), matrix.size)


def plus(A: PETSc.Mat, weight: float, B: PETSc.Mat) -> PETSc.Mat:
    total = A.copy()
    total.axpy(weight, B, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    return total


def set_python(pc: PETSc.PC, context: object) -> None:
    pc.setType("python")
    pc.setPythonContext(context)


def set_map(pc: PETSc.PC, function: Map, description: str) -> None:
    """Make the PC apply a function of this rank's entries."""
    set_python(pc, _MapContext(function, description))


class _MapContext:
    def __init__(self, function: Map, description: str) -> None:
        self._function, self._description = function, description

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(np.array(x.array_r))

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        print_lines(viewer, [self._description])


class OnArrays:
    """Products of a Mat, and of its transpose, with this rank's entries."""

    def __init__(self, matrix: PETSc.Mat, cleanup: Cleanup) -> None:
        self._matrix = matrix
        self._right, self._left = map(cleanup.keep, matrix.createVecs())

    @property
    def T(self) -> "_Transpose":
        return _Transpose(self)

    def __matmul__(self, values: Array) -> Array:
        return self.times(values)

    def times(self, values: Array) -> Array:
        self._right.array_w[:] = values
        self._matrix.mult(self._right, self._left)
        return np.array(self._left.array_r)

    def transpose_times(self, values: Array) -> Array:
        self._left.array_w[:] = values
        self._matrix.multTranspose(self._left, self._right)
        return np.array(self._right.array_r)


@dataclass(frozen=True)
class _Transpose:
    matrix: OnArrays

    def __matmul__(self, values: Array) -> Array:
        return self.matrix.transpose_times(values)


class WeightedSum:
    """``matrix`` is A + weight T. A new weight rewrites only the entries that T has.

    It is A itself, whose values stay as they are until the first `weigh`.
    """

    def __init__(self, A: PETSc.Mat, T: PETSc.Mat) -> None:
        self.matrix, self._T, first = A, own_rows(T), A.getOwnershipRange()[0]
        self._starts, self._columns = (a.astype(PETSc.IntType) for a in (self._T.indptr, self._T.indices))
        self._base, has_room = np.zeros(self._T.nnz), True
        for row in np.flatnonzero(np.diff(self._starts)).tolist():
            span = slice(*self._starts[row : row + 2])
            self._base[span] = A.getValues([first + row], self._columns[span]).ravel()
            has_room &= set(self._columns[span].tolist()) <= set(A.getRow(first + row)[0].tolist())
        if not Ranks(A.comm).all_gather([has_room]).all():
            near_null_space = A.getNearNullSpace()
            widen_pattern(A, T)
            if near_null_space:
                A.setNearNullSpace(near_null_space)

    def weigh(self, weight: float) -> None:
        self.matrix.setValuesCSR(self._starts, self._columns, self._base + weight * self._T.data)
        self.matrix.assemble()


@dataclass(frozen=True, eq=False)
class OwnRows:
    """A rank's rows of a matrix. Its own columns come first, and then the ``ghosts`` of other ranks.

    Unlike a Mat, it multiplies in long double too, which the residual needs near the limit of rounding.
    """

    rows: Sparse
    vector: PETSc.Vec
    ghosts: Gatherer

    @classmethod
    def of(cls, rows: Sparse, columns: Numbering) -> "OwnRows":
        count, numbers = columns.count, columns.numbers[rows.indices]
        is_ghost = ~columns.is_own[rows.indices]
        ghosts, places = np.unique(numbers[is_ghost], return_inverse=True)
        numbers -= columns.start
        numbers[is_ghost] = count + places
        local = sp.csr_array((rows.data, numbers, rows.indptr), (rows.shape[0], count + len(ghosts)))
        local.sort_indices()
        vector = PETSc.Vec().createMPI((count, None), comm=columns.comm)
        return cls(with_int32(local), vector, Gatherer(vector, ghosts))

    def __matmul__(self, values: Array) -> Array:
        ghosts = self._ghosts_of(values)
        if values.dtype != float:
            ghosts = ghosts.astype(values.dtype) + self._ghosts_of(values - values.astype(float))
        return self.rows @ np.concatenate([values, ghosts])

    def __abs__(self) -> "OwnRows":
        return replace(self, rows=abs(self.rows))

    def power(self, exponent: int) -> "OwnRows":
        return replace(self, rows=self.rows.power(exponent))

    def diagonal(self) -> Array:
        return self.rows.diagonal()

    def _ghosts_of(self, values: Array) -> Array:
        self.vector.array_w[:] = values
        return self.ghosts(self.vector)
