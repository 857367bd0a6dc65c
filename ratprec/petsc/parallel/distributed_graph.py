"""Coarsening on several ranks.

Each rank splits its own nodes into coarse and fine ones by Ruge–Stüben. The splittings are then mended
where they meet, and each rank interpolates its own fine nodes, from its neighbours' coarse ones too.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._types import Indices, Mask, Sparse
from ...solvers.multigrid.coarsening import coarse_points, interpolation, stranded, strong_couplings
from ...solvers.multigrid.graph import Graph
from ...solvers.pencils.matrices import with_int32
from .._bindings import PETSc
from .collective import Cleanup, Ranks
from .ghost_rows import among, numbered, touched, with_ghost_rows
from .numbering import Ghosts, Numbering, ranges_of

# Every rank holds all of a level with no more nodes than this, or with so few for each rank that most
# would lie on a border. Both are guesses at where messages cost more than the work.
SMALL, FEW_FOR_EACH = 2000, 20


class DistributedGraph(Graph):
    """``nodes`` are a rank's own and their neighbours; or, on a small level, all."""

    def __init__(self, nodes: Numbering, is_whole: bool = False) -> None:
        super().__init__(nodes.size)
        self.nodes, self.own, self.is_whole = nodes, nodes.is_own, is_whole
        self.ranks = Ranks(nodes.comm)

    @classmethod
    def around(
        cls, own_rows: Sequence[Sparse], comm: PETSc.Comm, own_data: Sequence[Any] = ()
    ) -> tuple[Self, list[Sparse], list[Any]]:
        """The nodes that the own rows of some matrices touch, the matrices among those, and their data."""
        ranges = ranges_of(own_rows[0].shape[0], comm)
        is_whole = comm.size == 1 or ranges[-1] <= max(SMALL, FEW_FOR_EACH * comm.size)
        if is_whole:
            nodes = Numbering(np.arange(ranges[-1], dtype=PETSc.IntType), ranges, comm)
        else:
            nodes = touched(own_rows, ranges, comm)
        if comm.size == 1:
            return cls(nodes, True), [with_int32(rows) for rows in own_rows], list(own_data)
        matrices = [among(with_ghost_rows(rows, nodes), nodes) for rows in own_rows]
        with Cleanup() as cleanup:
            return cls(nodes, is_whole), matrices, list(map(Ghosts(nodes, cleanup), own_data))

    @classmethod
    def of(cls, matrix: Sparse, items: Numbering) -> tuple[Self, Sparse]:
        """`around`, from one matrix on any local items."""
        graph, (near,), _ = cls.around([numbered(sp.csr_array(matrix)[items.is_own], items)], items.comm)
        return graph, near

    @property
    def numbers(self) -> Indices:
        return self.nodes.numbers

    def bodies(self, links: Sparse) -> Indices:
        """Each rank finds its own sets. Sets that share a node take the larger label, until none changes."""
        count, sets = connected_components(links, directed=False)
        labels, found = np.full(count, -1), self.numbers.astype(int)
        with Cleanup() as cleanup:
            from_owners = Ghosts(self.nodes, cleanup)
            while self.ranks.max((found > labels[sets]).any()):
                np.maximum.at(labels, sets, found)
                found = from_owners(labels[sets[self.own]])
        is_member = np.diff(links.indptr) > 0
        known = self.ranks.all_gather(found[self.own & is_member & (found == self.numbers)])
        return np.where(is_member, np.searchsorted(known, found) + 1, 0)

    def prolongation(self, matrix: Sparse, must_interpolate: Mask) -> tuple[Sparse | None, Mask]:
        if self.is_whole:
            return super().prolongation(matrix, must_interpolate)
        own, strong = self.own, strong_couplings(matrix)
        with Cleanup() as cleanup:
            agreed = Ghosts(self.nodes, cleanup)
            kept = agreed(coarse_points(with_int32(strong[own][:, own]), second_pass=True))
            kept = agreed((kept | self._unbridged(strong, kept))[own])
            kept = agreed((kept | stranded(strong, kept, must_interpolate))[own])
        P = interpolation(matrix, strong, kept)
        P.data[np.repeat(~own, np.diff(P.indptr))] = 0  # the ghosts' rows lack some neighbours
        P.eliminate_zeros()
        is_usable = 0 < self.total(kept) < self.size and not self.ranks.max(not np.isfinite(P.data).all())
        return P if is_usable else None, kept

    def restricted(
        self, kept: Mask, matrices: Sequence[Sparse], data: Sequence[Any]
    ) -> tuple[Self, list[Sparse], list[Any]]:
        nodes = self.nodes.subset(kept)
        if self.is_whole:
            return type(self)(nodes, True), list(matrices), [values[kept] for values in data]
        own_rows = [numbered(matrix[nodes.is_own], nodes) for matrix in matrices]
        return self.around(own_rows, nodes.comm, [values[kept & self.own] for values in data])

    def coarser(
        self, P: Sparse, kept: Mask, matrices: Sequence[Sparse], data: Sequence[Any]
    ) -> tuple[Self, list[Sparse], list[Any]]:
        if self.is_whole:
            return super().coarser(P, kept, matrices, data)
        # A ghost may interpolate from own nodes, so its rows of P and of AP enter the own rows of PᵀAP.
        coarse = self.nodes.subset(kept)
        P, columns = self._with_ghost_rows(P[self.own], coarse)
        R, products = P[:, columns.is_own].T.tocsr(), []
        for matrix in matrices:
            AP, wider = self._with_ghost_rows(matrix[self.own] @ P, columns)
            products.append(numbered(R @ AP, wider))
        return self.around(products, coarse.comm, [values[kept & self.own] for values in data])

    def _with_ghost_rows(self, own_rows: Sparse, columns: Numbering) -> tuple[Sparse, Numbering]:
        """The matrix on all local nodes, and its columns, of which the ghosts' rows bring more."""
        rows = with_ghost_rows(numbered(own_rows, columns), self.nodes)
        columns = touched([rows], columns.ranges, columns.comm)
        return among(rows, columns), columns

    def _unbridged(self, strong: Sparse, kept: Mask) -> Mask:
        """Fine nodes that depend on a fine one of an earlier rank, and share no coarse node with it.

        Making them coarse is Ruge and Stüben's second pass, for the couplings that cross a border.
        """
        entries = sp.coo_array(strong)
        is_earlier = self.numbers < self.nodes.start
        crossing = (self.own & ~kept)[entries.row] & (is_earlier & ~kept)[entries.col]
        here, there = entries.row[crossing], entries.col[crossing]
        in_common = abs(strong[here].multiply(strong[there])) @ kept.astype(float)
        return np.bincount(here[in_common == 0], minlength=len(kept)) > 0
