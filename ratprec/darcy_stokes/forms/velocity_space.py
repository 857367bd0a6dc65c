"""Where the unknowns of the Stokes velocity sit, and in which directions they point."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._types import Array, Indices, Mask, Sparse
from .simplex_geometry import SimplexMesh, area_vectors, edge_numbers, edges_of


class Nodes:
    """The vertices, the midpoints of the edges and, in 3D, the centres of the facets, in this order.

    The first ``plain_size`` are those of quadratic elements.
    """

    def __init__(self, mesh: SimplexMesh) -> None:
        self.mesh, self.dim, self.edges = mesh, mesh.dim(), edges_of(mesh)
        self.plain_size = mesh.nvertices + self.edges.shape[1]
        self.size = self.plain_size + (mesh.nfacets if self.dim == 3 else 0)
        self.first_facet = self.size - mesh.nfacets

    def nodes_of(self, facets: Indices) -> Indices:
        """One column for each facet; the last row has the nodes that belong to it alone."""
        corners = self.mesh.facets[:, facets]
        edges = self._midpoints(corners) if self.dim == 3 else []
        return np.vstack([corners, *edges, self.first_facet + facets])

    @cached_property
    def cell_nodes(self) -> Indices:
        """One column for each cell: its corners, its edges' midpoints and, in 3D, its facets' centres."""
        facets = self.first_facet + self.mesh.t2f if self.dim == 3 else []
        return np.vstack([self.mesh.t, *self._midpoints(self.mesh.t), *facets])

    def normals(self, facets: Indices) -> Array:
        """Mean unit normals at the nodes of some facets, and zero elsewhere."""
        nodes, total = self.nodes_of(facets), np.zeros((self.size, self.dim))
        np.add.at(total, nodes, area_vectors(self.mesh, facets))
        lengths = np.linalg.norm(total, axis=1, keepdims=True)
        return total / np.where(lengths > 0, lengths, 1)

    def in_local_order(self, chosen: Mask) -> Indices:
        """The chosen nodes, in an order that makes neighbours in space neighbours in memory."""
        nodes = self.cell_nodes
        incidence = sp.csr_array((np.ones(nodes.size), (nodes.ravel(), np.indices(nodes.shape)[1].ravel())))
        incidence = incidence[chosen]
        return np.flatnonzero(chosen)[reverse_cuthill_mckee((incidence @ incidence.T).tocsr(), True)]

    def _midpoints(self, corners: Indices) -> list[Indices]:
        return [self.mesh.nvertices + edge_numbers(self.mesh, *ends) for ends in combinations(corners, 2)]


@dataclass(frozen=True, eq=False)
class Directions:
    """Nodes that may move in some directions only.

    For some of the free nodes (``positions`` among them): orthonormal columns, and which are allowed.
    """

    positions: Indices
    frames: Array
    allowed: Mask

    def on_all_nodes(self, frames: Array) -> tuple[Array, Mask]:
        """The frames of all free nodes, given those that the others shall have, and the allowed columns."""
        frames = frames.copy()
        frames[self.positions] = self.frames
        return frames, self.allowed_of(len(frames))

    def allowed_of(self, count: int) -> Mask:
        """For each of ``count`` free nodes."""
        allowed = np.ones((count, self.frames.shape[1]), dtype=bool)
        allowed[self.positions] = self.allowed
        return allowed

    def expansion(self, count: int) -> Sparse | None:
        """From the unknowns to all components of ``count`` free nodes, or None if these are the same."""
        if not len(self.positions):
            return None
        dim = self.frames.shape[1]
        frames, allowed = self.on_all_nodes(np.broadcast_to(np.eye(dim), (count, dim, dim)))
        matrix = sp.bsr_array((frames, np.arange(count), np.arange(count + 1))).tocsr()
        matrix.eliminate_zeros()
        return matrix[:, allowed.ravel()]


@dataclass(frozen=True, eq=False)
class VelocitySpace:
    """The unknowns are the allowed directions of each of the ``free`` nodes in turn.

    In a conforming space they are the values of quadratics, and at a facet's centre the height of a
    bubble on top of these. In Crouzeix and Raviart's they are the values at the facets' centres; the
    vertices are then listed too, for multigrid's coarse levels, but carry no unknown.
    """

    nodes: Nodes
    free: Indices
    directions: Directions
    is_conforming: bool = True

    @property
    def is_unknown(self) -> Mask:
        """For each free node and direction."""
        carries_unknowns = self.is_conforming | (self.free >= self.nodes.first_facet)
        return self.directions.allowed_of(len(self.free)) & carries_unknowns[:, None]
