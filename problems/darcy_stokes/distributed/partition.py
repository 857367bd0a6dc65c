"""Which rank owns what.

Each region's vertices are shared out among all ranks, since the blocks are solved one after the other.
An edge, facet or cell belongs to the owner of its first vertex.
"""

import numpy as np

from ratprec._types import Array, Indices
from ratprec.petsc._bindings import PETSc

from ..discretisation.geometry import Geometry
from ..discretisation.system import System
from .matrices import Numbering


class Partition:
    def __init__(self, geometry: Geometry, comm: PETSc.Comm) -> None:
        self.comm = comm
        self.stokes_vertices, self.darcy_vertices = (
            Numbering(bisection(region.mesh.p.T, region.mesh.t.T, comm.size), comm)
            for region in (geometry.stokes, geometry.darcy)
        )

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
