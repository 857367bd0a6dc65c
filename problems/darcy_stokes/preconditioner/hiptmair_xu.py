"""The Hiptmair–Xu preconditioner for (u, v) + ℓ² (div u, div v) on Raviart–Thomas elements.

A flux is a rough part, which smoothing handles, plus a nodal vector field, plus a curl. In 3D the
curl's potential splits once more, into a rough part and a nodal field. All nodal fields see the
same scalar Laplacian, so they share one hierarchy and go through its cycle together.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.sparse as sp
import skfem
from pyamg.relaxation.relaxation import gauss_seidel
from skfem.models import laplace, mass

from ratprec._types import Array, Indices, Map, Sparse
from ratprec.solvers.chebyshev import chebyshev, estimate_bounds
from ratprec.solvers.coarsening import Coarsener
from ratprec.solvers.matrices import with_int32

from ...meshes.tagged import area_vectors, linear_element
from ..discretisation.darcy import DarcyFlow

CHEBYSHEV_STEPS = 3


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class AuxiliarySpaces:
    """Each of ``transfers`` takes a scalar field, whose energy is ``laplacian``, to the fluxes."""

    laplacian: Sparse
    transfers: list[Sparse]
    edge_curl: Sparse | None

    @classmethod
    def of(cls, flow: DarcyFlow, length: float) -> "AuxiliarySpaces":
        mesh, dim, spaces = flow.mesh, flow.mesh.dim(), DeRham.of(flow)
        inside = np.setdiff1d(np.arange(mesh.nvertices), spaces.wall_vertices)
        basis = skfem.Basis(mesh, linear_element(dim))
        laplacian = sp.csr_array(laplace.assemble(basis) + mass.assemble(basis) / length**2)[inside][
            :, inside
        ]
        facets = mesh.facets.T[flow.free]
        means = _rows(facets, np.full(facets.shape, 1 / dim), mesh.nvertices)
        transfers = [sp.diags_array(areas / length) @ means for areas in area_vectors(mesh, flow.free).T]
        if dim == 2:
            transfers, edge_curl = [*transfers, spaces.curl], None
        else:
            tangents = spaces.gradient @ spaces.points
            transfers += [spaces.curl @ sp.diags_array(t / 2) @ abs(spaces.gradient) for t in tangents.T]
            edge_curl = spaces.curl[:, np.setdiff1d(np.arange(len(tangents)), spaces.wall_edges)]
        return cls(
            with_int32(laplacian), [sp.csr_array(transfer)[:, inside] for transfer in transfers], edge_curl
        )


def hiptmair_xu(matrix: Sparse, flow: DarcyFlow, length: float) -> Map:
    spaces = AuxiliarySpaces.of(flow, length)
    matrix = with_int32(sp.csr_array(matrix))
    corrections = [_nodal_correction(spaces)] if spaces.laplacian.shape[0] else []
    if spaces.edge_curl is not None and spaces.edge_curl.shape[1]:
        corrections.append(_edge_correction(spaces.edge_curl, flow.energy))

    def cycle(load: Array) -> Array:
        x = np.zeros(len(load))
        gauss_seidel(matrix, x, load, sweep="forward")
        residual = load - matrix @ x
        for correction in corrections:
            x += correction(residual)
        gauss_seidel(matrix, x, load, sweep="backward")
        return x

    # MINRES suffers more from one inexact block than these steps cost.
    return chebyshev(matrix, cycle, estimate_bounds(matrix, cycle), CHEBYSHEV_STEPS)


def _nodal_correction(spaces: AuxiliarySpaces) -> Map:
    from ratprec.solvers.fused import lanes  # imports numba
    from ratprec.solvers.fused.hierarchy import Hierarchy

    laplacian = spaces.laplacian
    cycle = Hierarchy(laplacian, 0 * laplacian, Coarsener(laplacian)).approximate_inverse(0.0)
    unit = np.eye(lanes.WIDTH)
    parts = [sp.kron(part, unit[lane : lane + 1], "csr") for lane, part in enumerate(spaces.transfers)]
    transfer = sum(parts[1:], parts[0])
    transfer.eliminate_zeros()
    return lambda residual: transfer @ cycle((transfer.T @ residual).reshape(-1, lanes.WIDTH)).ravel()


def _edge_correction(curl: Sparse, flux_mass: Sparse) -> Map:
    curl_curl = with_int32(sp.csr_array(curl.T @ flux_mass @ curl))

    def correct(residual: Array) -> Array:
        potential = np.zeros(curl.shape[1])
        gauss_seidel(curl_curl, potential, curl.T @ residual, sweep="symmetric")
        return curl @ potential

    return correct


def _rows(columns: Indices, values: Array, width: int) -> Sparse:
    """A sparse matrix with equally many entries in each row."""
    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return sp.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))
