"""Which rank owns what.

Each region's vertices are shared out among all ranks, since the blocks are solved one after the other.
An edge, facet or cell belongs to the owner of its first vertex. A rank assembles the cells that touch
its vertices, so the rows that it owns are complete, and no matrix entry is ever sent.
"""

from contextlib import AbstractContextManager

import numpy as np

from ratprec._types import Array, Indices
from ratprec.petsc._bindings import PETSc

from ..discretisation.darcy import DarcyFlow
from ..discretisation.geometry import Geometry, Region
from ..discretisation.share import Share
from ..discretisation.stokes import StokesFlow
from ..discretisation.system import System
from ..solving.layout import Layout
from .layout import DistributedLayout
from .matrices import Numbering, failing_together


def rank_count() -> int:
    return int(PETSc.COMM_WORLD.size)


class Partition(Share):
    def __init__(self, geometry: Geometry) -> None:
        comm = self.comm = PETSc.COMM_WORLD
        self.stokes_vertices, self.darcy_vertices = (
            Numbering(bisection(region.mesh.p.T, region.mesh.t.T, comm.size), comm)
            for region in (geometry.stokes, geometry.darcy)
        )
        self.stokes_cells = _touching(geometry.stokes, self.stokes_vertices)
        self.darcy_cells = _touching(geometry.darcy, self.darcy_vertices)

    def failing_together(self) -> AbstractContextManager[None]:
        """A force or a source may be unusable in one rank's cells alone."""
        return failing_together(self.comm)

    def complete(self, stokes: StokesFlow, darcy: DarcyFlow) -> None:
        vertices, cells = (
            self.stokes_vertices,
            Numbering(self.darcy_vertices.owners[darcy.mesh.t[0]], self.comm),
        )
        stokes.unseen = vertices.whole(stokes.unseen[vertices.own]) > 0
        stokes.divergence_lift = vertices.whole(stokes.divergence_lift[vertices.own])
        darcy.divergence_lift = cells.whole(darcy.divergence_lift[cells.own])

    def layout(self, system: System) -> Layout:
        return DistributedLayout(self.fields(system)) if self.comm.size > 1 else Layout(system.sizes)

    def fields(self, system: System) -> list[Numbering]:
        """The unknowns of each of the five fields."""
        stokes, darcy = system.stokes, system.darcy
        in_fluid, in_rock, mesh = self.stokes_vertices.owners, self.darcy_vertices.owners, stokes.mesh
        edges = [in_fluid[mesh.edges[0]]] if stokes.dim == 3 else []
        nodes = np.concatenate([in_fluid, *edges, in_fluid[mesh.facets[0]]])
        velocities = Numbering(np.repeat(nodes[stokes.free_nodes], stokes.dim), self.comm)
        if stokes.expansion is not None:
            velocities = velocities.of_columns(stokes.expansion)
        others = (
            in_rock[darcy.mesh.facets[0, darcy.free]],
            in_fluid,
            in_rock[darcy.mesh.t[0]],
            in_fluid[mesh.facets[0, stokes.region.interface]],
        )
        return [velocities, *(Numbering(owners, self.comm) for owners in others)]


def _touching(region: Region, vertices: Numbering) -> Indices:
    touches = (vertices.owners == vertices.comm.rank)[region.mesh.t].any(axis=0)
    touches[0] |= not touches.any()  # scikit-fem needs a cell, even on a rank that owns nothing
    return np.flatnonzero(touches)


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
