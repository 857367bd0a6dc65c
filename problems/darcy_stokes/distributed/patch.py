"""The part of a region's mesh that one rank discretises."""

from dataclasses import replace

import numpy as np

from ratprec._types import Indices, Mask

from ...meshes.tagged import simplex_mesh
from ..model.conditions import Forcing
from ..model.geometry import Region


class Patch(Region):
    """The ``local`` cells of the ``whole`` region, and those that have a facet on its boundary.

    With the latter, every rank finds the boundary data by itself: normals, inflow profiles, reference
    pressures and the terms on the interface. Where the patch is cut off, facets are neither ``outer`` nor
    on the ``interface``. Vertices and cells keep their order, and so do the edges and facets, which
    scikit-fem sorts by their vertices.
    """

    def __init__(self, whole: Region, local: Mask, assembled: Mask) -> None:
        local = local.copy()
        local[whole.cells_behind(whole.boundary)] = True
        self.whole, self.part = whole, np.flatnonzero(local)
        places = Places(self)
        vertices, facets = places.vertices, places.facets
        self.mesh = simplex_mesh(whole.mesh.p.T[vertices], np.searchsorted(vertices, whole.mesh.t.T[local]))
        self.cells, self.vertices = whole.cells[local], whole.vertices[vertices]
        self.outer = np.searchsorted(facets, whole.outer)
        self.interface = np.searchsorted(facets, whole.interface)
        self.vertex_bodies, self.cell_bodies = whole.vertex_bodies[vertices], whole.cell_bodies[local]
        self.cell_parts = whole.cell_parts[local]
        # scikit-fem needs a cell, even on a rank that owns nothing.
        self.assembled = np.flatnonzero(assembled[local]) if assembled.any() else np.zeros(1, dtype=int)

    def restricted(self, forcing: Forcing) -> Forcing:
        """The same conditions, on this patch's numbers for their facets."""
        facets = Places(self).facets
        conditions = [replace(c, facets=np.searchsorted(facets, c.facets)) for c in forcing.conditions]
        return replace(forcing, conditions=conditions, parallel=np.searchsorted(facets, forcing.parallel))


class Places:
    """The numbers that the items of a patch, or of a whole region, have in the ``whole`` region's mesh."""

    def __init__(self, region: Region) -> None:
        self.whole = region.whole.mesh if isinstance(region, Patch) else region.mesh
        self.cells: Indices = region.part if isinstance(region, Patch) else np.arange(len(region.cells))

    @property
    def vertices(self) -> Indices:
        return self._listed_in(self.whole.t)

    @property
    def edges(self) -> Indices:
        return self._listed_in(self.whole.t2e)

    @property
    def facets(self) -> Indices:
        return self._listed_in(self.whole.t2f)

    def _listed_in(self, by_cell: Indices) -> Indices:
        is_listed = np.zeros(by_cell.max() + 1, dtype=bool)
        is_listed[by_cell[:, self.cells]] = True
        return np.flatnonzero(is_listed)
