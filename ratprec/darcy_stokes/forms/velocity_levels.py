"""The levels of multigrid for the Stokes block A + βT, which serve every β.

A large β pins the tangential velocity on the interface. Two things let the cycle follow that:
interface nodes carry normal and tangential components, which Gauss–Seidel relaxes separately; and
they interpolate from interface nodes alone, so that coarse functions can be pinned too.
"""

from collections.abc import Iterator
from typing import Generic, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Indices, Mask, Sparse
from ...solvers.multigrid.coarsening import COARSEST
from ...solvers.multigrid.graph import AnyGraph, Level, coarsened
from ...solvers.pencils.components import linked_sets
from ...solvers.pencils.matrices import with_int32
from .discretisation import Discretisation
from .simplex_geometry import barycentric_gradients, cell_volumes, linear_stiffness, means, scatter
from .velocity_space import Nodes

# A coupling along the interface is weak below this share of the diagonal. On regular tetrahedra it is 1/12.
WEAK = 0.02
# A mesh has flat cells if these shares of them are so many times longer than they are high: a boundary
# layer, or a mesh that is stretched throughout.
SHARES, ASPECT_RATIOS = np.array([0.01, 0.5]), np.array([8, 4])
# Friction couples no more unknowns than this in a cluster that is treated as one.
LARGEST_CLUSTER = 100


class Transfer(NamedTuple, Generic[AnyGraph]):
    """``prolongation`` goes from the allowed components of the ``kept`` nodes to those of all."""

    prolongation: Sparse
    graph: AnyGraph
    kept: Mask
    allowed: Mask
    allowed_if_kept: Mask


class VelocityLevels:
    """``frames`` takes the components that the finest level works on to the system's unknowns."""

    def __init__(self, given: Discretisation) -> None:
        space, free = given.velocity, given.velocity.free
        self.node_count, normals = len(free), space.nodes.normals(given.fluid.interface)[free]
        self._linear = _Frames(normals, *space.directions.on_all_nodes(_frames(normals)))
        self._finest = self._linear._replace(allowed=space.is_unknown)

        laplacian, interpolation = _linear_functions(given)
        self._is_vertex = free < laplacian.shape[0]
        vertices = free[self._is_vertex]
        self._laplacian, self._interpolation = (
            laplacian[vertices][:, vertices],
            interpolation[free][:, vertices],
        )

        identity, axes = (
            sp.eye_array(len(free)),
            np.broadcast_to(np.eye(given.dim), self._finest.frames.shape),
        )
        cartesian = _Frames(0 * normals, space.directions.on_all_nodes(axes)[0], space.is_unknown)
        self.frames = _for_vectors(identity, cartesian, self._finest)
        # Gauss–Seidel copes with T far better in a nodal basis than with bubbles on top of quadratics.
        if space.is_conforming and (offsets := _bubble_offsets(given)[free][:, free]).nnz:
            self.frames = self.frames @ _for_vectors(identity - offsets, self._finest, self._finest)
            self._interpolation = self._interpolation + offsets @ self._interpolation
        self._friction_modes: tuple[Sparse, Mask] | None = None
        if not space.is_conforming:
            self._friction_modes = _friction_modes(self.frames.T @ given.slip @ self.frames)
            self.frames = self.frames @ self._friction_modes[0]

    def transfers(self, graph: AnyGraph) -> Iterator[Transfer[AnyGraph]]:
        """From the free nodes to linear functions, and then as Ruge–Stüben coarsens their Laplacian."""
        level, kept = self._linear, self._is_vertex
        if not graph.total(level.allowed.any(axis=1) & kept):
            return
        first = _transfer(self._interpolation, graph, kept, self._finest, level.subset(kept))
        yield first._replace(prolongation=self._in_friction_modes(first.prolongation, level.subset(kept)))
        for each in coarsened(Level(*graph.restricted(kept, [self._laplacian], level)), _along_interface):
            if each.prolongation is not None:
                level = _Frames(*each.data)
                yield _transfer(each.prolongation, each.graph, each.kept, level, level.subset(each.kept))

    def _in_friction_modes(self, P: Sparse, coarse: "_Frames") -> Sparse:
        """Crouzeix–Raviart can cross a curved interface without friction, and so must coarse functions."""
        if self._friction_modes is None:
            return P
        modes, has_friction = self._friction_modes
        is_normal = (abs(np.einsum("ni,nik->nk", coarse.normals, coarse.frames)) > 0.9)[coarse.allowed]
        entries = sp.coo_array(modes.T @ P)
        entries.data[has_friction[entries.row] & is_normal[entries.col]] = 0
        entries.eliminate_zeros()
        return with_int32(entries.tocsr())


class _Frames(NamedTuple):
    """Each node's components run along the ``allowed`` columns of its frame."""

    normals: Array  # of the interface; zero off it
    frames: Array
    allowed: Mask

    def subset(self, chosen: Mask) -> "_Frames":
        return _Frames(self.normals[chosen], self.frames[chosen], self.allowed[chosen])

    @property
    def is_plain(self) -> Mask:
        return np.asarray(~self.normals.any(axis=1) & self.allowed.all(axis=1))


def _along_interface(level: Level[AnyGraph]) -> Level[AnyGraph]:
    graph, (laplacian,) = level.graph, level.matrices
    if graph.size <= COARSEST / 2:
        return level
    on_interface = np.count_nonzero(_Frames(*level.data).normals, axis=1) > 0
    scale = graph.ranks.max(laplacian.diagonal().max(initial=0))
    chosen = level.interpolated(_closed(laplacian / scale, on_interface), must_interpolate=on_interface)
    return chosen if graph.total(chosen.kept) <= 0.9 * graph.size else level


