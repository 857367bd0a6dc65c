"""The nodes of one level of a coarsening.

The coarsenings are written once, against this class. Here one process holds all nodes; in
`DistributedGraph` a rank holds its own and their neighbours.
"""

from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._communicator import ONE_PROCESS, Communicator
from ..._types import Array, Indices, Mask, Sparse
from .coarsening import classical_prolongation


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
        self, P: Sparse, kept: Mask, matrices: Sequence[Sparse], data: Sequence[Any]
    ) -> tuple[Self, list[Sparse], list[Any]]:
        """As `restricted`, with the Galerkin products of matrices on this level."""
        R = P.T.tocsr()
        return self.restricted(kept, [R @ matrix @ P for matrix in matrices], data)

    def _largest_in(self, bodies: Indices, values: Array) -> Array:
        largest = np.full(self._count(bodies), -np.inf)
        np.maximum.at(largest, bodies[self.own], values[self.own])
        return self.ranks.max(largest)[bodies]

    def _count(self, bodies: Indices) -> int:
        return int(self.ranks.max(bodies.max(initial=0))) + 1


AnyGraph = TypeVar("AnyGraph", bound=Graph)
