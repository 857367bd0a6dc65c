"""The Taylor–Hood spaces of the free flow.

Bases are scalar, which assembles several times faster than a vector-valued one. Component k of node i
is degree of freedom ``dim * i + k``.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.models import laplace, mass

from ratprec._types import Array, Indices, Mask, Sparse

from ...meshes.fields import values_at
from ...meshes.tagged import area_vectors, linear_element
from .bubbles import ElementTetP2FaceBubbles
from .geometry import Region

# A node is on an edge of a surface if a facet's normal is this far from the mean. So a hexagon has
# corners, and a polygon of seven sides counts as a circle.
SHARP_ANGLE = np.radians(28)


class TaylorHood:
    """There are ``size`` nodes: first those of the ``plain`` quadratic basis, then the bubbles.

    The bases cover the ``assembled`` cells, or all of them.
    """

    def __init__(self, region: Region, assembled: Indices | None) -> None:
        self._assembled = assembled
        self.region, self.mesh, self.dim = region, region.mesh, region.mesh.dim()
        self._quadratic = skfem.ElementTriP2() if self.dim == 2 else skfem.ElementTetP2()
        self._element = self._quadratic if self.dim == 2 else ElementTetP2FaceBubbles()
        self._dofs = skfem.assembly.Dofs(self.mesh, self._element)
        self.size, self.cell_nodes = self._dofs.N, self._dofs.element_dofs
        self.linear = skfem.Basis(self.mesh, linear_element(self.dim), intorder=2, elements=assembled)
        self.plain = skfem.Basis(self.mesh, self._quadratic, intorder=2, elements=assembled)

    def facet_basis(self, facets: Indices) -> Any:
        """Its coordinates are shifted; `points_on` gives the true ones."""
        mesh = self._near_origin[0]
        return skfem.FacetBasis(mesh, self._element, facets=facets, dofs=self._dofs, disable_doflocs=True)

    def points_on(self, facet_basis: Any) -> Array:
        return np.asarray(facet_basis.global_coordinates()) + self._near_origin[1][:, None, None]

    @cached_property
    def _near_origin(self) -> tuple[Any, Array]:
        """A facet basis maps points back into their cells, which loses seven digits in map coordinates."""
        points = self.mesh.p
        origin = np.where(abs(points).min(axis=1) > 2 * np.ptp(points, axis=1), points[:, 0], 0)
        return replace(self.mesh, doflocs=points - origin[:, None]) if origin.any() else self.mesh, origin

    def nodes_of(self, facets: Indices) -> Indices:
        """One column for each facet; the last row has the nodes that belong to it alone."""
        edges = [self._dofs.edge_dofs[0][self.mesh.f2e[:, facets]]] if self.dim == 3 else []
        return np.vstack([self.mesh.facets[:, facets], *edges, self._dofs.facet_dofs[0, facets]])

    def cell_bases(self, intorder: int) -> list[Any]:
        """Only the cells on the interface have bubbles, and need the finer quadrature."""
        if self.dim == 2 and intorder == 2:
            return [self.plain]
        if self.dim == 2:
            return [skfem.Basis(self.mesh, self._element, intorder=intorder, elements=self._assembled)]
        assembled = np.arange(self.mesh.nelements) if self._assembled is None else self._assembled
        touching = np.intersect1d(assembled, self.mesh.f2t[0, self.region.interface])
        rest = np.setdiff1d(assembled, touching)
        parts = (self._quadratic, rest, intorder), (self._element, touching, 4)
        return [skfem.Basis(self.mesh, e, elements=cells, intorder=n) for e, cells, n in parts if len(cells)]

    def outflow(self, facets: Indices) -> Array:
        basis = self.facet_basis(facets)
        # The cells' other functions vanish on these facets, but only to rounding.
        on_facets = np.bincount(self.nodes_of(facets).ravel(), minlength=self.size) > 0
        return weighted_load(basis.normals, basis) * np.repeat(on_facets, self.dim)

    @cached_property
    def linear_laplacian(self) -> Sparse:
        return sp.csr_array(laplace.assemble(self._linear_on_all_cells()))

    def linear_mass(self) -> Sparse:
        return sp.csr_array(mass.assemble(self._linear_on_all_cells()))

    def _linear_on_all_cells(self) -> Any:
        """The bodies of fluid, their widths and the coarsening need the whole graph of the vertices."""
        if self.linear.nelems == self.mesh.nelements:
            return self.linear
        return skfem.Basis(self.mesh, self.linear.elem, intorder=2, disable_doflocs=True)

    def linear_interpolation(self) -> Sparse:
        """From the vertices to all nodes."""
        edges = self.mesh.facets if self.dim == 2 else self.mesh.edges
        vertices, midpoints = self.plain.nodal_dofs[0], self.mesh.nvertices + np.arange(edges.shape[1])
        rows, columns = np.concatenate([vertices, midpoints, midpoints]), np.concatenate([vertices, *edges])
        return sp.csr_array((np.where(rows == columns, 1, 0.5), (rows, columns)), (self.size, len(vertices)))

    def bubble_offsets(self) -> Sparse:
        """The value of the quadratic part at the centre of each bubble."""
        nodes = self.nodes_of(self.region.interface)
        weights = np.array([-1 / 9] * 3 + [4 / 9] * 3 if self.dim == 3 else [0.0] * 2)
        return scatter(weights[:, None], nodes[-1], nodes[:-1], (self.size,) * 2)

    def normals(self, facets: Indices) -> Array:
        """Mean unit normals at the nodes of some facets, and zero elsewhere."""
        nodes, total = self.nodes_of(facets), np.zeros((self.size, self.dim))
        np.add.at(total, nodes, area_vectors(self.mesh, facets))
        lengths = np.linalg.norm(total, axis=1, keepdims=True)
        return total / np.where(lengths > 0, lengths, 1)

    def facet_normals(self, facets: Indices) -> Array:
        vectors = area_vectors(self.mesh, facets)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def sharp_nodes(self, facets: Indices) -> Mask:
        """Which of all nodes lie on an edge or a corner of the surface that some facets form."""
        nodes, sharp = self.nodes_of(facets), np.zeros(self.size, dtype=bool)
        cosines = np.sum(self.facet_normals(facets) * self.normals(facets)[nodes], axis=2)
        sharp[nodes[cosines < np.cos(SHARP_ANGLE)]] = True
        return sharp


def scalar_load(name: str, data: Any, basis: Any) -> Array:
    return weighted_load(values_at(name, data, np.asarray(basis.global_coordinates()))[None], basis)


def weighted_load(components: Array, basis: Any) -> Array:
    form = skfem.LinearForm(lambda v, w: w.weight * v)
    return np.column_stack([form.assemble(basis, weight=np.array(weight)) for weight in components]).ravel()


def scatter(entries: Array, rows: Indices, columns: Indices, shape: tuple[int, ...]) -> Sparse:
    data, *where = (array.ravel() for array in np.broadcast_arrays(entries, rows, columns))
    matrix = sp.csr_array((data, tuple(where)), shape)
    matrix.eliminate_zeros()
    return matrix
