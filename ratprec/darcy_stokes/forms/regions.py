"""The fluid or the rock, as a mesh of its own."""

from functools import cached_property

import numpy as np

from ..._types import Array, Indices, Sparse
from ...solvers.pencils.components import linked_sets
from .simplex_geometry import SimplexMesh, barycentric_gradients, cell_volumes, linear_stiffness, measures
from .vertex_sets import locate_rows


class Region:
    """``interface`` and ``outer`` divide the boundary facets of the ``mesh``.

    ``cells`` and ``vertices`` are the numbers that its own have in the mesh of both regions.
    """

    def __init__(self, mesh: SimplexMesh, cells: Indices, vertices: Indices) -> None:
        self.mesh, self.cells, self.vertices = mesh, cells, vertices
        self.outer: Indices = mesh.boundary_facets()
        self.interface = self.outer[:0]

    def meet(self, other: "Region") -> None:
        """Make the facets that the two share their interface, in one order."""
        partners = locate_rows(other.vertices_of(other.outer), self.vertices_of(self.outer))
        for region, positions in ((self, np.flatnonzero(partners >= 0)), (other, partners[partners >= 0])):
            region.interface, region.outer = region.outer[positions], np.delete(region.outer, positions)

    def corners_at(self, facets: Indices, side: int = 0) -> Indices:
        """Each facet's vertices as corners of its first or second cell, numbered cell by cell."""
        mesh, cells = self.mesh, self.mesh.f2t[side, facets]
        local = np.argmax(mesh.t.T[cells][:, None] == mesh.facets.T[facets][:, :, None], axis=2)
        return len(mesh.t) * cells[:, None] + local

    def heights_over(self, facets: Indices, side: int = 0) -> Array:
        """Of each facet's first or second cell."""
        return self.mesh.dim() * self.volumes[self.mesh.f2t[side, facets]] / self.sizes_of(facets)

    def vertices_of(self, facets: Indices) -> Indices:
        return self.vertices[self.mesh.facets.T[facets]]

    def corners_of(self, facets: Indices) -> Array:
        return self.mesh.p.T[self.mesh.facets.T[facets]]

    def sizes_of(self, facets: Indices) -> Array:
        return measures(self.corners_of(facets))

    def cells_behind(self, facets: Indices) -> Indices:
        return self.mesh.f2t[0, facets]

    def stiffness(self, conductivity: Array, nodes: Indices | None = None, count: int = 0) -> Sparse:
        """(conductivity ∇p, ∇q) for linear p, on the vertices or on the given nodes at the cells' corners."""
        if nodes is None:
            nodes, count = self.mesh.t.T, self.mesh.nvertices
        return linear_stiffness(self.slopes, (conductivity.T * self.volumes).T, nodes, count)

    def lumped_mass(self, density: Array | float = 1.0) -> Array:
        """Each vertex's share of the cells around it."""
        shares = np.tile(density * self.volumes / len(self.mesh.t), len(self.mesh.t))
        return np.bincount(self.mesh.t.ravel(), shares, self.mesh.nvertices).astype(float)

    @property
    def boundary(self) -> Indices:
        return np.append(self.outer, self.interface)

    @cached_property
    def vertex_bodies(self) -> Indices:
        """The connected part that each vertex lies in."""
        first, *others = self.mesh.t
        return linked_sets(np.tile(first, len(others)), np.concatenate(others), self.mesh.nvertices)

    @cached_property
    def cell_bodies(self) -> Indices:
        """The same for cells, which only facets connect."""
        first, second = self.mesh.f2t
        return linked_sets(first[second >= 0], second[second >= 0], self.mesh.nelements)

    @cached_property
    def centres(self) -> Array:
        return self.mesh.p[:, self.mesh.t].mean(axis=1).T

    @cached_property
    def volumes(self) -> Array:
        return cell_volumes(self.mesh.p.T, self.mesh.t.T)

    @cached_property
    def slopes(self) -> Array:
        """The gradients of the barycentric coordinates, by cell, corner and axis."""
        return barycentric_gradients(self.mesh.p.T, self.mesh.t.T)
