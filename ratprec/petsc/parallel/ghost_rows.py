"""Sparse rows that travel between ranks, with PETSc's numbers for their columns.

Such a matrix is only stored and sliced: SciPy's products need workspace for every column. PETSc's own
products and submatrices would do the same jobs, but copying to Mats and back costs more than the work.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._types import Indices, Sparse
from ...solvers.pencils.matrices import with_int32
from .._bindings import PETSc
from .collective import Cleanup
from .numbering import Ghosts, Numbering, ranges_of


def numbered(matrix: Sparse, columns: Numbering) -> Sparse:
    """From a column for each local item to PETSc's numbers. It shares the entries."""
    entries = matrix.data, columns.numbers[matrix.indices], matrix.indptr
    return sp.csr_array(entries, (matrix.shape[0], columns.size))


def touched(matrices: Sequence[Sparse], ranges: Indices, comm: PETSc.Comm) -> Numbering:
    """The own items and the others that these columns name, in ascending order."""
    start, stop = ranges[comm.rank : comm.rank + 2]
    before = np.unique(np.concatenate([m.indices[m.indices < start] for m in matrices]))
    after = np.unique(np.concatenate([m.indices[m.indices >= stop] for m in matrices]))
    numbers = np.concatenate([before, np.arange(start, stop), after])
    return Numbering(numbers.astype(PETSc.IntType), ranges, comm)


def among(matrix: Sparse, columns: Numbering) -> Sparse:
    """The reverse of `numbered`, for items in ascending order. Entries in other columns are dropped."""
    numbers, start = columns.numbers, columns.start
    places, values = matrix.indices - (start - int(np.searchsorted(numbers, start))), matrix.data.copy()
    foreign = np.flatnonzero((matrix.indices < start) | (matrix.indices >= start + columns.count))
    places[foreign] = np.searchsorted(numbers, matrix.indices[foreign]).clip(max=len(numbers) - 1)
    values[foreign] *= numbers[places[foreign]] == matrix.indices[foreign]
    result = sp.csr_array((values, places, matrix.indptr.copy()), (matrix.shape[0], len(numbers)))
    result.eliminate_zeros()
    return with_int32(result)


def with_ghost_rows(own: Sparse, rows: Numbering) -> Sparse:
    """A row for each local item, if these are in ascending order. It is collective.

    The entries of all ranks' rows are numbered like items. A rank asks where its ghosts' entries begin
    and end, and then fetches those.
    """
    comm, ranges = rows.comm, ranges_of(own.nnz, rows.comm)
    with Cleanup() as cleanup:
        of_rows, bounds = Ghosts(rows, cleanup), ranges[comm.rank] + own.indptr.astype(int)
        starts, ends = (of_rows.alone(part).astype(int) for part in (bounds[:-1], bounds[1:]))
        indptr = np.append(0, np.cumsum(ends - starts))
        wanted = np.repeat(starts - indptr[:-1], ends - starts) + np.arange(indptr[-1])
        of_entries = Ghosts(Numbering(wanted, ranges, comm), cleanup)
        entries = of_entries.alone(own.data), of_entries.alone(own.indices).astype(own.indices.dtype), indptr
    ghosts = sp.csr_array(entries, (len(starts), own.shape[1]))
    before = np.searchsorted(rows.numbers, rows.start)
    return sp.vstack([ghosts[:before], own, ghosts[before:]], "csr")
