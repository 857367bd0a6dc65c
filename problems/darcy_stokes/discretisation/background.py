"""The pressure that moves nothing: the potential g·x of a constant force, and an ambient level.

Both are taken out of the data before anything is integrated, and added to the solution at the end.
Their rounding errors would otherwise drive a false flow. Each separate part of the domain has an ambient
level of its own, so a part that is at rest has no load at all.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ratprec._types import EPS, Array, Indices
from ratprec.darcy_stokes.forms.simplex_geometry import area_vectors

from ...meshes.fields import values_at
from ..model.conditions import Condition
from ..model.description import Model
from ..model.geometry import Region
from ..model.volume_data import VolumeData

# A formula such as 101325 + 9810 (h - y) is evaluated to this share of its largest term.
ROUNDING = 8 * EPS


@dataclass(frozen=True, eq=False)
class Background:
    """Boundary pressures less g·x that are within ``noise`` of one of the ``levels`` count as that level."""

    gravity: Array
    ambient: Array  # for each part of the domain
    levels: Array
    noise: float

    @classmethod
    def of(cls, model: Model, reach: Array) -> "Background":
        """g is, for each component, the largest value that the force has at least, in every cell."""
        sides = (model.geometry.stokes, model.on_stokes), (model.geometry.darcy, model.on_darcy)
        gravity = np.clip(0.0, -reach[0], reach[1]) + 0.0
        samples = [
            _boundary_pressures(region, condition)
            for region, forcing in sides
            for condition in forcing.of_kind("pressure", "traction")
        ]
        ambient = np.zeros(max(region.cell_parts.max() for region, _ in sides) + 1)
        if not samples:
            return cls(gravity, ambient, np.zeros(1), 0.0)
        pressures, points, parts = (np.concatenate(part) for part in zip(*samples, strict=True))
        extent = max(np.max(abs(gravity) @ abs(region.mesh.p)) for region, _ in sides)
        noise = ROUNDING * float(abs(pressures).max() + extent)
        values = pressures - points @ gravity
        values[abs(values) <= noise] = 0
        rising = np.sort(values)
        levels = rising[np.diff(rising, prepend=-np.inf) > noise]
        nearest_zero = np.argsort(abs(values), kind="stable")
        open_parts, firsts = np.unique(parts[nearest_zero], return_index=True)
        ambient[open_parts] = _nearest(levels, values[nearest_zero[firsts]])
        return cls(gravity, ambient, levels, noise)

    def potential(self, points: Array) -> Array:
        return points @ self.gravity

    def excess(self, pressures: Array, x: Array, parts: Indices) -> Array:
        """What is left of boundary pressures at points x of shape (dim, facets, points on each)."""
        values = pressures - np.tensordot(self.gravity, x, 1)
        nearest = _nearest(self.levels, values)
        return np.where(abs(values - nearest) <= 2 * self.noise, nearest, values) - self.ambient[parts, None]

    def remaining_force(self, force: VolumeData, region: Region, basis: Any) -> Array:
        """At the points of a basis on some of the region's cells."""
        return (
            force.at(np.asarray(basis.global_coordinates()), region, basis.tind) - self.gravity[:, None, None]
        )


def force_reach(model: Model) -> Array:
    """The largest of -f and of f in the cells of both regions, for each component of the force f."""
    geometry, in_fluid, in_rock = model.geometry, model.on_stokes.force, model.on_darcy.force
    if in_fluid is None or in_rock is None:
        return np.zeros((2, geometry.mesh.dim))
    sides = (in_fluid, geometry.stokes), (in_rock, geometry.darcy)
    forces = np.hstack([force.at(region.centres.T, region) for force, region in sides])
    return np.array([-forces.min(axis=1), forces.max(axis=1)])


def _nearest(levels: Array, values: Array) -> Array:
    return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]


def _boundary_pressures(region: Region, condition: Condition) -> tuple[Array, Array, Indices]:
    """The pressures at the facets' centres, these, and their parts. A traction t stands for -t·n."""
    centres, parts = region.corners_of(condition.facets).mean(axis=1), region.parts_behind(condition.facets)
    if condition.kind == "pressure":
        return values_at(condition.name, condition.data, centres.T), centres, parts
    normals = area_vectors(region.mesh, condition.facets) / region.sizes_of(condition.facets)[:, None]
    tractions = values_at(condition.name, condition.data, centres.T, vector=True)
    return -np.sum(tractions.T * normals, axis=1), centres, parts