def _transfer(P: Sparse, graph: AnyGraph, kept: Mask, fine: _Frames, coarse: _Frames) -> Transfer[AnyGraph]:
    return Transfer(_for_vectors(P, fine, coarse), graph, kept, fine.allowed, coarse.allowed)


def _friction_clusters(slip: Sparse) -> Indices:
    """A label for each set of unknowns that friction couples. In a large set, each has its own."""
    entries, scales = sp.coo_array(slip), np.sqrt(abs(slip.diagonal()))
    is_link = abs(entries.data) > 1e-9 * scales[entries.row] * scales[entries.col] + 1e-13 * scales.max() ** 2
    labels = linked_sets(entries.row[is_link], entries.col[is_link], len(scales))
    return np.where(
        np.bincount(labels)[labels] > LARGEST_CLUSTER, len(labels) + np.arange(len(labels)), labels
    )


def _friction_modes(slip: Sparse) -> tuple[Sparse, Mask]:
    """An orthogonal matrix that makes T diagonal, and which of its columns meet friction.

    A Crouzeix–Raviart function does not vanish on its cell's other facets. So T ties the nodes beside the
    interface together in small clusters, which Gauss–Seidel could not move one node at a time.
    """
    slip, labels = sp.csr_array(slip), _friction_clusters(slip)
    sizes, order = np.bincount(labels)[labels], np.argsort(labels, kind="stable")
    modes, has_friction = sp.diags_array(1.0 * (sizes == 1)), slip.diagonal() > 1e-13 * slip.diagonal().max()
    for size in np.unique(sizes[sizes > 1]):
        members = order[sizes[order] == size].reshape(-1, size)
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None])
        values, vectors = np.linalg.eigh(slip[rows.ravel(), columns.ravel()].reshape(rows.shape))
        modes = modes + scatter(vectors, rows, columns, slip.shape)
        has_friction[members] = values > 1e-9 * values[:, -1:]
    return sp.csr_array(modes), has_friction


def _linear_functions(given: Discretisation) -> tuple[Sparse, Sparse]:
    """Their Laplacian, and their coefficients at all nodes.

    On flat cells they are those of the mesh refined once. Dropping all midpoints would coarsen
    along these too, where smoothing does nothing.
    """
    fluid, mesh, nodes = given.fluid, given.fluid.mesh, given.velocity.nodes
    if given.velocity.is_conforming and _has_flat_cells(given):
        points = np.vstack([mesh.p.T, mesh.p[:, nodes.edges].mean(axis=1).T])
        cells = _refined_cells(nodes, points)
        slopes, volumes = barycentric_gradients(points, cells), cell_volumes(points, cells)
        interpolation = sp.eye_array(nodes.size, len(points), format="csr")
        return linear_stiffness(slopes, volumes, cells, len(points)), interpolation
    parts = [sp.eye_array(mesh.nvertices), means(nodes.edges.T, mesh.nvertices)]
    if given.dim == 3:  # a linear function has no bubble
        nothing = sp.csr_array((mesh.nfacets, mesh.nvertices))
        parts.append(nothing if given.velocity.is_conforming else means(mesh.facets.T, mesh.nvertices))
    return fluid.stiffness(np.ones(mesh.nelements)), sp.csr_array(sp.vstack(parts))


def _has_flat_cells(given: Discretisation) -> bool:
    mesh = given.fluid.mesh
    diameters = np.ptp(mesh.p[:, mesh.t], axis=1).max(axis=0)
    aspect_ratios = diameters * np.linalg.norm(given.fluid.slopes, axis=2).max(axis=1)
    own = aspect_ratios[given.own_cells[0]]
    flat = given.ranks.sum(np.count_nonzero(own[:, None] > ASPECT_RATIOS, axis=0))
    return bool((flat > SHARES * given.ranks.sum(len(own))).any())


def _refined_cells(nodes: Nodes, points: Array) -> Indices:
    """Cutting off a simplex's corners leaves a triangle, or an octahedron. Its shortest axis splits that."""
    if nodes.dim == 2:
        a, b, c, ab, ac, bc = nodes.cell_nodes
        return np.hstack([[a, ab, ac], [b, ab, bc], [c, ac, bc], [ab, ac, bc]]).T
    a, b, c, d, ab, ac, ad, bc, bd, cd = nodes.cell_nodes[:10]
    corners = [[a, ab, ac, ad], [b, ab, bc, bd], [c, ac, bc, cd], [d, ad, bd, cd]]
    axes = np.array([[ab, cd], [ac, bd], [ad, bc]])
    order = np.argsort(np.linalg.norm(points[axes[:, 0]] - points[axes[:, 1]], axis=2), axis=0, kind="stable")
    shortest, second, third = np.take_along_axis(axes, order[:, None], axis=0)
    return np.hstack(corners + [[*shortest, one, other] for one in second for other in third]).T


def _bubble_offsets(given: Discretisation) -> Sparse:
    """The value of the quadratic part at the centre of each bubble. Only facets in 3D have bubbles."""
    nodes = given.velocity.nodes.nodes_of(given.fluid.interface)
    weights = np.array([-1 / 9] * 3 + [4 / 9] * 3 if given.dim == 3 else [0.0] * 2)
    return scatter(weights[:, None], nodes[-1], nodes[:-1], (given.velocity.nodes.size,) * 2)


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


def _for_vectors(P: Sparse, fine: _Frames, coarse: _Frames) -> Sparse:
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
