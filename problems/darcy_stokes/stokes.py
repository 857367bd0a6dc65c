"""Taylor–Hood elements for the free flow.

Every form is assembled for scalars, one pair of components at a time, which is several times
faster than a vector-valued basis. Component k of node i is degree of freedom ``dim * i + k``.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.csgraph import reverse_cuthill_mckee
from skfem.helpers import dot
from skfem.models import laplace, mass

from ratprec._types import Array, Indices, Sparse

from ..meshes.fields import values_at
from ..meshes.tagged import area_vectors, linear_element
from .bubbles import ElementTetP2FaceBubbles
from .conditions import Condition, Forcing
from .flow import Field, Flow
from .geometry import Region

# A node is on an edge of the interface if a facet's normal is this far from the mean.
SHARP_ANGLE = np.radians(28)


class StokesFlow(Flow):
    """``energy`` is 2(ε(u), ε(v)), and ``slip`` the tangential mass on the interface."""

    def __init__(self, region: Region, forcing: Forcing) -> None:
        self.region, self.mesh, self.dim = region, region.mesh, region.mesh.dim()
        self._quadratic = skfem.ElementTriP2() if self.dim == 2 else skfem.ElementTetP2()
        self._element = self._quadratic if self.dim == 2 else ElementTetP2FaceBubbles()
        self._dofs = skfem.assembly.Dofs(self.mesh, self._element)
        self._linear = skfem.Basis(self.mesh, linear_element(self.dim), intorder=2)
        self._plain = skfem.Basis(self.mesh, self._quadratic, intorder=2)
        self._gamma = self._facet_basis(region.interface)
        self._prescribe(forcing)

        viscous, divergence = self._cell_forms()
        self.energy, self.energy_lift = self._eliminate(viscous, square=True)
        del viscous
        self.slip, self.slip_lift = self._eliminate(self._slip_form(), square=True)
        self.divergence, self.divergence_lift = self._eliminate(divergence)
        self.trace, self.trace_lift = self._eliminate(self._trace_form())
        self.pressure_mass = mass.assemble(self._linear)
        if forcing.source is not None:
            self.divergence_lift -= _load("stokes_source", forcing.source, self._linear)
        self.load = self._forces(forcing)[self.free]

    def outflow(self, facets: Indices) -> Array:
        basis = self._facet_basis(facets)
        return _weighted_load(basis.normals, basis)

    def field(self, velocity: Array, pressure: Array) -> Field:
        return Field(self.mesh.p.T.copy(), velocity.reshape(-1, self.dim)[: len(pressure)], pressure)

    def linear_laplacian(self) -> Sparse:
        return laplace.assemble(self._linear)

    def linear_interpolation(self) -> Sparse:
        """From the vertices to all nodes."""
        edges = self.mesh.facets if self.dim == 2 else self.mesh.edges
        vertices, midpoints = self._plain.nodal_dofs[0], self.mesh.nvertices + np.arange(edges.shape[1])
        rows, columns = np.concatenate([vertices, midpoints, midpoints]), np.concatenate([vertices, *edges])
        return sp.csr_array(
            (np.where(rows == columns, 1, 0.5), (rows, columns)), (self._dofs.N, len(vertices))
        )

    def bubble_offsets(self) -> Sparse:
        """The value of the quadratic part at the centre of each bubble."""
        nodes = self._nodes_of(self.region.interface)
        weights = np.array([-1 / 9] * 3 + [4 / 9] * 3 if self.dim == 3 else [0.0] * 2)
        return _scatter(weights[:, None], nodes[-1], nodes[:-1], (self._dofs.N,) * 2)

    def normals(self, facets: Indices) -> Array:
        """Mean unit normals at the nodes of some facets, and zero elsewhere."""
        nodes, total = self._nodes_of(facets), np.zeros((self._dofs.N, self.dim))
        np.add.at(total, nodes, area_vectors(self.mesh, facets))
        lengths = np.linalg.norm(total, axis=1, keepdims=True)
        return total / np.where(lengths > 0, lengths, 1)

    def _facet_basis(self, facets: Indices) -> Any:
        return skfem.FacetBasis(
            self.mesh, self._element, facets=facets, dofs=self._dofs, disable_doflocs=True
        )

    def _nodes_of(self, facets: Indices) -> Indices:
        """One column for each facet; the last row has the nodes that belong to it alone."""
        edges = [self._dofs.edge_dofs[0][self.mesh.f2e[:, facets]]] if self.dim == 3 else []
        return np.vstack([self.mesh.facets[:, facets], *edges, self._dofs.facet_dofs[0, facets]])

    def _prescribe(self, forcing: Forcing) -> None:
        """Where a wall meets a prescribed velocity, the wall wins."""
        outer, quadratic = self.region.outer, self._plain.N
        values, is_free = np.zeros((self._dofs.N, self.dim)), np.arange(self._dofs.N) < quadratic
        is_free[self._nodes_of(self.region.interface)] = True
        fixed = np.setdiff1d(outer, forcing.facets("pressure", "traction"))
        is_free[self._nodes_of(fixed)] = False
        for condition in forcing.of_kind("velocity"):
            nodes = np.unique(self._nodes_of(condition.facets))
            nodes = nodes[nodes < quadratic]
            values[nodes] = values_at(
                condition.name, condition.data, self._plain.doflocs[:, nodes], vector=True
            ).T
        values[self._nodes_of(np.setdiff1d(fixed, forcing.facets("velocity")))] = 0
        for condition in forcing.of_kind("inflow"):
            values += self._developed_inflow(condition)
        # Neighbours in space become neighbours in memory.
        nodes = self._dofs.element_dofs
        incidence = sp.csr_array((np.ones(nodes.size), (nodes.ravel(), np.indices(nodes.shape)[1].ravel())))[
            is_free
        ]
        self.free_nodes = np.flatnonzero(is_free)[
            reverse_cuthill_mckee((incidence @ incidence.T).tocsr(), True)
        ]
        self.free = (self.dim * self.free_nodes[:, None] + np.arange(self.dim)).ravel()
        self.prescribed = values.ravel()

    def _developed_inflow(self, condition: Condition) -> Array:
        """The profile of a long duct with this cross-section, which is a parabola in 2D."""
        basis = self._facet_basis(condition.facets)
        others = np.setdiff1d(self.mesh.boundary_facets(), condition.facets)
        inside = np.setdiff1d(self._nodes_of(condition.facets), self._nodes_of(others))
        inside = inside[inside < self._plain.N]
        if not len(inside):
            raise ValueError(f"{condition.name}: the mesh has no node inside that boundary")
        along = skfem.BilinearForm(lambda u, v, w: dot(u.grad, v.grad) - dot(u.grad, w.n) * dot(v.grad, w.n))
        size = basis.dx.sum() ** (1 / (self.dim - 1))
        stiffness = along.assemble(basis) + 1e-10 / size**2 * mass.assemble(basis)  # there may be no rim
        profile = skfem.solve(*skfem.condense(stiffness, _load("", 1.0, basis), I=inside))
        velocity = profile[:, None] * self.normals(condition.facets)
        wanted = -np.sum(
            values_at(condition.name, condition.data, np.asarray(basis.global_coordinates())) * basis.dx
        )
        return velocity * wanted / (self.outflow(condition.facets) @ velocity.ravel())

    def _cell_bases(self, intorder: int) -> list[Any]:
        """Only the cells on the interface have bubbles, and need the finer quadrature."""
        if self.dim == 2:
            return [
                self._plain if intorder == 2 else skfem.Basis(self.mesh, self._element, intorder=intorder)
            ]
        touching = np.unique(self.mesh.f2t[0, self.region.interface])
        rest = np.setdiff1d(np.arange(self.mesh.nelements), touching)
        parts = (self._quadratic, rest, intorder), (self._element, touching, 4)
        return [skfem.Basis(self.mesh, e, elements=cells, intorder=n) for e, cells, n in parts if len(cells)]

    def _cell_forms(self) -> tuple[Sparse, Sparse]:
        bases, nodes, unit = self._cell_bases(2), self._dofs.N, np.eye(self.dim)
        pressures = [basis.with_element(self._linear.elem) for basis in bases]

        def assemble(form: Callable[..., Any], tests: list[Any], rows: int) -> Sparse:
            parts = [skfem.BilinearForm(form).assemble(*pair) for pair in zip(bases, tests, strict=True)]
            for part in parts:
                part.resize(rows, nodes)
            return sum(parts[1:], parts[0])

        # Entry (i, j) is (∂_i u, ∂_j v): it couples component j of u with component i of v.
        slopes = {}
        for i, j in combinations_with_replacement(range(self.dim), 2):
            slopes[i, j] = assemble(lambda u, v, w, i=i, j=j: u.grad[i] * v.grad[j], bases, nodes)
            slopes[j, i] = slopes[i, j].T
        laplacian = sum(slopes[k, k] for k in range(self.dim))
        viscous = _interleave(
            [[slopes[i, j] + unit[i, j] * laplacian for j in range(self.dim)] for i in range(self.dim)]
        )
        forms = [lambda u, q, w, k=k: -u.grad[k] * q for k in range(self.dim)]
        return viscous, _interleave([[assemble(form, pressures, self._linear.N) for form in forms]])

    def _interface_values(self) -> tuple[Indices, Array]:
        """The nodes of each interface facet, and their functions at its quadrature points."""
        gamma, nodes = self._gamma, self._nodes_of(self.region.interface).T
        local = np.argmax(gamma.element_dofs.T[:, None] == nodes[:, :, None], axis=2)
        return nodes, np.array([phi[0] for phi in gamma.basis])[local, np.arange(len(nodes))[:, None]]

    def _slip_form(self) -> Sparse:
        """Tangents are taken from the mean normal at each node, except on sharp edges.

        With each facet's own tangents, a large weight would also pin the normal velocity wherever
        two facets meet at an angle, and the iterations would grow as K falls.
        """
        nodes, values = self._interface_values()
        own, mean = self._gamma.normals[:, :, 0].T[:, None], self.normals(self.region.interface)[nodes]
        sharp = np.isin(nodes, nodes[np.sum(own * mean, axis=2) < np.cos(SHARP_ANGLE)])
        normals = np.where(sharp[:, :, None], own, mean)
        projections = np.eye(self.dim) - normals[..., None] * normals[..., None, :]
        masses = np.einsum("faq,fbq,fq->fab", values, values, self._gamma.dx)
        entries = np.einsum("fab,faik,fbkj->faibj", masses, projections, projections)
        dofs = self.dim * nodes[:, :, None] + np.arange(self.dim)
        return _scatter(entries, dofs[..., None, None], dofs[:, None, None], (self.dim * self._dofs.N,) * 2)

    def _trace_form(self) -> Sparse:
        nodes, values = self._interface_values()
        entries = np.einsum("faq,ifq,fq->fai", values, self._gamma.normals, self._gamma.dx)
        facets, dofs = (
            np.arange(len(nodes))[:, None, None],
            self.dim * nodes[:, :, None] + np.arange(self.dim),
        )
        return _scatter(entries, facets, dofs, (len(nodes), self.dim * self._dofs.N))

    def _forces(self, forcing: Forcing) -> Array:
        total = np.zeros(len(self.prescribed))
        for basis in self._cell_bases(4) if forcing.force is not None else []:
            x = np.asarray(basis.global_coordinates())
            part = _weighted_load(values_at("stokes_force", forcing.force, x, vector=True), basis)
            total[: len(part)] += part
        for condition in forcing.of_kind("pressure", "traction"):
            basis = self._facet_basis(condition.facets)
            is_vector = condition.kind == "traction"
            values = values_at(
                condition.name, condition.data, np.asarray(basis.global_coordinates()), is_vector
            )
            total += _weighted_load(values if is_vector else -values * basis.normals, basis)
        return total


def _load(name: str, data: Any, basis: Any) -> Array:
    return _weighted_load(values_at(name, data, np.asarray(basis.global_coordinates()))[None], basis)


def _weighted_load(components: Array, basis: Any) -> Array:
    form = skfem.LinearForm(lambda v, w: w.weight * v)
    return np.column_stack([form.assemble(basis, weight=np.array(weight)) for weight in components]).ravel()


def _scatter(entries: Array, rows: Indices, columns: Indices, shape: tuple[int, ...]) -> Sparse:
    data, *where = (array.ravel() for array in np.broadcast_arrays(entries, rows, columns))
    matrix = sp.csr_array((data, tuple(where)), shape)
    matrix.eliminate_zeros()
    return matrix


def _interleave(blocks: list[list[Sparse]]) -> Sparse:
    """Join blocks so that entry (r, c) of block (i, j) lands at (len(blocks) * r + i, len(row) * c + j)."""
    height, width = len(blocks), len(blocks[0])
    joined = sp.vstack([sp.hstack([sp.csr_array(block) for block in row], "csr") for row in blocks], "csr")
    component, node = np.divmod(joined.indices, joined.shape[1] // width)
    joined = sp.csr_array((joined.data, width * node + component, joined.indptr), joined.shape)
    joined.eliminate_zeros()
    return joined[np.arange(joined.shape[0]).reshape(height, -1).T.ravel()]
