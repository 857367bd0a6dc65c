"""Multigrid for A + βT on quadratic velocities, with one coarsening for every β.

A large β pins the tangential velocity on the interface. Two things let the cycle follow that:
interface nodes carry normal and tangential components, which Gauss–Seidel relaxes separately; and
they interpolate from interface nodes alone, so that coarse functions can be pinned too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._types import Array, Map, Mask, Sparse
from ..solvers.multigrid.coarsening import COARSEST
from ..solvers.multigrid.graph import AnyGraph, Graph
from ..solvers.pencils.matrices import with_int32
from .forms.subspaces import VelocityNodes

# A coupling along the interface is weak below this share of the diagonal. On regular tetrahedra it is 1/12.
WEAK = 0.02


class Transfer(NamedTuple, Generic[AnyGraph]):
    """``prolongation`` goes from the allowed components of the ``kept`` nodes to those of all."""

    prolongation: Sparse
    graph: AnyGraph
    allowed: Mask
    kept: Mask


def velocity_transfers(nodes: VelocityNodes, graph: AnyGraph) -> Iterator[Transfer[AnyGraph]]:
    """From quadratics to linears, and then as Ruge–Stüben coarsens the scalar Laplacian."""
    level, kept = _Nodes.of(nodes), nodes.is_vertex
    if not graph.total(level.allowed.any(axis=1) & kept):
        return
    # Gauss–Seidel copes with T far better in a nodal basis than with bubbles on top of quadratics.
    linear = nodes.interpolation + nodes.bubble_offsets @ nodes.interpolation
    yield Transfer(_for_vectors(linear, level, level.subset(kept)), graph, level.allowed, kept)
    graph, (laplacian,), data = graph.restricted(kept, [nodes.laplacian], level)
    while graph.size > COARSEST / 2:
        level = _Nodes(*data)
        on_interface = np.count_nonzero(level.normals, axis=1) > 0
        scale = graph.ranks.max(laplacian.diagonal().max(initial=0))
        P, kept = graph.prolongation(_closed(laplacian / scale, on_interface), must_interpolate=on_interface)
        if P is None or graph.total(kept) > 0.9 * graph.size:
            return
        yield Transfer(_for_vectors(P, level, level.subset(kept)), graph, level.allowed, kept)
        graph, (laplacian,), data = graph.coarser(P, kept, [laplacian], level)


def local_frames(nodes: VelocityNodes) -> Sparse:
    """The matrix that takes the components that multigrid works on to the system's unknowns."""
    fine, identity = _Nodes.of(nodes), sp.eye_array(len(nodes.normals))
    axes = np.broadcast_to(np.eye(fine.frames.shape[1]), fine.frames.shape)
    frames = _for_vectors(identity, _Nodes(0 * nodes.normals, *nodes.directions.on_all_nodes(axes)), fine)
    if nodes.bubble_offsets.nnz:
        frames = frames @ _for_vectors(identity - nodes.bubble_offsets, fine, fine)
    return frames


class SlipMultigrid:
    def __init__(self, nodes: VelocityNodes, viscous: Sparse, slip: Sparse) -> None:
        from ..solvers.multigrid.single_hierarchy import SingleHierarchy, galerkin_levels

        frames = self._frames = local_frames(nodes)
        transpose, transfers = frames.T.tocsr(), velocity_transfers(nodes, Graph(len(nodes.normals)))
        prolongations = [transfer.prolongation for transfer in transfers]
        levels = galerkin_levels(transpose @ viscous @ frames, transpose @ slip @ frames, prolongations)
        self._hierarchy = SingleHierarchy(levels, np.float32)

    def __call__(self, beta: float) -> Map:
        return _InFrames(self._frames, self._hierarchy.cycle(beta))


@dataclass(frozen=True, eq=False)
class _InFrames:
    frames: Sparse
    cycle: Map

    def __call__(self, load: Array) -> Array:
        return self.frames @ self.cycle(self.frames.T @ load)


class _Nodes(NamedTuple):
    """Each node's components run along the ``allowed`` columns of its frame."""

    normals: Array
    frames: Array
    allowed: Mask

    @classmethod
    def of(cls, nodes: VelocityNodes) -> "_Nodes":
        return cls(nodes.normals, *nodes.directions.on_all_nodes(_frames(nodes.normals)))

    def subset(self, chosen: Mask) -> "_Nodes":
        return _Nodes(self.normals[chosen], self.frames[chosen], self.allowed[chosen])

    @property
    def is_plain(self) -> Mask:
        return np.asarray(~self.normals.any(axis=1) & self.allowed.all(axis=1))


def _closed(laplacian: Sparse, on_interface: Mask) -> Sparse:
    """The matrix with the interface's rows cut off from the interior, at unchanged row sums.

    Its largest diagonal entry must be 1.
    """
    entries = laplacian.tocoo()
    # In a boundary layer the interior is coarsened only across at first, and the interface must wait for it.
    is_weak = -entries.data < WEAK * laplacian.diagonal()[entries.row]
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
