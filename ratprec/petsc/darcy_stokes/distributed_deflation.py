"""The constant pressures of `preconditioner.deflation`, from distributed constraints."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._types import Array, Map, Sparse
from .._bindings import PETSc
from ..parallel.collective import Cleanup, Ranks
from ..parallel.mats import OnArrays, own_rows


class DistributedConstants:
    """Each connected region's constant, on its pressure and on the multiplier. ``sizes`` are this rank's."""

    def __init__(self, constraints: PETSc.Mat, sizes: tuple[int, ...], cleanup: Cleanup) -> None:
        self._ranks, self._constraints = Ranks(constraints.comm, cleanup), OnArrays(constraints, cleanup)
        rows = abs(own_rows(constraints))
        rows.eliminate_zeros()
        # Each rank's columns are its Stokes velocities, then its Darcy fluxes.
        counts = self._ranks.table(np.array(sizes[:2], dtype=float)).ravel()
        side_of_entry = np.searchsorted(np.cumsum(counts), rows.indices, side="right") % 2
        field_of_row = np.repeat([0, 1, 2], sizes[2:])
        parts = []
        for side in (0, 1):
            part = sp.csr_array((1.0 * (side_of_entry == side), rows.indices, rows.indptr), rows.shape)
            chosen = np.flatnonzero(field_of_row != 1 - side)
            labels = _components(part[chosen], constraints)
            known = np.unique(Ranks(constraints.comm).all_gather(np.unique(labels)))
            entries = np.ones(len(chosen)), (chosen, np.searchsorted(known, labels))
            parts.append(sp.csc_array(entries, (rows.shape[0], len(known))))
        modes = sp.csc_array(sp.hstack(parts))
        terms = self._ranks.sum(modes.T @ rows.sum(axis=1))
        forces = np.array([abs(self._force(modes, k)).sum() for k in range(modes.shape[1])])
        self._modes = modes[:, self._ranks.sum(forces) > 1e-11 * terms]

    def solver(self, velocity_inverse: Map) -> Map:
        """The inverse of the Schur complement on the modes."""
        modes, count = self._modes, self._modes.shape[1]
        if not count:
            return np.zeros_like
        responses = (self._constraints.times(velocity_inverse(self._force(modes, k))) for k in range(count))
        energy = self._ranks.sum(np.array([modes.T @ response for response in responses]))
        scales = np.outer(*[energy.diagonal() ** -0.5] * 2)
        inverse = scales * np.linalg.pinv(scales * energy, 1e-12, hermitian=True)
        return lambda load: modes @ (inverse @ self._ranks.sum(modes.T @ load))

    def _force(self, modes: Sparse, k: int) -> Array:
        return self._constraints.transpose_times(modes[:, [k]].toarray().ravel())


def _components(rows: Sparse, matrix: PETSc.Mat) -> Array:
    """One label for each set of rows that the columns connect, across all ranks.

    Each rank labels its own sets. Sets that share a column then take the larger label, until none changes.
    """
    rows.eliminate_zeros()
    columns, places = np.unique(rows.indices, return_inverse=True)
    count = rows.shape[0]
    links = sp.coo_array(
        (rows.data, (np.repeat(np.arange(count), np.diff(rows.indptr)), count + places)),
        (count + len(columns),) * 2,
    )
    sets = connected_components(links, directed=False)[1]
    labels = np.arange(sets.max(initial=-1) + 1.0) + matrix.getOwnershipRange()[0]
    with Cleanup() as cleanup:
        shared, seen = (
            cleanup.keep(matrix.createVecRight()),
            cleanup.keep(PETSc.Vec().createSeq(len(columns))),
        )
        wanted = cleanup.keep(PETSc.IS().createGeneral(columns.astype(PETSc.IntType), comm=PETSc.COMM_SELF))
        scatter = cleanup.keep(PETSc.Scatter().create(shared, wanted, seen, None))
        shared.set(0)
        while True:
            before = labels.copy()
            seen.array_w[:] = labels[sets[count:]]
            scatter.scatter(seen, shared, PETSc.InsertMode.MAX_VALUES, PETSc.ScatterMode.REVERSE)
            scatter.scatter(shared, seen)
            np.maximum.at(labels, sets[count:], seen.array_r)
            if not Ranks(matrix.comm).all_gather([(labels != before).any()]).any():
                return labels[sets[:count]]
