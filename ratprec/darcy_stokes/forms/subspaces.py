"""The simpler spaces that multigrid needs, as plain matrices."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.models import laplace

from ratprec.problems.darcy_stokes.discretisation.darcy import DarcyFlow
from ratprec.problems.darcy_stokes.discretisation.directions import Directions
from ratprec.problems.darcy_stokes.discretisation.layout import VERTICES
from ratprec.problems.darcy_stokes.discretisation.permeability import as_scalars
from ratprec.problems.darcy_stokes.discretisation.system import System
from ratprec.problems.meshes.tagged import area_vectors

from ..._types import Array, Indices, Mask, Sparse
from ...solvers.pencils.matrices import with_int32
from .network_forms import linear_stiffness

# A mesh has boundary layers if one cell in a hundred is this many times longer than it is high.
STRETCHED = 8


@dataclass(frozen=True, eq=False)
class VelocityNodes:
    """The free nodes of the Stokes velocity, and the linear functions on those that are vertices."""

    normals: Array  # of the interface; zero off it
    directions: Directions
    is_vertex: Mask  # which nodes carry the linear functions
    interpolation: Sparse  # from these to the coefficients of all nodes
    bubble_offsets: Sparse  # what must be added to a coefficient to get a value
    laplacian: Sparse  # of the linear functions

    @classmethod
    def of(cls, system: System) -> "VelocityNodes":
        """In a boundary layer, the linear functions are those of the mesh refined once.

        Dropping all midpoints would coarsen along the flat cells too, where smoothing does nothing.
        """
        flow, layout = system.stokes, system.layout
        space, nodes, mesh = flow.space, flow.free_nodes, flow.mesh
        diameters = np.ptp(mesh.p[:, mesh.t], axis=1).max(axis=0)
        aspect_ratios = diameters * np.linalg.norm(flow.region.slopes, axis=2).max(axis=1)
        is_stretched = aspect_ratios[layout.owns(VERTICES)[mesh.t[0]]] > STRETCHED
        stretched, cells = layout.ranks.sum([is_stretched.sum(), len(is_stretched)])
        if stretched > cells / 100:
            fine = mesh.refined()  # its new points are the midpoints, in the order of the quadratic nodes
            laplacian = sp.csr_array(laplace.assemble(skfem.Basis(fine, fine.elem(), intorder=0)))
            interpolation = sp.eye_array(space.size, fine.nvertices, format="csr")
        else:
            laplacian, interpolation = space.linear_laplacian, space.linear_interpolation()
        is_vertex = nodes < laplacian.shape[0]
        vertices = nodes[is_vertex]
        return cls(
            space.normals(flow.region.interface)[nodes],
            flow.directions,
            is_vertex,
            interpolation[nodes][:, vertices],
            space.bubble_offsets()[nodes][:, nodes],
            laplacian[vertices][:, vertices],
        )


@dataclass(frozen=True, eq=False)
class DeRham:
    """Signed incidence matrices. In 2D the facets are the edges, so ``curl`` takes nodal values."""

    gradient: Sparse
    curl: Sparse
    points: Array
    wall_vertices: Indices
    wall_edges: Indices

    @classmethod
    def of(cls, flow: DarcyFlow) -> "DeRham":
        mesh, vectors = flow.mesh, area_vectors(flow.mesh, flow.free)
        points, facets = mesh.p.T, mesh.facets.T[flow.free]
        edges = mesh.facets.T if mesh.dim() == 2 else mesh.edges.T
        gradient = _rows(edges, np.tile([-1.0, 1.0], (len(edges), 1)), len(points))
        walls = np.unique(mesh.facets[:, flow.walls])
        if mesh.dim() == 2:
            tangents = points[facets[:, 1]] - points[facets[:, 0]]
            signs = np.sign(vectors[:, 0] * tangents[:, 1] - vectors[:, 1] * tangents[:, 0])
            return cls(gradient, sp.diags_array(signs) @ gradient[flow.free], points, walls, walls[:0])
        # Edges are sorted, so their keys are too.
        keys = edges.astype(np.int64) @ [len(points), 1]
        pairs = np.array(list(combinations(range(3), 2)))
        sides = np.searchsorted(keys, mesh.facets.T.astype(np.int64)[:, pairs] @ [len(points), 1])
        spans = points[facets[:, 1:]] - points[facets[:, :1]]
        signs = np.sign(np.sum(np.cross(spans[:, 0], spans[:, 1]) * vectors, axis=1))
        curl = _rows(sides[flow.free], np.outer(signs, [1, -1, 1]), len(edges))
        return cls(gradient, curl, points, walls, np.unique(sides[flow.walls]))


@dataclass(frozen=True, eq=False)
class NodalFields:
    """Scalar fields whose energy is ``laplacian``. Each of ``transfers`` takes one to the fluxes."""

    laplacian: Sparse
    transfers: list[Sparse]

    def interleaved(self, width: int) -> Sparse:
        """The transfer from ``width`` numbers at each node, of which number k belongs to field k."""
        joined, nodes = sp.hstack(self.transfers, "csr"), self.laplacian.shape[0]
        field, node = np.divmod(joined.indices, nodes)
        transfer = sp.csr_array(
            (joined.data, width * node + field, joined.indptr), (joined.shape[0], width * nodes)
        )
        transfer.eliminate_zeros()
        return with_int32(transfer)


@dataclass(frozen=True, eq=False)
class AuxiliarySpaces:
    """For (κ⁻¹u, v) + ℓ² (κ⁻¹ div u, div v): a nodal vector field, the curl of a nodal potential and, in
    3D, the curls of the edge functions. They live on the vertices and edges that are not on a wall.
    """

    nodal: list[NodalFields]
    edge_curl: Sparse | None
    has_vertex: Mask
    has_edge: Mask

    @classmethod
    def of(cls, system: System, length: float) -> "AuxiliarySpaces":
        flow, layout, permeability = system.darcy, system.layout, system.permeability.in_cells
        mesh, dim, spaces = flow.mesh, flow.mesh.dim(), DeRham.of(flow)
        inside, has_edge = np.ones(mesh.nvertices, dtype=bool), np.ones(spaces.gradient.shape[0], dtype=bool)
        inside[spaces.wall_vertices] = has_edge[spaces.wall_edges] = False
        region, corners, resistance = flow.region, mesh.t.T, 1 / as_scalars(permeability)
        least, most = layout.ranks.max([-resistance.min(), resistance.max()]) * np.array([-1, 1])

        def fields(transfers: list[Sparse], diffusion: Array, mass_weights: Array) -> NodalFields:
            shares = np.repeat(mass_weights * region.volumes / (dim + 1), dim + 1)
            lumped = sp.diags_array(np.bincount(corners.ravel(), shares) / length**2)
            laplacian = sp.csr_array(linear_stiffness(region, diffusion, corners) + lumped)[inside][:, inside]
            return NodalFields(with_int32(laplacian), [sp.csr_array(t)[:, inside] for t in transfers])

        facets = mesh.facets.T[flow.free]
        means = _rows(facets, np.full(facets.shape, 1 / dim), mesh.nvertices)
        vectors = [sp.diags_array(areas / length) @ means for areas in area_vectors(mesh, flow.free).T]
        if dim == 2:
            curls, edge_curl = [spaces.curl], None
        else:
            tangents = spaces.gradient @ spaces.points
            curls = [spaces.curl @ sp.diags_array(t / 2) @ abs(spaces.gradient) for t in tangents.T]
            edge_curl = spaces.curl[:, has_edge]
        if not layout.ranks.any(inside):
            nodal = []
        elif permeability.ndim == 1 and least == most:
            nodal = [fields(vectors + curls, resistance, resistance)]
        else:
            # In the plane a curl is a gradient turned by a right angle, which turns κ⁻¹ into κ / det κ.
            is_turned = dim == 2 and permeability.ndim == 3
            for_curls = permeability * resistance[:, None, None] ** 2 if is_turned else resistance
            # Flow around a lump of clay has a potential that is constant in it, and that must cost nothing.
            nodal = [fields(vectors, resistance, resistance), fields(curls, for_curls, least)]
        return cls(nodal, edge_curl, inside, has_edge)


def _rows(columns: Indices, values: Array, width: int) -> Sparse:
    """A sparse matrix with equally many entries in each row."""
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return sp.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))
