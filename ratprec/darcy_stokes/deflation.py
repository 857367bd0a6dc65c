"""Constant pressures, for blocks that come without a flow network.

A constant pressure in one region is felt only at its openings and by the other region. If there is
no opening, or a narrow one, it can be nearly in the kernel and stalls MINRES (Hu, Kuchta, Mardal and
Wang, arXiv:2503.19261). Solving exactly for these modes mends that, at one velocity solve for each.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._communicator import ONE_PROCESS, Communicator
from .._types import Array, Indices, Map, Sparse
from ..solvers.multigrid.graph import Graph


class ConstantModes:
    """Each connected region's constant, on its pressure and on the multiplier.

    On several ranks, ``constraints`` multiplies this rank's entries, and ``sizes`` counts these by field.
    """

    ranks: Communicator = ONE_PROCESS

    def __init__(self, constraints: Sparse, sizes: Sequence[int], own_rows: Sparse | None = None) -> None:
        self._constraints, ranks = constraints, self.ranks
        rows = abs(sp.csr_array(constraints if own_rows is None else own_rows))
        # Each rank's columns are its Stokes velocities, then its Darcy fluxes.
        side_of_entry = (
            np.searchsorted(np.cumsum(ranks.all_gather(sizes[:2])), rows.indices, side="right") % 2
        )
        parts = []
        for side in (0, 1):
            part = sp.csr_array(
                (rows.data * (side_of_entry == side), rows.indices, rows.indptr), rows.shape, copy=True
            )
            part.eliminate_zeros()
            labels = self._connected_rows(part)
            members, count = np.flatnonzero(labels), int(ranks.max(labels.max(initial=0)))
            parts.append(
                sp.csc_array((np.ones(len(members)), (members, labels[members] - 1)), (len(labels), count))
            )
        modes = sp.csc_array(sp.hstack(parts))
        terms = ranks.sum(modes.T @ rows.sum(axis=1))
        self._modes = modes[:, terms > 0]
        forces = ranks.sum(np.array([abs(self._force(k)).sum() for k in range(self._modes.shape[1])]))
        self._modes = self._modes[:, forces > 1e-11 * terms[terms > 0]]

    def solver(self, velocity_inverse: Map) -> Map:
        """The inverse of the Schur complement on the modes."""
        count = self._modes.shape[1]
        if not count:
            return np.zeros_like
        responses = (self._constraints @ velocity_inverse(self._force(k)) for k in range(count))
        energy = self.ranks.sum(np.array([self._modes.T @ response for response in responses]))
        scales = np.outer(*[energy.diagonal() ** -0.5] * 2)
        return partial(self._solve, scales * np.linalg.pinv(scales * energy, 1e-12, hermitian=True))

    def _solve(self, inverse: Array, load: Array) -> Array:
        return self._modes @ (inverse @ self.ranks.sum(self._modes.T @ load))

    def _force(self, mode: int) -> Array:
        return self._constraints.T @ self._modes[:, [mode]].toarray().ravel()

    def _connected_rows(self, rows: Sparse) -> Indices:
        """A positive label for each set of rows that their columns connect, and 0 for an empty row."""
        return Graph(rows.shape[0]).bodies(sp.csr_array(rows @ rows.T))
