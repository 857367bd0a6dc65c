"""Multigrid for A + βT on quadratic velocities, with one coarsening for every β.

A large β pins the tangential velocity on the interface. Two things let the cycle follow that:
interface nodes carry normal and tangential components, which Gauss–Seidel relaxes separately; and
they interpolate from interface nodes alone, so that coarse functions can be pinned too.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Indices, Map, Mask, Sparse
from ratprec.solvers.coarsening import COARSEST, classical_prolongation
from ratprec.solvers.matrices import with_int32

from ..discretisation.subspaces import VelocityNodes

# A coupling along the interface is weak below this share of the diagonal. On regular tetrahedra it is 1/12.
WEAK = 0.02


@dataclass(frozen=True)
class SlipCoarsening:
    """``frames`` takes local nodal components to the system's unknowns; the rest is in those components."""

    frames: Sparse
    viscous: Sparse
    slip: Sparse
    prolongations: list[Sparse]

    @classmethod
    def of(cls, nodes: VelocityNodes, viscous: Sparse, slip: Sparse) -> "SlipCoarsening":
        """From quadratics to linears, and then as Ruge–Stüben coarsens the scalar Laplacian."""
        fine = _Nodes(nodes.normals, *nodes.directions.on_all_nodes(_frames(nodes.normals)))
        coarse, identity = fine.subset(nodes.vertices), sp.eye_array(len(nodes.normals))
        # Gauss–Seidel copes with T far better in a nodal basis than with bubbles on top of quadratics.
        linear = (identity + nodes.bubble_offsets) @ nodes.interpolation
        prolongations = [_for_vectors(linear, fine, coarse)] if coarse.allowed.any() else []
        laplacian = nodes.laplacian
        while prolongations and laplacian.shape[0] > COARSEST / 2:
            on_interface = np.count_nonzero(coarse.normals, axis=1) > 0
            P, kept = classical_prolongation(_closed(laplacian, on_interface), anchored=on_interface)
            if P is None or P.shape[1] > 0.9 * P.shape[0]:
                break
            prolongations.append(_for_vectors(P, coarse, coarse.subset(kept)))
            laplacian, coarse = (P.T @ laplacian @ P).tocsr(), coarse.subset(kept)
        axes = np.broadcast_to(np.eye(fine.frames.shape[1]), fine.frames.shape)
        unknowns = _Nodes(0 * nodes.normals, *nodes.directions.on_all_nodes(axes))
        frames = _for_vectors(identity, unknowns, fine)
        if nodes.bubble_offsets.nnz:
            frames = frames @ _for_vectors(identity - nodes.bubble_offsets, fine, fine)
        transpose = frames.T.tocsr()
        return cls(frames, transpose @ viscous @ frames, transpose @ slip @ frames, prolongations)


class SlipMultigrid:
    def __init__(self, coarsening: SlipCoarsening) -> None:
        from ratprec.solvers.fused.single import SingleHierarchy, galerkin_levels  # imports numba

        self._frames = coarsening.frames
        levels = galerkin_levels(coarsening.viscous, coarsening.slip, coarsening.prolongations)
        self._hierarchy = SingleHierarchy(levels, np.float32)

    def __call__(self, beta: float) -> Map:
        return _InFrames(self._frames, self._hierarchy.cycle(beta))


@dataclass(frozen=True, eq=False)
class _InFrames:
    frames: Sparse
    cycle: Map

    def __call__(self, load: Array) -> Array:
        return self.frames @ self.cycle(self.frames.T @ load)


@dataclass(frozen=True, eq=False)
class _Nodes:
    """Each node's components run along the ``allowed`` columns of its frame."""

    normals: Array
    frames: Array
    allowed: Mask

    def subset(self, chosen: Indices | Mask) -> "_Nodes":
        return _Nodes(self.normals[chosen], self.frames[chosen], self.allowed[chosen])

    @property
    def is_plain(self) -> Mask:
        return np.asarray(~self.normals.any(axis=1) & self.allowed.all(axis=1))


def _closed(laplacian: Sparse, on_interface: Mask) -> Sparse:
    """The matrix with the interface's rows cut off from the interior, at unchanged row sums."""
    entries = (laplacian / laplacian.diagonal().max()).tocoo()
    # In a boundary layer the interior is coarsened only across at first, and the interface must wait for it.
    is_weak = -entries.data < WEAK * laplacian.diagonal()[entries.row] / laplacian.diagonal().max()
    cut = on_interface[entries.row] & (~on_interface[entries.col] | is_weak)
    closed = sp.csr_array(
        (entries.data, (entries.row, np.where(cut, entries.row, entries.col))), entries.shape
    )
    # Positive couplings may have outweighed the rest, or nothing may be left.
    neighbours = abs(closed).sum(axis=1) - abs(closed.diagonal())
    lacking = np.where(on_interface, np.maximum(np.maximum(neighbours, 1e-8) - closed.diagonal(), 0), 0)
    return with_int32((closed + sp.diags_array(lacking)).tocsr())


def _frames(normals: Array) -> Array:
    """Reflections that take the first axis to each normal or its opposite; the identity for a zero."""
    dim = normals.shape[1]
    mirrors = normals + np.copysign(normals.any(axis=1), normals[:, 0] + 0.0)[:, None] * np.eye(dim)[0]
    mirrors /= np.maximum(np.linalg.norm(mirrors, axis=1, keepdims=True), 1)
    return np.eye(dim) - 2 * mirrors[:, :, None] * mirrors[:, None]


def _for_vectors(P: Sparse, fine: _Nodes, coarse: _Nodes) -> Sparse:
    """P for each component. Along a curved interface, a vector is first turned with the normal."""
    P, dim = sp.csr_array(P), fine.normals.shape[1]
    rows = np.repeat(np.arange(P.shape[0]), np.diff(P.indptr))
    turned = np.flatnonzero(~(fine.is_plain[rows] & coarse.is_plain[P.indices]))
    to, source = rows[turned], P.indices[turned]

    # Rodrigues' formula for the rotation that takes the unit vector a to b.
    a, b = coarse.normals[source], fine.normals[to]
    cosines = np.sum(a * b, axis=1)[:, None, None]
    skew = np.where(cosines > 0.5, b[:, :, None] * a[:, None] - a[:, :, None] * b[:, None], 0)
    turns = np.eye(dim) + skew + skew @ skew / (1 + abs(cosines))
    turns = fine.frames[to].swapaxes(1, 2) @ turns @ coarse.frames[source]

    blocks = P.data[:, None, None] * np.eye(dim)
    blocks[turned] = P.data[turned, None, None] * np.where(abs(turns) > 1e-14, turns, 0)
    matrix = sp.bsr_array((blocks, P.indices, P.indptr), (dim * P.shape[0], dim * P.shape[1])).tocsr()
    matrix.eliminate_zeros()
    if not (fine.allowed.all() and coarse.allowed.all()):
        matrix = matrix[fine.allowed.ravel()][:, coarse.allowed.ravel()]
    return with_int32(matrix)
