"""The levels of a coarsening, and the loop that makes them.

The coarsenings are written once, against `Graph`. Here one process holds all nodes; in
`DistributedGraph` a rank holds its own and their neighbours.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._communicator import ONE_PROCESS, Communicator
from ..._types import Array, Indices, Mask, Sparse
from ..pencils.matrices import with_int32
from .coarsening import COARSEST, classical_prolongation


class Graph:
    """Arrays and matrices have a row for each local node. ``size`` counts those of all processes."""

    own: Any = np.s_[:]
    ranks: Communicator = ONE_PROCESS

    def __init__(self, size: int) -> None:
        self.size = size

    @property
    def numbers(self) -> Indices:
        """Of the local nodes, as all processes know them."""
        return np.arange(self.size)

    def total(self, values: Any) -> float:
        """Over all nodes."""
        return float(self.ranks.sum(values[self.own].sum()))

    def bodies(self, links: Sparse) -> Indices:
        """A positive label for each connected set of nodes, and 0 for a node whose row is empty."""
        labels = connected_components(links, directed=False)[1] + 1
        return np.where(np.diff(links.indptr) > 0, labels, 0)

    def totals_in(self, bodies: Indices, values: Any) -> Array:
        """For each node, the sum over its body."""
        return self.ranks.sum(np.bincount(bodies[self.own], values[self.own], self._count(bodies)))[bodies]

    def best_in(self, bodies: Indices, scores: Array) -> Mask:
        """In each body, the first of the nodes that have the highest score."""
        order = np.where(scores == self._largest_in(bodies, scores), -self.numbers, -np.inf)
        return order == self._largest_in(bodies, order)

    def prolongation(self, matrix: Sparse, must_interpolate: Mask) -> tuple[Sparse | None, Mask]:
        """As `classical_prolongation`. Its columns are the local nodes that are kept."""
        return classical_prolongation(matrix, must_interpolate)

    def restricted(
        self, kept: Mask, matrices: Sequence[Sparse], data: Sequence[Any]
    ) -> tuple[Self, list[Sparse], list[Any]]:
        """The graph of the kept nodes, the matrices, which are on those already, and their data."""
        return type(self)(int(kept.sum())), list(matrices), [values[kept] for values in data]

    def coarser(
        self, P: Sparse, kept: Any, matrices: Sequence[Sparse], data: Sequence[Any]
    ) -> tuple[Self, list[Sparse], list[Any]]:
        """As `restricted`, with the Galerkin products of matrices on this level."""
        R = P.T.tocsr()
        products = [R @ (matrix @ P) for matrix in matrices]
        if kept is None:  # the coarse nodes are aggregates
            return type(self)(P.shape[1]), products, []
        return self.restricted(kept, products, data)

    def _largest_in(self, bodies: Indices, values: Array) -> Array:
        largest = np.full(self._count(bodies), -np.inf)
        np.maximum.at(largest, bodies[self.own], values[self.own])
        return self.ranks.max(largest)[bodies]

    def _count(self, bodies: Indices) -> int:
        return int(self.ranks.max(bodies.max(initial=0))) + 1


AnyGraph = TypeVar("AnyGraph", bound=Graph)


class Level(NamedTuple, Generic[AnyGraph]):
    """``data`` are arrays with a row for each node. The last level has no ``prolongation`` from the next.

    If the next level's nodes are some of these, ``kept`` marks them.
    """

    graph: AnyGraph
    matrices: Sequence[Sparse]
    data: Sequence[Any] = ()
    prolongation: Sparse = None
    kept: Any = None

    def at(self, b: float) -> Sparse:
        """A + bT for two matrices, or else the one."""
        A, *others = self.matrices
        return A + b * others[0] if others and others[0].nnz else A

    def interpolated(self, matrix: Sparse, must_interpolate: Mask) -> "Level[AnyGraph]":
        """With Ruge and Stüben's prolongation for the matrix."""
        P, kept = self.graph.prolongation(matrix, must_interpolate)
        return self._replace(prolongation=P, kept=kept)


def coarsened(
    level: Level[AnyGraph], with_prolongation: Callable[[Level[AnyGraph]], Level[AnyGraph]]
) -> Iterator[Level[AnyGraph]]:
    """From the finest level down, by Galerkin products, until one gets no prolongation."""
    while True:
        yield (level := with_prolongation(level))
        if level.prolongation is None:
            return
        level = Level(*level.graph.coarser(level.prolongation, level.kept, level.matrices, level.data))


def galerkin_levels(
    matrices: Sequence[Sparse], prolongation_for: Callable[[Sparse], Sparse | None]
) -> Iterator[Level[Graph]]:
    """On one process, with a prolongation for each level's first matrix."""
    finest = Level(Graph(matrices[0].shape[0]), matrices)
    return coarsened(finest, lambda level: level._replace(prolongation=prolongation_for(level.matrices[0])))


def coarsened_by(coarsener: Callable[[Sparse], Sparse | None]) -> Callable[[Sparse], Sparse | None]:
    """It stops on a small level, or one that hardly shrinks. Of a complex matrix, the real part counts."""
    scales: list[float] = []

    def prolongation_for(matrix: Sparse) -> Sparse | None:
        if matrix.shape[0] <= COARSEST:
            return None
        if not scales:  # PyAMG has absolute thresholds
            scales.append(matrix.diagonal().real.max() or 1.0)
        A = sp.csr_array(
            (matrix.data.real / scales[0], matrix.indices.copy(), matrix.indptr.copy()), matrix.shape
        )
        A.eliminate_zeros()
        A.sort_indices()
        P = coarsener(with_int32(A))
        return None if P is None or P.shape[1] > 0.9 * P.shape[0] else P

    return prolongation_for
