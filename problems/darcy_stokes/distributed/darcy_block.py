"""Auxiliary-space preconditioners for the Darcy flux: ours, or hypre's if the options ask for it."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Map, Sparse
from ratprec.petsc._bindings import PETSc
from ratprec.petsc._multigrid import set_chebyshev
from ratprec.petsc._options import options_under

from ..discretisation.subspaces import AuxiliarySpaces, DeRham
from ..discretisation.system import System
from ..preconditioner.hiptmair_xu import CHEBYSHEV_STEPS, accelerated
from .collective import Holdings
from .cycles import Smoother, classical_cycle
from .graph import DistributedGraph
from .matrices import OnArrays, distribute, set_map
from .numbering import Numbering
from .partition import Partition


def is_hypre_wanted() -> bool:
    options = options_under("fieldsplit_flux_")
    return options.get("pc_type") == "hypre" or any(name.startswith("pc_hypre") for name in options)


class Hypre:
    """In 2D a flux is an edge field turned by a right angle, so the Maxwell solver applies.

    It is not the default, since it breaks down on separate grains of rock. In 3D, hypre's ADS can return
    garbage once the walls' rows are eliminated.
    """

    def __init__(self, system: System, partition: Partition, held: Holdings) -> None:
        spaces, vertices = DeRham.of(system.darcy), partition.rock_vertices(system.darcy.region)
        self._points = np.ascontiguousarray(spaces.points[vertices.is_own])
        self._gradient = held.keep(distribute(spaces.curl, partition.fields[1], vertices))

    def __call__(self, ksp: PETSc.KSP) -> None:
        set_chebyshev(ksp, CHEBYSHEV_STEPS)
        pc = ksp.getPC()
        pc.setType("hypre")
        pc.setHYPREType("ams")
        pc.setHYPREDiscreteGradient(self._gradient)
        pc.setCoordinates(self._points)


class HiptmairXu:
    """As `preconditioner.hiptmair_xu`, with all nodal problems side by side in one matrix."""

    def __init__(
        self, system: System, h_div: PETSc.Mat, length: float, partition: Partition, held: Holdings
    ) -> None:
        spaces, rock, fluxes = AuxiliarySpaces.of(system, length), system.darcy.region, partition.fields[1]
        corrections = []
        if spaces.nodal:
            transfers = [transfer for fields in spaces.nodal for transfer in fields.transfers]
            energies = [fields.laplacian for fields in spaces.nodal for _ in fields.transfers]
            vertices = partition.rock_vertices(rock).subset(spaces.has_vertex)
            nodes = Numbering.concatenated([vertices] * len(transfers))
            cycle = classical_cycle(*_around(sp.block_diag(energies), nodes), held)
            corrections.append(_correction(sp.hstack(transfers, "csr"), fluxes, nodes, cycle, held))
        if (curl := spaces.edge_curl) is not None and system.layout.any(spaces.has_edge):
            edges = partition.rock_edges(rock).subset(spaces.has_edge)
            smoother = Smoother.of(*_around(curl.T.tocsr() @ system.darcy.energy @ curl, edges), held)
            corrections.append(_correction(curl, fluxes, edges, smoother.swept, held))
        graph, (matrix,), _ = DistributedGraph.around([h_div])
        smoother = Smoother.of(graph, matrix, held)
        self._solve = accelerated(
            smoother, partial(_cycle, smoother, corrections), lambda a, b: float(graph.sum(a @ b))
        )

    def __call__(self, ksp: PETSc.KSP) -> None:
        set_map(ksp.getPC(), self._solve, "Chebyshev steps on a Hiptmair-Xu cycle")


def _cycle(smoother: Smoother, corrections: list[Map], load: Array) -> Array:
    x = smoother.swept(load, "forward")
    residual = load - smoother @ x
    for correction in corrections:
        x += correction(residual)
    return x + smoother.swept(load - smoother @ x, "backward")


def _correction(transfer: Sparse, fluxes: Numbering, space: Numbering, solve: Map, held: Holdings) -> Map:
    P = OnArrays(held.keep(distribute(transfer, fluxes, space)), held)
    return lambda residual: P.times(solve(P.transpose_times(residual)))


def _around(matrix: Sparse, items: Numbering) -> tuple[DistributedGraph, Sparse]:
    """From the items of a patch to only those that the own rows touch."""
    with Holdings() as scratch:
        graph, (near,), _ = DistributedGraph.around([scratch.keep(distribute(matrix, items))])
    return graph, near
