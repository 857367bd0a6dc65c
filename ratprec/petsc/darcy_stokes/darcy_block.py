"""Auxiliary-space preconditioners for the Darcy flux: ours, or hypre's if the options ask for it."""

import numpy as np
import scipy.sparse as sp

from ..._types import Map, Sparse
from ...darcy_stokes.forms.auxiliary_spaces import AuxiliarySpaces, DeRham
from ...darcy_stokes.forms.discretisation import Discretisation
from ...darcy_stokes.hiptmair_xu import CHEBYSHEV_STEPS, chebyshev_plan, two_level_cycle
from ...solvers.krylov.chebyshev_iteration import Chebyshev
from ...solvers.multigrid.cycle import THERE_AND_BACK, SmoothedLevel
from .._bindings import PETSc
from .._multigrid import set_chebyshev
from .._options import options_under
from ..parallel.collective import Cleanup
from ..parallel.distributed_cycles import L1Smoother, classical_cycle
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
    """The cycle of `darcy_stokes.hiptmair_xu`, with distributed smoothers and levels."""

    def __init__(
        self,
        given: Discretisation,
        h_div: PETSc.Mat,
        length: float,
        distribution: Distribution,
        cleanup: Cleanup,
    ) -> None:
        spaces, fluxes = AuxiliarySpaces.of(given, length), distribution.fields[1]
        vertices = distribution.rock_vertices.subset(spaces.has_vertex)
        parts: list[tuple[Sparse, Numbering, Map]] = []
        for fields in spaces.nodal:
            count = len(fields.transfers)
            cycle = classical_cycle(*DistributedGraph.of(fields.laplacian, vertices), cleanup, count)
            parts.append((fields.interleaved(count), vertices.repeated(count), cycle))
        if distribution.rock_edges is not None and given.ranks.any(spaces.has_edge):
            curl, edges = spaces.edge_curl, distribution.rock_edges.subset(spaces.has_edge)
            energy = curl.T.tocsr() @ given.darcy_mass @ curl
            parts.append((curl, edges, L1Smoother.of(*DistributedGraph.of(energy, edges), cleanup).swept))
        graph, (matrix,), _ = DistributedGraph.around([own_rows(h_div)], h_div.comm)
        smoother = L1Smoother.of(graph, matrix, cleanup)
        cycle = smoother.swept
        if parts:
            transfers, numberings, _ = zip(*parts, strict=True)
            auxiliary = Numbering.concatenated(numberings)
            transfer = OnArrays(cleanup.keep(distribute(sp.hstack(transfers), fluxes, auxiliary)), cleanup)
            solvers = [(numbering.count, solve) for _, numbering, solve in parts]
            cycle = two_level_cycle(
                SmoothedLevel(smoother, THERE_AND_BACK, transfer), solvers, np.empty(auxiliary.count)
            )
        plan = chebyshev_plan(smoother, cycle, lambda a, b: float(graph.ranks.sum(a @ b)))
        self._solve = Chebyshev(smoother, cycle, *plan)

    def __call__(self, ksp: PETSc.KSP) -> None:
        set_map(ksp.getPC(), self._solve, "Chebyshev steps on a Hiptmair-Xu cycle")
