"""The flow at points of the user's choice."""

import numpy as np
from numpy.typing import ArrayLike

from ratprec._types import Array
from ratprec.darcy_stokes.forms.simplex_geometry import place

from ...meshes.locating import checked_points
from ..discretisation.sampling import Field
from .elements import FlowFields, RegionFields


def probe(flow: FlowFields, given: ArrayLike) -> Field:
    """A point on the interface counts as fluid. One that several cells share gets their mean."""
    points = checked_points("points", given, flow.fluid.dim)
    in_fluid, in_rock = flow.ranks.sum(
        np.array([_totals(region, points) for region in (flow.fluid, flow.rock)])
    )
    totals = np.where(in_fluid[:, :1] > 0, in_fluid, in_rock)
    if (outside := totals[:, 0] == 0).any():
        others = f", and so do {outside.sum() - 1} more" if outside.sum() > 1 else ""
        raise ValueError(f"the point {place(points[np.argmax(outside)])} lies outside the flow{others}")
    means = totals / totals[:, :1]
    return Field(points, means[:, 2:], means[:, 1])


def _totals(region: RegionFields, points: Array) -> Array:
    """For each point, how many own cells hold it, and the sums of their pressures and velocities."""
    hits = region.mesh.locator(points)
    is_own = region.holding.is_own[hits.cells]
    cells, coordinates = hits.cells[is_own], hits.coordinates[is_own]
    values = np.ones(len(cells)), region.pressure(cells, coordinates), region.velocity(cells, coordinates)
    totals = np.zeros((len(points), 2 + region.dim))
    np.add.at(totals, hits.points[is_own], np.column_stack(values))
    return totals
