"""The flow network's V-cycle on several ranks.

Its coarsening must keep each enclosed body's constant exactly, which PETSc's multigrids do not. So it is
that of `preconditioner.network`, on a distributed graph.
"""

from ..._types import Map, Sparse
from ...darcy_stokes.flow_network import WEIGHT, coarsening, crossover, grounded
from .._bindings import PETSc
from ..parallel.collective import Cleanup
from ..parallel.distributed_cycles import DistributedHierarchy
from ..parallel.distributed_graph import DistributedGraph
from ..parallel.mats import OnArrays


class DistributedNetwork:
    """As `NetworkMultigrid`. ``fluid`` and ``porous`` are this rank's rows."""

    def __init__(self, fluid: Sparse, porous: Sparse, interpolation: PETSc.Mat, cleanup: Cleanup) -> None:
        graph, phases, _ = DistributedGraph.around([fluid, porous], interpolation.comm)
        in_fluid, in_rock = grounded(graph, *phases)
        self._to_pressures, self._crossover = (
            OnArrays(interpolation, cleanup),
            crossover(graph, in_fluid, in_rock),
        )
        self._tight, self._permeable = (
            DistributedHierarchy(coarsening(graph, in_fluid, in_rock, is_tight), cleanup)
            for is_tight in (True, False)
        )

    def solver(self, K: float) -> Map:
        cycle, Z = (self._tight if self._crossover > K else self._permeable).cycle(K), self._to_pressures
        return lambda load: Z.times(WEIGHT * cycle(Z.transpose_times(load)))
