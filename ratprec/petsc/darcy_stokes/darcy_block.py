"""Auxiliary-space preconditioners for the Darcy flux: ours, or hypre's if the options ask for it."""

from functools import partial

import numpy as np

from ..._types import Array, Map, Sparse
from ...darcy_stokes.flow_network import THERE_AND_BACK
from ...darcy_stokes.forms.auxiliary_spaces import AuxiliarySpaces, DeRham
from ...darcy_stokes.forms.discretisation import Discretisation
from ...darcy_stokes.hiptmair_xu import CHEBYSHEV_STEPS, accelerated
from .._bindings import PETSc
from .._multigrid import set_chebyshev
from .._options import options_under
from ..parallel.collective import Cleanup
from ..parallel.distributed_cycles import Smoother, classical_cycle, through, two_levels
from ..parallel.distributed_graph import DistributedGraph
from ..parallel.mats import OnArrays, distribute, own_rows, set_map
from ..parallel.numbering import Numbering
from .distribution import Distribution


def is_hypre_wanted(prefix: str) -> bool:
    options = options_under(f"{prefix}fieldsplit_flux_")
    is_named = options.get("pc_type") == "hypre" or any(name.startswith("pc_hypre") for name in options)
    return is_named and options.get("pc_hypre_type", "ams") == "ams" and PETSc.Sys.hasExternalPackage("hypre")


class Hypre:
    """In 2D a flux is an edge field turned by a right angle, so the Maxwell solver applies.

    It is not the default, since it breaks down on separate grains of rock. In 3D, hypre's ADS can return
    garbage once the walls' rows are eliminated.
    """

    def __init__(self, given: Discretisation, distribution: Distribution, cleanup: Cleanup) -> None:
        spaces, vertices = DeRham.of(given), distribution.rock_vertices
        self._points = np.ascontiguousarray(spaces.points[vertices.is_own])
        self._gradient = cleanup.keep(distribute(spaces.curl, distribution.fields[1], vertices))

    def __call__(self, ksp: PETSc.KSP) -> None:
        set_chebyshev(ksp, CHEBYSHEV_STEPS)
        pc = ksp.getPC()
        pc.setType("none")  # the options may have made it BoomerAMG, which cannot be changed
        pc.setType("hypre")
        pc.setHYPREType("ams")
        pc.setHYPREDiscreteGradient(self._gradient)
        pc.setCoordinates(self._points)


class HiptmairXu:
    """As `darcy_stokes.hiptmair_xu`."""

    def __init__(
        self,
        given: Discretisation,
        h_div: PETSc.Mat,
        length: float,
        distribution: Distribution,
        cleanup: Cleanup,
    ) -> None:
        spaces, fluxes = AuxiliarySpaces.of(given, length), distribution.fields[1]
        corrections, vertices = [], distribution.rock_vertices.subset(spaces.has_vertex)
        for fields in spaces.nodal:
            count = len(fields.transfers)
            transfer, space = fields.interleaved(count), vertices.repeated(count)
            cycle = classical_cycle(*DistributedGraph.of(fields.laplacian, vertices), cleanup, count)
            corrections.append(_correction(transfer, fluxes, space, cycle, cleanup))
        if distribution.rock_edges is not None and given.ranks.any(spaces.has_edge):
            curl, edges = spaces.edge_curl, distribution.rock_edges.subset(spaces.has_edge)
            energy = curl.T.tocsr() @ given.darcy_mass @ curl
            smoother = Smoother.of(*DistributedGraph.of(energy, edges), cleanup)
            corrections.append(_correction(curl, fluxes, edges, smoother.swept, cleanup))
        graph, (matrix,), _ = DistributedGraph.around([own_rows(h_div)], h_div.comm)
        smoother = Smoother.of(graph, matrix, cleanup)
        cycle = partial(two_levels, smoother, THERE_AND_BACK, partial(_added, corrections))
        self._solve = accelerated(smoother, cycle, lambda a, b: float(graph.ranks.sum(a @ b)))

    def __call__(self, ksp: PETSc.KSP) -> None:
        set_map(ksp.getPC(), self._solve, "Chebyshev steps on a Hiptmair-Xu cycle")


def _added(corrections: list[Map], residual: Array) -> Array:
    return sum((correction(residual) for correction in corrections), np.zeros(len(residual)))


def _correction(transfer: Sparse, fluxes: Numbering, space: Numbering, solve: Map, cleanup: Cleanup) -> Map:
    return partial(through, OnArrays(cleanup.keep(distribute(transfer, fluxes, space)), cleanup), solve)
