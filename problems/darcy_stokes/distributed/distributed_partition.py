"""Which rank owns what.

Each region's vertices are shared out among all ranks, since the blocks are solved one after the other.
An edge, facet or cell belongs to the owner of its first vertex. A rank assembles the cells that touch
its vertices, so the rows that it owns are complete, and no matrix entry is ever sent.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from ratprec._types import Array, Indices, Mask
from ratprec.petsc.darcy_stokes.distribution import Distribution
from ratprec.petsc.parallel.collective import Ranks
from ratprec.petsc.parallel.numbering import Numbering

from ..discretisation.darcy import DarcyFlow
from ..discretisation.free_flow.stokes import StokesFlow
from ..discretisation.layout import Layout
from ..discretisation.partition import Partition
from ..discretisation.system import System
from ..model.description import Model
from ..model.geometry import Geometry, Region
from .agreement import require_one_model
from .distributed_layout import DistributedLayout
from .keys import node_keys, unknown_keys
from .patch import Patch, Places


class DistributedPartition(Partition):
    """``fields`` numbers the unknowns, and ``free_nodes`` the velocity's nodes, once `layout` has run."""

    ranks: Ranks
    fields: list[Numbering]
    free_nodes: Numbering

    def __init__(self, geometry: Geometry) -> None:
        self.ranks = Ranks()
        self._in_fluid, self._in_rock = (
            bisection(region.mesh.p.T, region.mesh.t.T, self.ranks.size) == self.ranks.rank
            for region in (geometry.stokes, geometry.darcy)
        )

    def restricted(self, model: Model) -> Model:
        """The rock's patch has a second layer of cells, and goes on behind the own vertices of the fluid.

        The sign of a flux depends on both cells of its facet, and the flow network's nodes at a vertex
        on all cells around that.
        """
        if self.ranks.size == 1:
            return model
        require_one_model(model, self.ranks)
        geometry, fluid, rock = copy(model.geometry), model.geometry.stokes, model.geometry.darcy
        wet, stony = _touching(fluid, self._in_fluid), _touching(rock, self._in_rock)
        is_near = np.isin(rock.vertices, fluid.vertices[self._in_fluid]) | self._in_rock
        is_near[rock.mesh.t[:, _touching(rock, is_near)]] = True
        patches = Patch(fluid, wet, wet), Patch(rock, _touching(rock, is_near), stony)
        geometry.stokes, geometry.darcy = patches
        return replace(
            model,
            geometry=geometry,
            on_stokes=patches[0].restricted(model.on_stokes),
            on_darcy=patches[1].restricted(model.on_darcy),
            permeability=replace(model.permeability, in_cells=model.permeability.in_cells[patches[1].part]),
        )

    def layout(self, stokes: StokesFlow, darcy: DarcyFlow) -> Layout:
        (in_fluid, in_rock), mesh = self.own_vertices(stokes.region, darcy.region), stokes.mesh
        is_own = (
            in_rock[darcy.mesh.facets[0, darcy.free]],
            in_fluid,
            in_rock[darcy.mesh.t[0]],
            in_fluid[mesh.facets[0, stokes.region.interface]],
        )
        pairs = zip(is_own, unknown_keys(stokes, darcy)[1:], strict=True)
        self.free_nodes = self._free_nodes(stokes, in_fluid)
        velocities = self.free_nodes.components(stokes.is_allowed.reshape(-1, stokes.dim))
        self.fields = [velocities, *(self._numbered(*pair) for pair in pairs)]
        return DistributedLayout(self.fields) if self.ranks.size > 1 else super().layout(stokes, darcy)

    def shared_out(self, whole: System) -> System:
        """For a system that every rank has assembled whole."""
        system = copy(whole)
        system.layout = self.layout(whole.stokes, whole.darcy)
        return system

    def own_vertices(self, fluid: Region, rock: Region) -> tuple[Mask, Mask]:
        return self._in_fluid[Places(fluid).vertices], self._in_rock[Places(rock).vertices]

    def _free_nodes(self, stokes: StokesFlow, in_fluid: Mask) -> Numbering:
        mesh = stokes.mesh
        edges = [in_fluid[mesh.edges[0]]] if stokes.dim == 3 else []
        is_own = np.concatenate([in_fluid, *edges, in_fluid[mesh.facets[0]]])
        return self._numbered(is_own[stokes.free_nodes], node_keys(stokes)[stokes.free_nodes])

    def distribution(self, rock: Region) -> Distribution:
        places = Places(rock)
        is_own, edges = self._in_rock[places.vertices], None
        if rock.mesh.dim() == 3:
            edges = self._numbered(is_own[rock.mesh.edges[0]], places.edges)
        return Distribution(
            self.fields, self.free_nodes, self.fields[2], self._numbered(is_own, places.vertices), edges
        )

    def _numbered(self, is_own: Mask, keys: Indices) -> Numbering:
        return Numbering.by_keys(is_own, keys, self.ranks.comm)


def _touching(region: Region, vertices: Mask) -> Mask:
    return vertices[region.mesh.t].any(axis=0)


def bisection(points: Array, cells: Indices, parts: int) -> Indices:
    """Recursive coordinate bisection into parts that differ by at most one point.

    Each cut is across the axis along which the points span the most cells, so that it severs few.
    """
    owners, pending = np.zeros(len(points), dtype=int), [(np.arange(len(points)), 0, parts)]
    if parts == 1:
        return owners
    widths = np.array([np.ptp(along[cells], axis=1).mean() for along in points.T])
    while pending:
        members, first, count = pending.pop()
        if count == 1 or len(members) < 2:
            owners[members] = first
            continue
        axis = np.argmax(np.ptp(points[members], axis=0) / widths)
        members = members[np.argsort(points[members, axis], kind="stable")]
        half = count // 2
        cut = len(members) * half // count
        pending += [(members[:cut], first, half), (members[cut:], first + half, count - half)]
    return owners
