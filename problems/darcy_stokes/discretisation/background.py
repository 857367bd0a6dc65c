"""The pressure that moves nothing: an ambient level, and the potential g·x of a constant force.

Both are taken out of the data before anything is integrated, and added to the solution at the end.
The ambient level would only cost digits. The potential would drive a false flow, since a piecewise
constant multiplier sees it as a staircase along a sloping bed.
"""

from dataclasses import dataclass

import numpy as np

from ratprec._types import EPS, Array
from ratprec.darcy_stokes.forms.simplex_geometry import area_vectors

from ...meshes.fields import values_at
from .conditions import Condition
from .geometry import Region
from .model import Model

# A formula such as 101325 + 9810 (h - y) is evaluated to this share of its largest term.
ROUNDING = 8 * EPS


@dataclass(frozen=True, eq=False)
class Background:
    """Boundary pressures less g·x that are within ``noise`` of one of the ``levels`` count as that level."""

    gravity: Array
    ambient: float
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
        if not samples:
            return cls(gravity, 0.0, np.zeros(1), 0.0)
        pressures, points = (np.concatenate(part) for part in zip(*samples, strict=True))
        extent = max(np.max(abs(gravity) @ abs(region.mesh.p)) for region, _ in sides)
        noise = ROUNDING * float(abs(pressures).max() + extent)
        values = np.sort(pressures - points @ gravity)
        values[abs(values) <= noise] = 0
        levels = values[np.diff(values, prepend=-np.inf) > noise]
        return cls(gravity, float(levels[np.argmin(abs(levels))]), levels, noise)

    def potential(self, points: Array) -> Array:
        return points @ self.gravity

    def excess(self, pressures: Array, x: Array) -> Array:
        """What is left of boundary pressures at points x of shape (dim, ...)."""
        values = pressures - np.tensordot(self.gravity, x, 1)
        nearest = self.levels[np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, values)]
        return np.where(abs(values - nearest) <= 2 * self.noise, nearest, values) - self.ambient

    def remaining_force(self, name: str, force: object, x: Array) -> Array:
        given = values_at(name, force, x, vector=True)
        return given - self.gravity.reshape(-1, *[1] * (x.ndim - 1))


def force_reach(model: Model) -> Array:
    """The largest of -f and of f in the cells of both regions, for each component of the force f."""
    geometry, in_fluid, in_rock = model.geometry, model.on_stokes.force, model.on_darcy.force
    if in_fluid is None or in_rock is None:
        return np.zeros((2, geometry.mesh.dim))
    forces = np.hstack(
        [
            values_at("stokes_force", in_fluid, geometry.stokes.centres.T, vector=True),
            values_at("darcy_force", in_rock, geometry.darcy.centres.T, vector=True),
        ]
    )
    return np.array([-forces.min(axis=1), forces.max(axis=1)])


def _boundary_pressures(region: Region, condition: Condition) -> tuple[Array, Array]:
    """At the facets' centres. A traction t stands for the pressure -t·n."""
    centres = region.corners_of(condition.facets).mean(axis=1)
    if condition.kind == "pressure":
        return values_at(condition.name, condition.data, centres.T), centres
    normals = area_vectors(region.mesh, condition.facets) / region.sizes_of(condition.facets)[:, None]
    tractions = values_at(condition.name, condition.data, centres.T, vector=True)
    return -np.sum(tractions.T * normals, axis=1), centres
