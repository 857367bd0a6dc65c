"""Lowest-order Raviart–Thomas elements for the porous flow."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot, mul

from ratprec._types import Array, Indices, Sparse

from ...meshes.fields import values_at
from ...meshes.tagged import constant_element
from ..model.conditions import Condition
from ..model.description import Model
from .background import Background
from .flow import Flow
from .source_check import SOURCE_ORDER
from .unknowns import DarcyUnknowns


class DarcyFlow(DarcyUnknowns, Flow):
    """``energy`` is (κ⁻¹u, v). ``forces`` has each cell's mean force, less the background's."""

    def __init__(self, model: Model, background: Background) -> None:
        region, forcing, permeability = model.geometry.darcy, model.on_darcy, model.permeability
        super().__init__(region, forcing)
        dim = region.mesh.dim()
        element = skfem.ElementTriRT0() if dim == 2 else skfem.ElementTetRT0()
        basis = skfem.Basis(
            self.mesh, element, intorder=SOURCE_ORDER, elements=region.assembled, disable_doflocs=True
        )
        chosen = np.s_[:] if region.assembled is None else region.assembled
        cells = basis.with_element(constant_element(dim))
        divergence = sp.csr_array(skfem.BilinearForm(lambda u, q, w: -u.div * q).assemble(basis, cells))
        self._scale = 1 / abs(divergence.data).max()  # scikit-fem's basis functions do not all have unit flux

        load = np.zeros(basis.N)
        for condition in forcing.of_kind("pressure"):
            load[condition.facets] = -self._facet_means(condition, background)
        for condition in forcing.of_kind("velocity", "inflow", "flux"):
            fluxes = self._facet_means(condition, background) * region.sizes_of(condition.facets)
            self.prescribed[condition.facets] = -fluxes if condition.kind == "inflow" else fluxes

        self.energy, self.energy_lift = self.eliminate(
            self._resistance(basis, permeability.in_cells[chosen]), square=True
        )
        self.divergence, self.divergence_lift = self.eliminate(divergence.sign())
        self.trace, self.trace_lift = self.eliminate(sp.eye_array(basis.N, format="csr")[region.interface])
        self.pressure_mass = sp.diags_array(region.volumes).tocsr()
        self.bodies = region.cell_bodies

        self.source, self.forces = model.wells.in_cells(region), np.zeros((len(region.cells), dim))
        if forcing.source is not None:
            source = forcing.source.at(np.asarray(basis.global_coordinates()), region, region.assembled)
            self.source[chosen] += np.sum(source * cells.dx, axis=1)
        self.divergence_lift -= self.source
        if forcing.force is not None:
            force = background.remaining_force(forcing.force, region, basis)
            self.forces[chosen] = (np.sum(force * cells.dx, axis=2) / cells.dx.sum(axis=1)).T
            load += self._scale * skfem.LinearForm(lambda v, w: dot(w.force, v)).assemble(basis, force=force)
        self.load = load[self.free]

    def outflow(self, facets: Indices) -> Array:
        return np.bincount(facets, minlength=self.mesh.nfacets).astype(float)

    def bodies_behind(self, facets: Indices) -> Indices:
        return self.bodies[self.region.cells_behind(facets)]

    def _resistance(self, basis: Any, permeability: Array) -> Sparse:
        if permeability.ndim == 1:
            weights = self._scale**2 / permeability[:, None]
            return skfem.BilinearForm(lambda u, v, w: weights * dot(u, v)).assemble(basis)
        tensors = self._scale**2 * np.linalg.inv(permeability).transpose(1, 2, 0)[..., None]
        return skfem.BilinearForm(lambda u, v, w: dot(mul(tensors, u), v)).assemble(basis)

    def _facet_means(self, condition: Condition, background: Background) -> Array:
        element = constant_element(self.mesh.dim())
        basis: Any = skfem.FacetBasis(
            self.mesh, element, facets=condition.facets, intorder=4, disable_doflocs=True
        )
        x, is_vector = np.asarray(basis.global_coordinates()), condition.kind == "velocity"
        values = values_at(condition.name, condition.data, x, is_vector)
        if is_vector:
            values = np.sum(values * basis.normals, axis=0)
        elif condition.kind == "pressure":
            values = background.excess(values, x, self.region.parts_behind(condition.facets))
        # In this form the mean of a constant is that constant, to the last bit.
        return values[:, 0] + np.average(values - values[:, :1], axis=1, weights=basis.dx)
