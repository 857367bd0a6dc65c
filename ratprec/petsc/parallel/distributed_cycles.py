"""V-cycles on a distributed coarsening, for scalar problems whose coefficients may jump by many decades.

PETSc's smoothers estimate their eigenvalues in the Euclidean norm, which overlooks the tight parts of such a
medium, and then may diverge there. These need no estimate, so each cycle is positive definite.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Map, Sparse
from ...solvers.multigrid.coarsening import as_conductances
from ...solvers.multigrid.cycle import (
    BOTH_WAYS,
    THERE_AND_BACK,
    SmoothedLevel,
    Smoother,
    Sweeps,
    plain_cycle,
    v_cycle,
)
from ...solvers.multigrid.graph import Level, coarsened
from ...solvers.pencils.matrices import with_int32
from .collective import Cleanup
from .distributed_graph import DistributedGraph
from .mats import OnArrays, distribute
from .numbering import Ghosts


class L1Smoother(Smoother):
    """Gauss–Seidel on a rank's own ``rows``, which have a column for each local node.

    Couplings to other ranks go on the diagonal, with which it converges for any partition (Baker, Falgout,
    Kolev and Yang, SIAM J. Sci. Comput. 33, 2011).
    """

    def __init__(self, rows: Sparse, ghosts: Ghosts) -> None:
        own, others = rows[:, ghosts.is_own], rows[:, ~ghosts.is_own]
        added, self._ghosts = abs(others).sum(axis=1), ghosts
        super().__init__(sp.csr_array(own + sp.diags_array(added, shape=own.shape)))
        self._border = np.flatnonzero(added)
        self._to_others, self._added = others[self._border], added[self._border]

    @classmethod
    def of(cls, graph: DistributedGraph, matrix: Sparse, cleanup: Cleanup) -> "L1Smoother":
        return cls(matrix[graph.own], Ghosts(graph.nodes, cleanup))

    def __matmul__(self, x: Array) -> Array:
        """The product with the true rows."""
        product = super().__matmul__(x)
        product[self._border] += self._beyond_block(x)
        return product

    def sweep_on(self, x: Array, rhs: Array, direction: str) -> None:
        """It equals a sweep from zero on the residual, without forming that."""
        rest = rhs.copy()
        rest[self._border] -= self._beyond_block(x)
        super().sweep_on(x, rest, direction)

    def _beyond_block(self, x: Array) -> Array:
        """On the border, the true rows' product less the block's."""
        return self._to_others @ self._ghosts.alone(x) - self._added * x[self._border]


class DistributedHierarchy:
    """The levels of A + bT. Every rank cycles on the small ones by itself."""

    def __init__(self, levels: Iterable[Level[DistributedGraph]], cleanup: Cleanup) -> None:
        self._large: list[_LargeLevel] = []
        self._small: list[Level[DistributedGraph]] = []
        for level in levels:
            if level.graph.is_whole:
                self._small.append(level)
            else:
                self._large.append(_LargeLevel(level, cleanup))
        if self._small:
            self._gather = Ghosts(self._small[0].graph.nodes, cleanup)

    def cycle(self, b: float, sweeps: Sweeps = BOTH_WAYS) -> Map:
        coarsest: Map
        if self._small:
            coarsest, large = partial(self._on_every_rank, plain_cycle(self._small, b, sweeps)), self._large
        else:  # the coarsening ended on a large level
            coarsest, large = self._large[-1].smoother(b).swept, self._large[:-1]
        levels = [SmoothedLevel(level.smoother(b), sweeps, level.prolongation) for level in large]
        return partial(v_cycle, levels, coarsest)

    def _on_every_rank(self, cycle: Map, load: Array) -> Array:
        return cycle(self._gather(load))[self._gather.is_own]


class _LargeLevel:
    def __init__(self, level: Level[DistributedGraph], cleanup: Cleanup) -> None:
        nodes = level.graph.nodes
        self._ghosts = Ghosts(nodes, cleanup)
        self._own = Level(level.graph, [matrix[nodes.is_own] for matrix in level.matrices])
        if level.prolongation is not None:
            P = distribute(level.prolongation, nodes, nodes.subset(level.kept))
            self.prolongation = OnArrays(cleanup.keep(P), cleanup)

    def smoother(self, b: float) -> L1Smoother:
        return L1Smoother(self._own.at(b), self._ghosts)


def classical_cycle(graph: DistributedGraph, matrix: Sparse, cleanup: Cleanup, fields: int = 1) -> Map:
    """For a positive definite matrix, on vectors that have so many fields at each node in turn."""
    levels = coarsened(Level(graph, [matrix]), _by_ruge_stueben)
    if fields > 1:
        levels = (_repeated(level, fields) for level in levels)
    return DistributedHierarchy(levels, cleanup).cycle(0.0, THERE_AND_BACK)


def _by_ruge_stueben(level: Level[DistributedGraph]) -> Level[DistributedGraph]:
    (matrix,) = level.matrices
    return level.interpolated(as_conductances(matrix), must_interpolate=np.zeros(matrix.shape[0], dtype=bool))


def _repeated(level: Level[DistributedGraph], fields: int) -> Level[DistributedGraph]:
    """One cycle for all fields sends no more messages than for one."""

    def for_each(matrix: Sparse) -> Sparse:
        rows = sp.csr_array(matrix)[np.repeat(np.arange(matrix.shape[0]), fields)]
        field_of_entry = np.repeat(np.arange(rows.shape[0]) % fields, np.diff(rows.indptr))
        entries = rows.data, fields * rows.indices + field_of_entry, rows.indptr
        return with_int32(sp.csr_array(entries, (rows.shape[0], fields * rows.shape[1])))

    unknowns = DistributedGraph(level.graph.nodes.repeated(fields), level.graph.is_whole)
    P = None if level.prolongation is None else for_each(level.prolongation)
    return Level(unknowns, list(map(for_each, level.matrices)), (), P, np.repeat(level.kept, fields))
