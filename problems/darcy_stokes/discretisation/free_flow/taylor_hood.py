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
from skfem.models import mass

from ratprec._types import Array, Indices, Mask, Sparse
from ratprec.darcy_stokes.forms.simplex_geometry import area_vectors
from ratprec.darcy_stokes.forms.velocity_space import Nodes

from ....meshes.tagged import linear_element
from ...model.geometry import Region
from ..source_check import SOURCE_ORDER
from .bubbles import ElementTetP2FaceBubbles

# A node is on an edge of a surface if a facet's normal is this far from the mean. So a hexagon has
# corners, and a polygon of seven sides counts as a circle.
SHARP_ANGLE = np.radians(28)


class TaylorHood(Nodes):
    """scikit-fem numbers the quadratic functions, and then the bubbles, as `Nodes` does."""

    mesh: Any

    def __init__(self, region: Region) -> None:
        super().__init__(region.mesh)
        self.region = region
        self._quadratic = skfem.ElementTriP2() if self.dim == 2 else skfem.ElementTetP2()
        self._element = self._quadratic if self.dim == 2 else ElementTetP2FaceBubbles()
        self._dofs = skfem.assembly.Dofs(self.mesh, self._element)

    def linear_basis(self) -> Any:
        return self._cell_basis(linear_element(self.dim), self.region.assembled, SOURCE_ORDER)

    def points_of(self, plain_nodes: Indices) -> Array:
        """From the vertices alone, so that they do not depend on a cell's rounding."""
        count = self.mesh.nvertices
        ends = np.where(plain_nodes < count, plain_nodes, self.edges[:, (plain_nodes - count).clip(0)])
        return self.mesh.p[:, ends].mean(axis=1)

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
        origin = np.where(abs(points).min(axis=1) > 2 * np.ptp(points, axis=1), points.min(axis=1), 0)
        return replace(self.mesh, doflocs=points - origin[:, None]) if origin.any() else self.mesh, origin

    def cell_bases(self, intorder: int) -> list[Any]:
        """Only the cells on the interface have bubbles, and need the finer quadrature."""
        assembled = self.region.assembled
        if self.dim == 2:
            return [self._cell_basis(self._element, assembled, intorder)]
        assembled = np.arange(self.mesh.nelements) if assembled is None else assembled
        touching = np.intersect1d(assembled, self.mesh.f2t[0, self.region.interface])
        rest = np.setdiff1d(assembled, touching)
        parts = (self._quadratic, rest, intorder), (self._element, touching, 4)
        return [self._cell_basis(element, cells, order) for element, cells, order in parts if len(cells)]

    def _cell_basis(self, element: Any, cells: Indices | None, intorder: int) -> Any:
        basis = skfem.Basis(self.mesh, element, intorder=intorder, elements=cells, disable_doflocs=True)
        # NumPy loops along the axis that is contiguous. With the cells there, forms take half the time.
        for (function,) in basis.basis:
            function.grad = np.ascontiguousarray(function.grad.swapaxes(1, 2)).swapaxes(1, 2)
        return basis

    def outflow(self, facets: Indices) -> Array:
        basis = self.facet_basis(facets)
        # The cells' other functions vanish on these facets, but only to rounding.
        on_facets = np.bincount(self.nodes_of(facets).ravel(), minlength=self.size) > 0
        return weighted_load(basis.normals, basis) * np.repeat(on_facets, self.dim)

    def linear_mass(self) -> Sparse:
        return sp.csr_array(mass.assemble(self.linear_basis()))

    def facet_normals(self, facets: Indices) -> Array:
        vectors = area_vectors(self.mesh, facets)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    def sharp_nodes(self, facets: Indices) -> Mask:
        """Which of all nodes lie on an edge or a corner of the surface that some facets form."""
        nodes, sharp = self.nodes_of(facets), np.zeros(self.size, dtype=bool)
        cosines = np.sum(self.facet_normals(facets) * self.normals(facets)[nodes], axis=2)
        sharp[nodes[cosines < np.cos(SHARP_ANGLE)]] = True
        return sharp


def weighted_load(components: Array, basis: Any) -> Array:
    form = skfem.LinearForm(lambda v, w: w.weight * v)
    return np.column_stack([form.assemble(basis, weight=np.array(weight)) for weight in components]).ravel()
