"""Lowest-order Raviart–Thomas elements for the porous flow."""

from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot

from ratprec._types import Array, Indices

from ...meshes.fields import values_at
from ...meshes.tagged import constant_element
from .conditions import Condition, Forcing
from .flow import Field, Flow
from .geometry import Region


class DarcyFlow(Flow):
    """``energy`` is (u, v). Each degree of freedom is the flux out of a facet's first cell."""

    def __init__(self, region: Region, forcing: Forcing) -> None:
        self.mesh, dim = region.mesh, region.mesh.dim()
        basis = self._basis = skfem.Basis(
            self.mesh, skfem.ElementTriRT0() if dim == 2 else skfem.ElementTetRT0()
        )
        cells = basis.with_element(constant_element(dim))
        divergence = skfem.BilinearForm(lambda u, q, w: -u.div * q).assemble(basis, cells)
        self._scale = 1 / abs(divergence.data).max()  # scikit-fem's basis functions do not all have unit flux

        self.walls = np.setdiff1d(region.outer, forcing.facets("pressure"))
        self.free = np.setdiff1d(np.arange(basis.N), self.walls)
        self.prescribed, load = np.zeros(basis.N), np.zeros(basis.N)
        for condition in forcing.conditions:
            integrals, sizes = self._facet_integrals(condition)
            if condition.kind == "pressure":
                load[condition.facets] = -integrals / sizes
            else:
                self.prescribed[condition.facets] = -integrals if condition.kind == "inflow" else integrals

        mass = self._scale**2 * skfem.BilinearForm(lambda u, v, w: dot(u, v)).assemble(basis)
        self.energy, self.energy_lift = self._eliminate(mass, square=True)
        self.divergence, self.divergence_lift = self._eliminate(divergence.sign())
        self.trace, self.trace_lift = self._eliminate(sp.eye_array(basis.N, format="csr")[region.interface])
        self.pressure_mass = sp.diags_array(cells.dx.sum(axis=1)).tocsr()

        x = np.asarray(basis.global_coordinates())
        if forcing.source is not None:
            self.divergence_lift -= np.sum(values_at("darcy_source", forcing.source, x) * cells.dx, axis=1)
        if forcing.force is not None:
            force = values_at("darcy_force", forcing.force, x, vector=True)
            load += self._scale * skfem.LinearForm(lambda v, w: dot(w.force, v)).assemble(basis, force=force)
        self.load = load[self.free]

    def outflow(self, facets: Indices) -> Array:
        return np.bincount(facets, minlength=self._basis.N).astype(float)

    def field(self, velocity: Array, pressure: Array) -> Field:
        dx = self._basis.dx
        means = np.sum(np.asarray(self._basis.interpolate(self._scale * velocity)) * dx, axis=2) / dx.sum(
            axis=1
        )
        return Field(self.mesh.p[:, self.mesh.t].mean(axis=1).T, means.T, pressure)

    def _facet_integrals(self, condition: Condition) -> tuple[Any, Any]:
        basis = skfem.FacetBasis(
            self.mesh, constant_element(self.mesh.dim()), facets=condition.facets, intorder=4
        )
        is_vector = condition.kind == "velocity"
        values = values_at(condition.name, condition.data, np.asarray(basis.global_coordinates()), is_vector)
        normal_values = np.sum(values * basis.normals, axis=0) if is_vector else values
        return np.sum(normal_values * basis.dx, axis=1), basis.dx.sum(axis=1)
