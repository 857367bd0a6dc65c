"""What the boundary conditions and body forces of the free flow mean for its nodes."""

from typing import Any

import numpy as np
import skfem
from skfem.helpers import dot
from skfem.models import mass, unit_load

from ratprec._types import Array, Indices

from ....meshes.fields import values_at
from ...model.conditions import Condition, Forcing
from ..background import Background
from .taylor_hood import TaylorHood, weighted_load

# A facet's normal comes from differences of coordinates, so it is some thousand times less exact than they.
NORMAL_ROUNDING = 1e-12


def free_nodes(space: TaylorHood, forcing: Forcing) -> Indices:
    is_free = np.arange(space.size) < space.plain_size
    is_free[space.nodes_of(space.region.interface)] = True
    is_free[space.nodes_of(_fixed_facets(space, forcing))] = False
    return space.in_local_order(is_free)


def prescribed_velocity(space: TaylorHood, forcing: Forcing) -> Array:
    """Where a wall meets a prescribed velocity, the wall wins."""
    values = np.zeros((space.size, space.dim))
    for condition in forcing.of_kind("velocity"):
        nodes = np.unique(space.nodes_of(condition.facets))
        nodes = nodes[nodes < space.plain_size]
        values[nodes] = values_at(condition.name, condition.data, space.points_of(nodes), vector=True).T
    values[space.nodes_of(np.setdiff1d(_fixed_facets(space, forcing), forcing.facets("velocity")))] = 0
    for condition in forcing.of_kind("inflow"):
        values += _developed_inflow(space, condition, forcing.facets("symmetry"))
    return values.ravel()


def body_forces(space: TaylorHood, forcing: Forcing, background: Background) -> Array:
    total = np.zeros(space.dim * space.size)
    if forcing.force is not None:
        for basis in space.cell_bases(4):
            part = weighted_load(background.remaining_force(forcing.force, space.region, basis), basis)
            total[: len(part)] += part
    return total


def source_load(space: TaylorHood, forcing: Forcing) -> Array:
    if forcing.source is None:
        return np.zeros(space.mesh.nvertices)
    basis = space.linear_basis()
    source = forcing.source.at(np.asarray(basis.global_coordinates()), space.region, basis.tind)
    return weighted_load(source[None], basis)


def boundary_forces(
    space: TaylorHood, forcing: Forcing, background: Background, bodies: Indices
) -> tuple[Array, Array, Indices]:
    """The load of pressures and tractions; each body's reference pressure, which the load leaves out; and
    a vertex where the boundary has that pressure, or -1.

    The reference is the body's boundary pressure that is nearest to the ambient one. Behind a porous plug
    the fluid moves under differences that are K/ℓ² times that pressure, and would be lost in its rounding.
    """
    parts, references = [], np.full(bodies.max() + 1, np.inf)
    vertices = np.full(len(references), -1)
    for condition in forcing.of_kind("pressure", "traction"):
        basis = space.facet_basis(condition.facets)
        x = space.points_on(basis)
        pressures, shear = _split_traction(condition, x, np.asarray(basis.normals))
        pressures = background.excess(pressures, x, space.region.parts_behind(condition.facets))
        owners = bodies[space.mesh.facets[0, condition.facets]]
        nearest = np.take_along_axis(pressures, abs(pressures).argmin(axis=1, keepdims=True), axis=1)[:, 0]
        for facet, body, pressure in zip(condition.facets, owners, nearest, strict=True):
            if abs(pressure) < abs(references[body]):
                references[body], vertices[body] = pressure, space.mesh.facets[0, facet]
        parts.append((basis, pressures, shear, owners))
    references[np.isinf(references)] = 0
    total = np.zeros(space.dim * space.size)
    for basis, pressures, shear, owners in parts:
        total += weighted_load(shear - (pressures - references[owners, None]) * basis.normals, basis)
    return total, references, vertices


def _split_traction(condition: Condition, x: Array, normals: Array) -> tuple[Array, Any]:
    """The pressure, and the tangential traction."""
    if condition.kind == "pressure":
        return values_at(condition.name, condition.data, x), 0.0
    traction = values_at(condition.name, condition.data, x, vector=True)
    pressures = -np.sum(traction * normals, axis=0)
    shear = traction + pressures * normals
    shear *= np.linalg.norm(shear, axis=0) > NORMAL_ROUNDING * abs(pressures)
    return pressures, shear


def _fixed_facets(space: TaylorHood, forcing: Forcing) -> Indices:
    return np.setdiff1d(space.region.outer, forcing.facets("pressure", "traction", "symmetry"))


def _developed_inflow(space: TaylorHood, condition: Condition, symmetric: Indices) -> Array:
    """The profile of a long duct with this cross-section, which is a parabola in 2D.

    It vanishes on the rim, except where that is a symmetry boundary.
    """
    basis = space.facet_basis(condition.facets)
    others = np.setdiff1d(space.region.boundary, np.append(condition.facets, symmetric))
    inside = np.setdiff1d(space.nodes_of(condition.facets), space.nodes_of(others))
    inside = inside[inside < space.plain_size]
    if not len(inside):
        raise ValueError(f"{condition.name}: the mesh has no node inside that boundary")
    along = skfem.BilinearForm(lambda u, v, w: dot(u.grad, v.grad) - dot(u.grad, w.n) * dot(v.grad, w.n))
    size = basis.dx.sum() ** (1 / (space.dim - 1))
    stiffness = along.assemble(basis) + 1e-10 / size**2 * mass.assemble(basis)  # there may be no rim
    profile = skfem.solve(*skfem.condense(stiffness, unit_load.assemble(basis), I=inside))
    velocity = profile[:, None] * space.normals(condition.facets)
    beside = space.normals(symmetric)
    velocity -= np.sum(velocity * beside, axis=1, keepdims=True) * beside  # nothing leaks at the rim
    wanted = -np.sum(values_at(condition.name, condition.data, space.points_on(basis)) * basis.dx)
    outflows = space.outflow(condition.facets) * velocity.ravel()
    return velocity * wanted / outflows[outflows != 0].sum()  # zeros would change the rounding by patch
