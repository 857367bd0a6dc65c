"""The simpler spaces on which Hiptmair–Xu corrects a flux, as plain matrices."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Indices, Mask, Sparse
from ...solvers.pencils.matrices import with_int32
from .discretisation import Discretisation
from .simplex_geometry import area_vectors, edge_numbers, edges_of, means


@dataclass(frozen=True, eq=False)
class DeRham:
    """Signed incidence matrices. In 2D the facets are the edges, so ``curl`` takes nodal values."""

    gradient: Sparse
    curl: Sparse
    points: Array
    wall_vertices: Indices
    wall_edges: Indices

    @classmethod
    def of(cls, given: Discretisation) -> "DeRham":
        mesh, vectors = given.rock.mesh, area_vectors(given.rock.mesh, given.flux_facets)
        points, facets = mesh.p.T, mesh.facets.T[given.flux_facets]
        edges = edges_of(mesh).T
        gradient = _rows(edges, np.tile([-1.0, 1.0], (len(edges), 1)), len(points))
        walls = np.unique(mesh.facets[:, given.rock_walls])
        if mesh.dim() == 2:
            tangents = points[facets[:, 1]] - points[facets[:, 0]]
            signs = np.sign(vectors[:, 0] * tangents[:, 1] - vectors[:, 1] * tangents[:, 0])
            return cls(
                gradient, sp.diags_array(signs) @ gradient[given.flux_facets], points, walls, walls[:0]
            )
        sides = np.column_stack([edge_numbers(mesh, *ends) for ends in combinations(mesh.facets, 2)])
        spans = points[facets[:, 1:]] - points[facets[:, :1]]
        signs = np.sign(np.sum(np.cross(spans[:, 0], spans[:, 1]) * vectors, axis=1))
        curl = _rows(sides[given.flux_facets], np.outer(signs, [1, -1, 1]), len(edges))
        return cls(gradient, curl, points, walls, np.unique(sides[given.rock_walls]))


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
    edge_curl: Sparse  # None in 2D
    has_vertex: Mask
    has_edge: Mask

    @classmethod
    def of(cls, given: Discretisation, length: float) -> "AuxiliarySpaces":
        region, permeability, resistance = given.rock, given.permeability, 1 / given.scalar_permeability
        mesh, dim, spaces = region.mesh, given.dim, DeRham.of(given)
        inside, has_edge = np.ones(mesh.nvertices, dtype=bool), np.ones(spaces.gradient.shape[0], dtype=bool)
        inside[spaces.wall_vertices] = has_edge[spaces.wall_edges] = False
        least, most = given.ranks.max([-resistance.min(), resistance.max()]) * np.array([-1, 1])

        def fields(transfers: list[Sparse], diffusion: Array, mass_weights: Array) -> NodalFields:
            lumped = sp.diags_array(region.lumped_mass(mass_weights) / length**2)
            laplacian = sp.csr_array(region.stiffness(diffusion) + lumped)[inside][:, inside]
            return NodalFields(with_int32(laplacian), [sp.csr_array(t)[:, inside] for t in transfers])

        on_facets = means(mesh.facets.T[given.flux_facets], mesh.nvertices)
        vectors = [
            sp.diags_array(areas / length) @ on_facets for areas in area_vectors(mesh, given.flux_facets).T
        ]
        if dim == 2:
            curls, edge_curl = [spaces.curl], None
        else:
            tangents = spaces.gradient @ spaces.points
            curls = [spaces.curl @ sp.diags_array(t / 2) @ abs(spaces.gradient) for t in tangents.T]
            edge_curl = spaces.curl[:, has_edge]
        if not given.ranks.any(inside):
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
