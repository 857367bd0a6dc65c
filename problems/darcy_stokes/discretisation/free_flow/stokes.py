"""The matrices of the free flow, assembled one pair of components at a time."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem

from ratprec._types import EPS, Array, Indices, Sparse
from ratprec.darcy_stokes.forms.simplex_geometry import scatter

from ....meshes.tagged import linear_element
from ...model.description import Model
from ..background import Background
from ..flow import Flow
from ..unknowns import StokesUnknowns
from .loads import body_forces, boundary_forces, prescribed_velocity, source_load
from .multiplier_slopes import multiplier_slopes


class StokesFlow(StokesUnknowns, Flow):
    """``energy`` is 2(ε(u), ε(v)), and ``slip`` the tangential mass on the interface, weighted by κ^-½.

    ``load`` leaves out a constant pressure, ``references``, in each body of fluid. Such a pressure acts
    on the velocity only through the body's ``openings``: column b is -∫ v·n over those of body b.
    """

    def __init__(self, model: Model, background: Background) -> None:
        region, forcing = model.geometry.stokes, model.on_stokes
        super().__init__(region, forcing)
        self._gamma = self.space.facet_basis(region.interface)
        self.prescribed = prescribed_velocity(self.space, forcing)

        viscous, divergence = self._cell_forms()
        self.energy, self.energy_lift = self.eliminate(viscous, square=True)
        del viscous
        self.slip, self.slip_lift = self.eliminate(self._slip_form(model), square=True)
        self.divergence, self.divergence_lift = self.eliminate(divergence)
        # In a corner whose velocities are all prescribed, no equation sees the pressure.
        self.unseen = np.diff(self.divergence.indptr) == 0
        self.trace, self.trace_lift = self.eliminate(self._trace_form() + self._slope_form())
        self.pressure_mass = self.space.linear_mass()
        self.bodies = region.vertex_bodies
        self.source = source_load(self.space, forcing)
        self.divergence_lift -= self.source
        on_boundary, self.references, self.reference_vertices = boundary_forces(
            self.space, forcing, background, self.bodies
        )
        self.load = self.on_unknowns(on_boundary + body_forces(self.space, forcing, background))
        self.openings = self._openings()

    def outflow(self, facets: Indices) -> Array:
        return self.space.outflow(facets) if len(facets) else np.zeros(len(self.prescribed))

    def bodies_behind(self, facets: Indices) -> Indices:
        return self.bodies[self.mesh.facets[0, facets]]

    def _openings(self) -> Sparse:
        weights, owners = self.outflow(self.open_facets), np.zeros(self.space.size, dtype=int)
        owners[self.space.nodes_of(self.open_facets)] = self.bodies_behind(self.open_facets)
        shape = len(self.references), len(weights)
        inflows = scatter(-weights, np.repeat(owners, self.dim), np.arange(len(weights)), shape)
        return sp.csr_array(self.eliminate(inflows)[0].T)

    def _cell_forms(self) -> tuple[Sparse, Sparse]:
        bases, nodes = self.space.cell_bases(2), self.space.size
        pressures = [basis.with_element(linear_element(self.dim)) for basis in bases]

        def assemble(form: Callable[..., Any], tests: list[Any], rows: int) -> Sparse:
            parts = [skfem.BilinearForm(form).assemble(*pair) for pair in zip(bases, tests, strict=True)]
            for part in parts:
                part.resize(rows, nodes)
            return _without_rounding(sum(parts[1:], parts[0]))

        forms = [lambda u, q, w, k=k: -u.grad[k] * q for k in range(self.dim)]
        divergence = _interleave([[assemble(form, pressures, self.mesh.nvertices) for form in forms]])

        # Block (i, j) is (∂_i u, ∂_j v): it couples component j of u with component i of v.
        blocks = {}
        for i, j in combinations_with_replacement(range(self.dim), 2):
            blocks[i, j] = assemble(lambda u, v, w, i=i, j=j: u.grad[i] * v.grad[j], bases, nodes)
            blocks[j, i] = blocks[i, j].T.tocsr()
        laplacian = sum(blocks[k, k] for k in range(self.dim))
        for k in range(self.dim):
            blocks[k, k] = blocks[k, k] + laplacian
        return _interleave([[blocks[i, j] for j in range(self.dim)] for i in range(self.dim)]), divergence

    def _interface_values(self) -> tuple[Indices, Array]:
        """The nodes of each interface facet, and their functions at its quadrature points."""
        gamma, nodes = self._gamma, self.space.nodes_of(self.region.interface).T
        local = np.argmax(gamma.element_dofs.T[:, None] == nodes[:, :, None], axis=2)
        return nodes, np.array([phi[0] for phi in gamma.basis])[local, np.arange(len(nodes))[:, None]]

    def _slip_form(self, model: Model) -> Sparse:
        """Tangents are taken from the mean normal at each node, except on sharp edges.

        With each facet's own tangents, a large weight would also pin the normal velocity wherever
        two facets meet at an angle, and the iterations would grow as K falls.
        """
        nodes, values = self._interface_values()
        facets = self.region.interface
        own, sharp = self.space.facet_normals(facets), self.space.sharp_nodes(facets)[nodes]
        normals = np.where(sharp[:, :, None], own[:, None], self.space.normals(facets)[nodes])
        projections = np.eye(self.dim) - normals[..., None] * normals[..., None, :]
        masses = np.einsum("faq,fbq,fq->fab", values, values, self._gamma.dx)
        rubbed = model.friction(own)[:, None] @ projections
        entries = np.einsum("fab,faik,fbkj->faibj", masses, projections, rubbed)
        dofs = self.dim * nodes[:, :, None] + np.arange(self.dim)
        return scatter(entries, dofs[..., None, None], dofs[:, None, None], (self.dim * self.space.size,) * 2)

    def _slope_form(self) -> Sparse:
        """⟨s·(x - centre), v·n⟩ on the interface, with s the slope of the multiplier."""
        gamma, (nodes, values) = self._gamma, self._interface_values()
        x = np.asarray(gamma.global_coordinates())
        arms = x - np.sum(x * gamma.dx, axis=2, keepdims=True) / gamma.dx.sum(axis=1, keepdims=True)
        entries = np.einsum("kfq,faq,ifq,fq->fkai", arms, values, gamma.normals, gamma.dx)
        rows = np.arange(len(nodes) * self.dim).reshape(-1, self.dim, 1, 1)
        dofs = self.dim * nodes[:, None, :, None] + np.arange(self.dim)
        moments = scatter(entries, rows, dofs, (rows.size, self.dim * self.space.size))
        return multiplier_slopes(self.space).T @ moments

    def _trace_form(self) -> Sparse:
        nodes, values = self._interface_values()
        entries = np.einsum("faq,ifq,fq->fai", values, self._gamma.normals, self._gamma.dx)
        facets, dofs = (
            np.arange(len(nodes))[:, None, None],
            self.dim * nodes[:, :, None] + np.arange(self.dim),
        )
        return scatter(entries, facets, dofs, (len(nodes), self.dim * self.space.size))


def _without_rounding(matrix: Sparse) -> Sparse:
    """Many integrals of quadratic functions vanish, but quadrature leaves them at the level of rounding."""
    sizes, lengths = abs(matrix.data), np.diff(matrix.indptr)
    largest = np.maximum.reduceat(sizes, matrix.indptr[:-1][lengths > 0])
    matrix.data[sizes < 16 * EPS * np.repeat(largest, lengths[lengths > 0])] = 0
    matrix.eliminate_zeros()
    return matrix


def _interleave(blocks: list[list[Sparse]]) -> Sparse:
    """Join blocks so that entry (r, c) of block (i, j) lands at (len(blocks) * r + i, len(row) * c + j).

    Each is copied straight to its place, since stacking and permuting would need thrice the memory.
    """
    height, width, (rows, columns) = len(blocks), len(blocks[0]), blocks[0][0].shape
    lengths = np.array([[np.diff(block.indptr) for block in row] for row in blocks]).transpose(2, 0, 1)
    ends = np.cumsum(lengths).reshape(lengths.shape)  # of the entries of row r of block (i, j)
    count = ends.max()
    index_type = np.int32 if max(count, width * columns) < 2**31 else np.int64
    data, indices = np.empty(count), np.empty(count, dtype=index_type)
    for i, j in np.ndindex(height, width):
        block = blocks[i][j]
        places = np.repeat(ends[:, i, j] - block.indptr[1:], lengths[:, i, j]) + np.arange(block.nnz)
        data[places], indices[places] = block.data, width * block.indices + j
    starts = np.append(0, ends[:, :, -1]).astype(index_type)
    return sp.csr_array((data, indices, starts), (height * rows, width * columns))
