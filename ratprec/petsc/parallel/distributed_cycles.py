"""V-cycles on a distributed coarsening, for scalar problems whose coefficients may jump by many decades.

PETSc's smoothers estimate their eigenvalues in the Euclidean norm, which overlooks the tight parts of such a
medium, and then may diverge there. These need no estimate, so each cycle is positive definite.
"""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp
from pyamg.relaxation.relaxation import gauss_seidel

from ..._types import Array, Map, Sparse
from ...darcy_stokes.flow_network import (
    BOTH_WAYS,
    THERE_AND_BACK,
    Level,
    NetworkCycle,
    Step,
    Sweeps,
    as_conductances,
)
from ...solvers.pencils.matrices import with_int32
from .collective import Cleanup
from .distributed_graph import DistributedGraph
from .mats import OnArrays, distribute
from .numbering import Ghosts


class Smoother:
    """Gauss–Seidel on a rank's own ``rows``, which have a column for each node that it holds.

    Couplings to other ranks go on the diagonal, with which it converges for any partition. This is the
    ℓ1 smoother of Baker, Falgout, Kolev and Yang (SIAM J. Sci. Comput. 33, 2011).
    """

    def __init__(self, rows: Sparse, ghosts: Ghosts) -> None:
        own, others = rows[:, ghosts.is_own], rows[:, ~ghosts.is_own]
        added, self._ghosts, self.shape = abs(others).sum(axis=1), ghosts, own.shape
        self._block = with_int32(sp.csr_array(own + sp.diags_array(added, shape=own.shape)))
        self._border = np.flatnonzero(added)
        self._to_others, self._added = others[self._border], added[self._border]

    @classmethod
    def of(cls, graph: DistributedGraph, matrix: Sparse, cleanup: Cleanup) -> "Smoother":
        return cls(matrix[graph.own], Ghosts(graph.nodes, cleanup))

    def __matmul__(self, x: Array) -> Array:
        """The product with the true rows."""
        product = self._block @ x
        product[self._border] += self._beyond_block(x)
        return product

    def diagonal(self) -> Array:
        """With what was added; it only scales the noise from which `estimate_bounds` starts."""
        return self._block.diagonal()

    def swept(self, load: Array, direction: str = "symmetric") -> Array:
        """One sweep from zero."""
        x = np.zeros(len(load))
        if len(load):
            gauss_seidel(self._block, x, load, sweep=direction)
        return x

    def sweep_on(self, x: Array, load: Array, direction: str) -> None:
        """One more sweep, in place. It equals a sweep from zero on the residual, without forming that."""
        rest = load.copy()
        rest[self._border] -= self._beyond_block(x)
        if len(load):
            gauss_seidel(self._block, x, rest, sweep=direction)

    def _beyond_block(self, x: Array) -> Array:
        """On the border, the true rows' product less the block's."""
        return self._to_others @ self._ghosts.alone(x) - self._added * x[self._border]


def two_levels(smoother: Smoother, sweeps: Sweeps, correction: Map, load: Array) -> Array:
    x = smoother.swept(load, sweeps[0])
    x += correction(load - smoother @ x)
    smoother.sweep_on(x, load, sweeps[1])
    return x


def through(P: OnArrays, solve: Map, residual: Array) -> Array:
    """The correction from a coarser or an auxiliary space."""
    return P.times(solve(P.transpose_times(residual)))


class Hierarchy:
    """The levels of fluid + K porous. Every rank cycles on the small ones by itself."""

    def __init__(self, steps: Iterable[Step[DistributedGraph]], cleanup: Cleanup) -> None:
        self._large: list[_LargeLevel] = []
        self._small: list[Level] = []
        for step in steps:
            if not step.graph.is_whole:
                self._large.append(_LargeLevel(step, cleanup))
                continue
            if not self._small:
                self._gather = Ghosts(step.graph.nodes, cleanup)
            self._small.append(step.level)

    def cycle(self, K: float, sweeps: Sweeps = BOTH_WAYS) -> Map:
        if self._small:
            cycle, large = partial(self._on_every_rank, NetworkCycle.of(self._small, K, sweeps)), self._large
        else:  # the coarsening ended on a large level
            cycle, large = partial(self._large[-1].smoother(K).swept), self._large[:-1]
        for level in reversed(large):
            correction = partial(through, level.prolongation, cycle)
            cycle = partial(two_levels, level.smoother(K), sweeps, correction)
        return cycle

    def _on_every_rank(self, cycle: Map, load: Array) -> Array:
        return cycle(self._gather(load))[self._gather.is_own]


class _LargeLevel:
    def __init__(self, step: Step[DistributedGraph], cleanup: Cleanup) -> None:
        (fluid, porous, P), nodes = step.level, step.graph.nodes
        self._ghosts = Ghosts(nodes, cleanup)
        self._own = Level(fluid[nodes.is_own], porous[nodes.is_own], None)
        if P is not None:
            self.prolongation = OnArrays(cleanup.keep(distribute(P, nodes, nodes.subset(step.kept))), cleanup)

    def smoother(self, K: float) -> Smoother:
        return Smoother(self._own.at(K), self._ghosts)


def classical_cycle(graph: DistributedGraph, matrix: Sparse, cleanup: Cleanup, fields: int = 1) -> Map:
    """For a positive definite matrix, on vectors that have so many fields at each node in turn."""
    steps = _coarsening(graph, matrix)
    if fields > 1:
        steps = (_repeated(step, fields) for step in steps)
    return Hierarchy(steps, cleanup).cycle(0.0, THERE_AND_BACK)


def _coarsening(graph: DistributedGraph, matrix: Sparse) -> Iterator[Step[DistributedGraph]]:
    while True:
        P, kept = graph.prolongation(
            as_conductances(matrix), must_interpolate=np.zeros(matrix.shape[0], dtype=bool)
        )
        yield Step(Level(matrix, sp.csr_array(matrix.shape), P), graph, kept)
        if P is None:
            return
        graph, (matrix,), _ = graph.coarser(P, kept, [matrix], [])


def _repeated(step: Step[DistributedGraph], fields: int) -> Step[DistributedGraph]:
    """One cycle for all fields sends no more messages than for one."""

    def for_each(matrix: Sparse) -> Sparse:
        rows = sp.csr_array(matrix)[np.repeat(np.arange(matrix.shape[0]), fields)]
        field_of_entry = np.repeat(np.arange(rows.shape[0]) % fields, np.diff(rows.indptr))
        entries = rows.data, fields * rows.indices + field_of_entry, rows.indptr
        return with_int32(sp.csr_array(entries, (rows.shape[0], fields * rows.shape[1])))

    (fluid, porous, P), graph = step.level, step.graph
    level = Level(for_each(fluid), for_each(porous), None if P is None else for_each(P))
    unknowns = DistributedGraph(graph.nodes.repeated(fields), graph.is_whole)
    return Step(level, unknowns, np.repeat(step.kept, fields))
