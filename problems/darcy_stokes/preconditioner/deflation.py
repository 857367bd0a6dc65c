"""Pressures that little or nothing holds.

A constant pressure in one region is felt only at its openings and by the other region. If there is
no opening, or a narrow one, it can be nearly in the kernel and stalls MINRES (Hu, Kuchta, Mardal and
Wang, arXiv:2503.19261). So can a pressure that varies slowly along narrow channels. Solving exactly
for these few modes mends that.
"""

from itertools import product

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ratprec._types import Array, Indices, Map, Mask, Sparse


def floating_constants(constraints: Sparse) -> Sparse:
    """The kernel: one column for each part of the domain that has no pressure boundary."""
    constants = _constants(constraints, np.arange(constraints.shape[0]))
    return constants[:, ~_is_felt(constraints, constants)]


def polynomials(points: Array) -> Array:
    """Nine columns, without the constant: up to cubics in 2D, and quadratics in 3D."""
    dim, x = points.shape[1], (points - points.mean(axis=0)) / np.ptp(points, axis=0)
    powers = [p for p in product(range(4), repeat=dim) if 0 < sum(p) <= 5 - dim]
    return np.prod(x[:, None] ** powers, axis=2)


class NearKernel:
    """``modes`` are each connected region's constant, on pressure and multiplier, and ``smooth``."""

    def __init__(self, constraints: Sparse, sizes: tuple[int, ...], smooth: Array | None) -> None:
        stokes, darcy, multiplier = np.split(np.arange(constraints.shape[0]), np.cumsum(sizes[2:4]))
        sides = (constraints[:, : sizes[0]], stokes), (constraints[:, sizes[0] :], darcy)
        columns = [_constants(part, np.append(rows, multiplier)) for part, rows in sides]
        modes = sp.hstack(columns if smooth is None else [*columns, sp.csc_array(smooth)], "csc")
        self.modes = modes[:, _is_felt(constraints, modes)]
        self._forces = sp.csc_array(constraints.T @ self.modes)

    def inverse_energy(self, velocity_inverse: Map) -> Array:
        """The inverse of the Schur complement on the modes, at one solve for each."""
        forces = (self._forces[:, [k]].toarray().ravel() for k in range(self._forces.shape[1]))
        energy = np.array([self._forces.T @ velocity_inverse(force) for force in forces])
        scales = np.outer(*[energy.diagonal() ** -0.5] * 2)
        return scales * np.linalg.pinv(scales * energy, 1e-12, hermitian=True)


def _constants(constraints: Sparse, rows: Indices) -> Sparse:
    """Indicators of the sets of rows that the columns connect."""
    part = abs(sp.csr_array(constraints)[rows])
    part.eliminate_zeros()
    _, labels = connected_components(sp.block_array([[None, part], [part.T, None]]), directed=False)
    _, labels = np.unique(labels[: len(rows)], return_inverse=True)
    return sp.csc_array((np.ones(len(rows)), (rows, labels)), (constraints.shape[0], labels.max() + 1))


def _is_felt(constraints: Sparse, modes: Sparse) -> Mask:
    return abs(constraints.T @ modes).sum(axis=0) > 1e-11 * (abs(constraints).T @ abs(modes)).sum(axis=0)
