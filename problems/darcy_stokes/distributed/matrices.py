"""Between PETSc's distributed objects and each rank's NumPy and SciPy arrays."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Indices, Sparse
from ratprec.petsc._bindings import PETSc


class Holdings(ExitStack):
    """PETSc objects that are destroyed together, in the same order on all ranks."""

    def keep(self, item: Any) -> Any:
        self.callback(item.destroy)
        return item


def joined(values: Any, comm: PETSc.Comm) -> Array:
    """All ranks' numbers, one rank after the other, on every rank."""
    if comm.size == 1:
        return np.asarray(values, dtype=float)
    with Holdings() as held:
        mine = held.keep(PETSc.Vec().createMPI((len(values), None), comm=comm))
        mine.array_w[:] = values
        scatter, whole = map(held.keep, PETSc.Scatter.toAll(mine))
        scatter.scatter(mine, whole)
        return np.array(whole.array_r)


@contextmanager
def failing_together(comm: PETSc.Comm) -> Iterator[None]:
    """Around work that sends no messages. If it fails on one rank, the others raise too, and do not wait."""
    try:
        yield
    except Exception as error:
        joined(list(f"rank {comm.rank}: {error}\n".encode()), comm)
        raise
    if len(messages := joined([], comm)):
        raise ValueError(messages.astype(np.uint8).tobytes().decode().splitlines()[0])


class Numbering:
    """Items with one owner each. PETSc numbers them rank by rank, and within a rank in their order."""

    def __init__(self, owners: Indices, comm: PETSc.Comm) -> None:
        self.owners, self.comm = owners.astype(np.min_scalar_type(comm.size)), comm
        self.own = np.flatnonzero(self.owners == comm.rank)
        self.start = int(np.count_nonzero(self.owners < comm.rank))

    def numbers(self) -> Indices:
        """PETSc's number of each item."""
        numbers = np.empty(len(self.owners), dtype=PETSc.IntType)
        numbers[np.argsort(self.owners, kind="stable")] = np.arange(len(numbers), dtype=PETSc.IntType)
        return numbers

    def whole(self, own_values: Any) -> Array:
        return joined(own_values, self.comm)[self.numbers()]

    def of_columns(self, matrix: Sparse) -> "Numbering":
        """For a matrix with these rows: each column goes to the owner of its largest entry."""
        entries = sp.coo_array(matrix)
        sizes, largest = abs(entries.data), np.zeros(matrix.shape[1])
        np.maximum.at(largest, entries.col, sizes)
        leading, owners = sizes == largest[entries.col], np.zeros(len(largest), dtype=int)
        owners[entries.col[leading]] = self.owners[entries.row[leading]]
        return Numbering(owners, self.comm)


def distribute(matrix: Sparse, rows: Numbering, columns: Numbering | None = None) -> PETSc.Mat:
    """Each rank gives its own rows of ``matrix``; the others are not looked at."""
    return from_rows(sp.csr_array(matrix)[rows.own], rows, columns or rows)


def from_rows(part: Sparse, rows: Numbering, columns: Numbering) -> PETSc.Mat:
    """From each rank's own rows, whose entries may be reordered in place."""
    part = sp.csr_array((part.data, columns.numbers()[part.indices], part.indptr), part.shape)
    part.sum_duplicates()
    sizes = [(len(side.own), len(side.owners)) for side in (rows, columns)]
    starts, indices = (array.astype(PETSc.IntType, copy=False) for array in (part.indptr, part.indices))
    values = part.data.astype(float, copy=False)
    return PETSc.Mat().createAIJ(sizes, csr=(starts, indices, values), comm=rows.comm)


def own_rows(matrix: PETSc.Mat) -> Sparse:
    starts, columns, values = matrix.getValuesCSR()
    return sp.csr_array((values, columns, starts), (len(starts) - 1, matrix.size[1]))


def gathered(matrix: PETSc.Mat) -> Sparse:
    rows = own_rows(matrix)
    lengths, columns, values = (
        joined(part, matrix.comm) for part in (np.diff(rows.indptr), rows.indices, rows.data)
    )
    starts = np.append(0, np.cumsum(lengths)).astype(PETSc.IntType)
    return sp.csr_array((values, columns.astype(PETSc.IntType), starts), matrix.size)


def plus(A: PETSc.Mat, weight: float, B: PETSc.Mat) -> PETSc.Mat:
    total = A.copy()
    total.axpy(weight, B, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    return total


class OnArrays:
    """Products of a Mat, and of its transpose, with this rank's entries."""

    def __init__(self, matrix: PETSc.Mat, held: Holdings) -> None:
        self._matrix = matrix
        self._right, self._left = map(held.keep, matrix.createVecs())

    def times(self, values: Array) -> Array:
        self._right.array_w[:] = values
        self._matrix.mult(self._right, self._left)
        return np.array(self._left.array_r)

    def transpose_times(self, values: Array) -> Array:
        self._left.array_w[:] = values
        self._matrix.multTranspose(self._left, self._right)
        return np.array(self._right.array_r)


class WeightedSum:
    """``matrix`` is A + weight T. A new weight rewrites only the entries that T has."""

    def __init__(self, A: PETSc.Mat, T: PETSc.Mat, held: Holdings) -> None:
        self.matrix, self._T = held.keep(plus(A, 1.0, T)), own_rows(T)
        self._starts, self._columns = (a.astype(PETSc.IntType) for a in (self._T.indptr, self._T.indices))
        self._base, first = np.zeros(self._T.nnz), A.getOwnershipRange()[0]
        for row in np.flatnonzero(np.diff(self._starts)).tolist():
            span = slice(*self._starts[row : row + 2])
            self._base[span] = A.getValues([first + row], self._columns[span]).ravel()

    def weigh(self, weight: float) -> None:
        self.matrix.setValuesCSR(self._starts, self._columns, self._base + weight * self._T.data)
        self.matrix.assemble()
