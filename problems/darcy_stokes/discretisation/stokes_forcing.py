"""What the boundary conditions and body forces of the free flow mean for its nodes."""

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.csgraph import reverse_cuthill_mckee
from skfem.helpers import dot
from skfem.models import mass

from ratprec._types import Array, Indices

from ...meshes.fields import values_at
from .conditions import Condition, Forcing
from .taylor_hood import TaylorHood, scalar_load, weighted_load


def free_nodes(space: TaylorHood, forcing: Forcing) -> Indices:
    """In an order that makes neighbours in space neighbours in memory."""
    is_free, nodes = np.arange(space.size) < space.plain.N, space.cell_nodes
    is_free[space.nodes_of(space.region.interface)] = True
    is_free[space.nodes_of(_fixed_facets(space, forcing))] = False
    incidence = sp.csr_array((np.ones(nodes.size), (nodes.ravel(), np.indices(nodes.shape)[1].ravel())))
    incidence = incidence[is_free]
    return np.flatnonzero(is_free)[reverse_cuthill_mckee((incidence @ incidence.T).tocsr(), True)]


def prescribed_velocity(space: TaylorHood, forcing: Forcing) -> Array:
    """Where a wall meets a prescribed velocity, the wall wins."""
    values = np.zeros((space.size, space.dim))
    for condition in forcing.of_kind("velocity"):
        nodes = np.unique(space.nodes_of(condition.facets))
        nodes = nodes[nodes < space.plain.N]
        points = space.plain.doflocs[:, nodes]
        values[nodes] = values_at(condition.name, condition.data, points, vector=True).T
    values[space.nodes_of(np.setdiff1d(_fixed_facets(space, forcing), forcing.facets("velocity")))] = 0
    for condition in forcing.of_kind("inflow"):
        values += _developed_inflow(space, condition)
    return values.ravel()


def forces(space: TaylorHood, forcing: Forcing) -> Array:
    total = np.zeros(space.dim * space.size)
    for basis in space.cell_bases(4) if forcing.force is not None else []:
        x = np.asarray(basis.global_coordinates())
        part = weighted_load(values_at("stokes_force", forcing.force, x, vector=True), basis)
        total[: len(part)] += part
    for condition in forcing.of_kind("pressure", "traction"):
        basis = space.facet_basis(condition.facets)
        is_vector = condition.kind == "traction"
        values = values_at(condition.name, condition.data, np.asarray(basis.global_coordinates()), is_vector)
        total += weighted_load(values if is_vector else -values * basis.normals, basis)
    return total


def _fixed_facets(space: TaylorHood, forcing: Forcing) -> Indices:
    return np.setdiff1d(space.region.outer, forcing.facets("pressure", "traction"))


def _developed_inflow(space: TaylorHood, condition: Condition) -> Array:
    """The profile of a long duct with this cross-section, which is a parabola in 2D."""
    basis = space.facet_basis(condition.facets)
    others = np.setdiff1d(space.mesh.boundary_facets(), condition.facets)
    inside = np.setdiff1d(space.nodes_of(condition.facets), space.nodes_of(others))
    inside = inside[inside < space.plain.N]
    if not len(inside):
        raise ValueError(f"{condition.name}: the mesh has no node inside that boundary")
    along = skfem.BilinearForm(lambda u, v, w: dot(u.grad, v.grad) - dot(u.grad, w.n) * dot(v.grad, w.n))
    size = basis.dx.sum() ** (1 / (space.dim - 1))
    stiffness = along.assemble(basis) + 1e-10 / size**2 * mass.assemble(basis)  # there may be no rim
    profile = skfem.solve(*skfem.condense(stiffness, scalar_load("", 1.0, basis), I=inside))
    velocity = profile[:, None] * space.normals(condition.facets)
    wanted = -np.sum(
        values_at(condition.name, condition.data, np.asarray(basis.global_coordinates())) * basis.dx
    )
    return velocity * wanted / (space.outflow(condition.facets) @ velocity.ravel())
