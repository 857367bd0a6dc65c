"""The flow network's V-cycle on several ranks.

Its coarsening must keep each enclosed body's constant exactly, which PETSc's multigrids do not. So it is
that of `preconditioner.network`, on a distributed graph. Every rank cycles on the small levels by itself.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from pyamg.relaxation.relaxation import gauss_seidel

from ratprec._types import Array, Map
from ratprec.petsc._bindings import PETSc
from ratprec.solvers.matrices import with_int32

from ..preconditioner.network import WEIGHT, Level, NetworkCycle, Step, coarsening, crossover, grounded
from .collective import Holdings, stacked
from .graph import DistributedGraph
from .matrices import OnArrays, distribute
from .numbering import Ghosts


class DistributedNetwork:
    """As `NetworkMultigrid`."""

    def __init__(self, fluid: PETSc.Mat, porous: PETSc.Mat, interpolation: PETSc.Mat, held: Holdings) -> None:
        graph, phases, _ = DistributedGraph.around([fluid, porous])
        in_fluid, in_rock = grounded(graph, *phases)
        self._to_pressures, self._crossover = (
            OnArrays(interpolation, held),
            crossover(graph, in_fluid, in_rock),
        )
        self._tight, self._permeable = (
            _Hierarchy(coarsening(graph, in_fluid, in_rock, is_tight), held) for is_tight in (True, False)
        )

    def solver(self, K: float) -> Map:
        cycle, Z = (self._tight if self._crossover > K else self._permeable).cycle(K), self._to_pressures
        return lambda load: Z.times(WEIGHT * cycle(Z.transpose_times(load)))


class _Hierarchy:
    def __init__(self, steps: Iterable[Step[DistributedGraph]], held: Holdings) -> None:
        self._large: list[_LargeLevel] = []
        self._small: list[Level] = []
        for step in steps:
            if not step.graph.is_whole:
                self._large.append(_LargeLevel(step, held))
                continue
            if not self._small:
                self._gather, self._own = Ghosts(step.graph.nodes, held), step.graph.own
            self._small.append(step.level)

    def cycle(self, K: float) -> Map:
        cycle: Map | None = None
        if self._small:
            small = NetworkCycle.of(self._small, K)
            cycle = lambda load: small(self._gather(load))[self._own]  # noqa: E731
        for level in reversed(self._large):
            cycle = _LargeCycle(level, K, cycle)
        assert cycle is not None
        return cycle


class _LargeLevel:
    """The own rows of the two phases."""

    def __init__(self, step: Step[DistributedGraph], held: Holdings) -> None:
        (fluid, porous, P), nodes = step.level, step.graph.nodes
        self.is_own, self.with_ghosts = nodes.is_own, Ghosts(nodes, held)
        self.fluid, self.porous = (with_int32(sp.csr_array(phase)[self.is_own]) for phase in (fluid, porous))
        self.prolongation = None
        if P is not None:
            self.prolongation = OnArrays(held.keep(distribute(P, nodes, nodes.subset(step.kept))), held)


class _LargeCycle:
    """Couplings to other ranks go on the diagonal, with which Gauss–Seidel converges for any partition.

    This is the ℓ1 smoother of Baker, Falgout, Kolev and Yang (SIAM J. Sci. Comput. 33, 2011).
    """

    def __init__(self, level: _LargeLevel, K: float, coarser: Map | None) -> None:
        self._level, self._coarser, self._rows = level, coarser, level.fluid + K * level.porous
        to_others = sp.diags_array(abs(self._rows) @ (1.0 - level.is_own), shape=(self._rows.shape[0],) * 2)
        self._smoother = with_int32(sp.csr_array(self._rows[:, level.is_own] + to_others))

    def __call__(self, load: Array) -> Array:
        x, P = self._smoothed(load), self._level.prolongation
        if P is None or self._coarser is None:
            return x
        x += P.times(self._coarser(P.transpose_times(self._residual(load, x))))
        return x + self._smoothed(self._residual(load, x))

    def _residual(self, load: Array, x: Array) -> Array:
        return load - self._rows @ self._level.with_ghosts(x)

    def _smoothed(self, load: Array) -> Array:
        x = np.zeros(len(load))
        if len(load):
            gauss_seidel(self._smoother, x, load, sweep="symmetric")
        return x


def check_network(fluid: PETSc.Mat, porous: PETSc.Mat) -> None:
    with Holdings() as held:
        diagonals = np.array([held.keep(matrix.getDiagonal()).array_r for matrix in (fluid, porous)])
    is_faulty = (diagonals < 0).any() or not diagonals.any(axis=0).all()
    faults, *entries = stacked([is_faulty, *np.count_nonzero(diagonals, axis=1)], fluid.comm).sum(axis=0)
    if faults or not all(entries):
        raise ValueError(
            "network_fluid and network_porous must be positive semidefinite and not zero, "
            "and each node must belong to one of them"
        )
