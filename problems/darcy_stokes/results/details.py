"""What a solution must know of its problem for probes, forces and the Reynolds number."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Sparse

from ...meshes.tagged import Group, Tag, find_group
from ..discretisation.system import System
from ..model.description import Model
from .surfaces import Sides, Surface

INTERFACE = "interface"


@dataclass(frozen=True, eq=False)
class Details:
    """Cells have their numbers in the whole regions. ``rock_loads`` alone is for this process's cells.

    ``width`` is the fluid's mean width: twice its volume over the area of its walls and the interface.
    That is the depth of a channel, and the radius of a pipe.
    """

    interface: Sides
    surfaces: list[Surface]
    width: float
    gravity: Array
    rock_loads: Sparse

    @classmethod
    def of(cls, model: Model, system: System) -> "Details":
        geometry, fluid = model.geometry, model.geometry.stokes
        surfaces = [Surface.of(group, geometry) for group in geometry.mesh.boundaries]
        if not any(group.answers_to(INTERFACE) for group in geometry.mesh.boundaries):
            surfaces.append(Surface.of(Group(INTERFACE, None, fluid.vertices_of(fluid.interface)), geometry))
        closed = np.setdiff1d(fluid.boundary, model.on_stokes.facets("pressure", "traction", "inflow"))
        width = float(2 * fluid.volumes.sum() / fluid.sizes_of(closed).sum())
        loads = sp.csr_array(np.column_stack([system.darcy.forces, system.darcy.source]))
        return cls(Sides.of(fluid, fluid.interface), surfaces, width, system.gravity, loads)

    def surface(self, tag: Tag) -> Surface:
        tags = tuple(surface.tag for surface in self.surfaces)
        surface = self.surfaces[tags.index(find_group(tags, tag, "boundary"))]
        if not (surface.is_inside or surface.is_bounding):
            raise ValueError(f"the boundary {surface.tag} touches neither the free nor the porous region")
        return surface
