"""The matrices of the free flow, assembled one pair of components at a time."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.models import mass

from ratprec._types import Array, Indices, Sparse

from .conditions import Forcing
from .flow import Field, Flow
from .geometry import Region
from .stokes_forcing import forces, free_nodes, prescribed_velocity
from .taylor_hood import TaylorHood, scalar_load, scatter

# A node is on an edge of the interface if a facet's normal is this far from the mean.
SHARP_ANGLE = np.radians(28)


class StokesFlow(Flow):
    """``energy`` is 2(ε(u), ε(v)), and ``slip`` the tangential mass on the interface."""

    def __init__(self, region: Region, forcing: Forcing) -> None:
        self.region, self.mesh, self.dim = region, region.mesh, region.mesh.dim()
        self.space = TaylorHood(region)
        self._gamma = self.space.facet_basis(region.interface)
        self.free_nodes = free_nodes(self.space, forcing)
        self.free = (self.dim * self.free_nodes[:, None] + np.arange(self.dim)).ravel()
        self.prescribed = prescribed_velocity(self.space, forcing)

        viscous, divergence = self._cell_forms()
        self.energy, self.energy_lift = self._eliminate(viscous, square=True)
        del viscous
        self.slip, self.slip_lift = self._eliminate(self._slip_form(), square=True)
        self.divergence, self.divergence_lift = self._eliminate(divergence)
        self.trace, self.trace_lift = self._eliminate(self._trace_form())
        self.pressure_mass = mass.assemble(self.space.linear)
        if forcing.source is not None:
            self.divergence_lift -= scalar_load("stokes_source", forcing.source, self.space.linear)
        self.load = forces(self.space, forcing)[self.free]

    def outflow(self, facets: Indices) -> Array:
        return self.space.outflow(facets)

    def field(self, velocity: Array, pressure: Array) -> Field:
        return Field(self.mesh.p.T.copy(), velocity.reshape(-1, self.dim)[: len(pressure)], pressure)

    def _cell_forms(self) -> tuple[Sparse, Sparse]:
        bases, nodes, unit = self.space.cell_bases(2), self.space.size, np.eye(self.dim)
        pressures = [basis.with_element(self.space.linear.elem) for basis in bases]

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
        return viscous, _interleave([[assemble(form, pressures, self.space.linear.N) for form in forms]])

    def _interface_values(self) -> tuple[Indices, Array]:
        """The nodes of each interface facet, and their functions at its quadrature points."""
        gamma, nodes = self._gamma, self.space.nodes_of(self.region.interface).T
        local = np.argmax(gamma.element_dofs.T[:, None] == nodes[:, :, None], axis=2)
        return nodes, np.array([phi[0] for phi in gamma.basis])[local, np.arange(len(nodes))[:, None]]

    def _slip_form(self) -> Sparse:
        """Tangents are taken from the mean normal at each node, except on sharp edges.

        With each facet's own tangents, a large weight would also pin the normal velocity wherever
        two facets meet at an angle, and the iterations would grow as K falls.
        """
        nodes, values = self._interface_values()
        own, mean = self._gamma.normals[:, :, 0].T[:, None], self.space.normals(self.region.interface)[nodes]
        sharp = np.isin(nodes, nodes[np.sum(own * mean, axis=2) < np.cos(SHARP_ANGLE)])
        normals = np.where(sharp[:, :, None], own, mean)
        projections = np.eye(self.dim) - normals[..., None] * normals[..., None, :]
        masses = np.einsum("faq,fbq,fq->fab", values, values, self._gamma.dx)
        entries = np.einsum("fab,faik,fbkj->faibj", masses, projections, projections)
        dofs = self.dim * nodes[:, :, None] + np.arange(self.dim)
        return scatter(entries, dofs[..., None, None], dofs[:, None, None], (self.dim * self.space.size,) * 2)

    def _trace_form(self) -> Sparse:
        nodes, values = self._interface_values()
        entries = np.einsum("faq,ifq,fq->fai", values, self._gamma.normals, self._gamma.dx)
        facets, dofs = (
            np.arange(len(nodes))[:, None, None],
            self.dim * nodes[:, :, None] + np.arange(self.dim),
        )
        return scatter(entries, facets, dofs, (len(nodes), self.dim * self.space.size))


def _interleave(blocks: list[list[Sparse]]) -> Sparse:
    """Join blocks so that entry (r, c) of block (i, j) lands at (len(blocks) * r + i, len(row) * c + j)."""
    height, width = len(blocks), len(blocks[0])
    joined = sp.vstack([sp.hstack([sp.csr_array(block) for block in row], "csr") for row in blocks], "csr")
    component, node = np.divmod(joined.indices, joined.shape[1] // width)
    joined = sp.csr_array((joined.data, width * node + component, joined.indptr), joined.shape)
    joined.eliminate_zeros()
    return joined[np.arange(joined.shape[0]).reshape(height, -1).T.ravel()]
