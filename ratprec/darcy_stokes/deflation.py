"""Constant pressures, for blocks that come without a flow network.

A constant pressure in one region is felt only at its openings and by the other region. If there is
no opening, or a narrow one, it can be nearly in the kernel and stalls MINRES (Hu, Kuchta, Mardal and
Wang, arXiv:2503.19261). Solving exactly for these modes mends that, at one velocity solve for each.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._types import Array, Indices, Map, Sparse


class ConstantModes:
    """Each connected region's constant, on its pressure and on the multiplier."""

    def __init__(self, constraints: Sparse, sizes: tuple[int, ...]) -> None:
        stokes, darcy, multiplier = np.split(np.arange(constraints.shape[0]), np.cumsum(sizes[2:4]))
        sides = (constraints[:, : sizes[0]], stokes), (constraints[:, sizes[0] :], darcy)
        modes = sp.hstack([_constants(part, np.append(rows, multiplier)) for part, rows in sides], "csc")
        is_felt = abs(constraints.T @ modes).sum(axis=0) > 1e-11 * (abs(constraints).T @ modes).sum(axis=0)
        self._modes = modes[:, is_felt]
        self._forces = sp.csc_array(constraints.T @ self._modes)

    def solver(self, velocity_inverse: Map) -> "_CoarseSolve":
        """The inverse of the Schur complement on the modes."""
        count = self._forces.shape[1]
        forces = (self._forces[:, [k]].toarray().ravel() for k in range(count))
        energy = np.array([self._forces.T @ velocity_inverse(force) for force in forces]).reshape(
            count, count
        )
        scales = np.outer(*[energy.diagonal() ** -0.5] * 2)
        return _CoarseSolve(self._modes, scales * np.linalg.pinv(scales * energy, 1e-12, hermitian=True))


@dataclass(frozen=True, eq=False)
class _CoarseSolve:
    modes: Sparse
    inverse: Array

    def __call__(self, load: Array) -> Array:
        return self.modes @ (self.inverse @ (self.modes.T @ load))


def _constants(constraints: Sparse, rows: Indices) -> Sparse:
    """Indicators of the sets of rows that the columns connect."""
    part = abs(sp.csr_array(constraints)[rows])
    part.eliminate_zeros()
    _, labels = connected_components(sp.block_array([[None, part], [part.T, None]]), directed=False)
    _, labels = np.unique(labels[: len(rows)], return_inverse=True)
    return sp.csc_array((np.ones(len(rows)), (rows, labels)), (constraints.shape[0], labels.max() + 1))
