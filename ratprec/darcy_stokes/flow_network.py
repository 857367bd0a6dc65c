"""The flow network: one scalar equation for the pressures that little or nothing holds.

The five blocks take the fluid to be about as wide as it is long. A pressure that varies slowly along a
narrow channel, or is constant in a cavity or a grain, costs far less than they think, and stalls MINRES.
The network's matrix N(K) = fluid + K porous knows the true cost of such pressures, so its inverse is
added to that of the three pressure blocks.

An enclosed cavity's constant costs nothing in ``fluid``, but only to rounding, which at K = 1e-18
outweighs the rest. So the coarsening keeps each body's constant exactly, until the body is one node;
then that node's entry is set to the zero that it is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Map, Mask, Sparse
from ..solvers.krylov.vectors import Vectors
from ..solvers.multigrid.coarsening import as_conductances
from ..solvers.multigrid.cycle import plain_cycle
from ..solvers.multigrid.graph import AnyGraph, Graph, Level, coarsened
from ..solvers.pencils.matrices import with_int32

# Where the blocks are right, the network counts the same pressures a second time; hence a weight below 1.
WEIGHT = 0.5
# A row that sums to less than this share of its diagonal is not tied to an opening.
UNTIED = 1e-10


@dataclass(frozen=True, eq=False)
class Network:
    """``interpolation`` takes the network's nodes to the Stokes pressure, Darcy pressure and multiplier."""

    fluid: Sparse
    porous: Sparse
    interpolation: Sparse


class NetworkMultigrid:
    """Two coarsenings serve every K: one follows the fluid, for tight rock, and one the rock.

    Compiled, the same cycle is far faster, and takes eight lanes at once.
    """

    def __init__(self, network: Network, is_compiled: bool = False) -> None:
        graph, self.is_compiled = Graph(network.fluid.shape[0]), is_compiled
        fluid, porous = grounded(graph, sp.csr_array(network.fluid), sp.csr_array(network.porous))
        self._crossover = crossover(graph, fluid, porous)
        self._interpolation = with_int32(sp.csr_array(network.interpolation))
        self._restriction = with_int32(self._interpolation.T.tocsr())
        self._levels: list[Any] = [
            list(coarsening(graph, fluid, porous, is_tight)) for is_tight in (False, True)
        ]
        if is_compiled:
            from ..solvers.multigrid.triangle_hierarchy import TriangleHierarchy  # imports numba

            self._levels = [TriangleHierarchy(levels, exact_bottom=False) for levels in self._levels]

    def at(self, vectors: Vectors, Ks: Sequence[float]) -> Map:
        """What is added to the inverse of the three pressure blocks."""
        loads, result = (vectors.empty(size) for size in self._restriction.shape)
        cycles = self._cycles(vectors, vectors.per_lane(Ks))

        def solve(load: Array) -> Array:
            vectors.multiply(loads, self._restriction, load)
            for number, (cycle, share) in enumerate(cycles):
                vectors.multiply(
                    result, self._interpolation, cycle(loads), WEIGHT * share, result if number else None
                )
            return result

        return solve

    def _cycles(self, vectors: Vectors, Ks: Array) -> list[tuple[Map, Any]]:
        """Each with its factor in each lane. Lanes on both sides of the crossover need both hierarchies."""
        if not self.is_compiled:
            return [
                (vectors.lane_by_lane(lambda K: plain_cycle(self._levels[self._crossover > K], K), Ks), 1.0)
            ]
        is_tight = self._crossover > Ks
        chosen = [(self._levels[tight], is_tight == tight) for tight in np.unique(is_tight).tolist()]
        return [(hierarchy.cycle(vectors, Ks), serves / hierarchy.scale) for hierarchy, serves in chosen]


def grounded(graph: Graph, fluid: Sparse, porous: Sparse) -> tuple[Sparse, Sparse]:
    """Tie one node of each part that has no opening, in the fluid if there is any."""
    parts = graph.bodies(_pattern(fluid) + _pattern(porous))
    is_floating = graph.totals_in(parts, _is_tied(fluid) | _is_tied(porous)) == 0
    if not graph.total(is_floating):
        return fluid, porous
    chosen = 1.0 * (is_floating & graph.best_in(parts, fluid.diagonal()))
    in_rock = chosen * (fluid.diagonal() == 0)
    return (
        sp.csr_array(fluid + sp.diags_array(chosen * fluid.diagonal())),
        sp.csr_array(porous + sp.diags_array(in_rock * porous.diagonal())),
    )


def crossover(graph: Graph, fluid: Sparse, porous: Sparse) -> float:
    """The K at which both conduct equally well. The fluid's mean counts: beside walls it hardly conducts."""
    wet, stony = fluid.diagonal() > 0, porous.diagonal() > 0
    shared = wet & stony if graph.total(wet & stony) else stony
    mean_log = graph.total(np.log(np.where(shared, porous.diagonal(), 1))) / graph.total(shared)
    return graph.total(fluid.diagonal()) / graph.total(wet) / float(np.exp(mean_log))


def coarsening(graph: AnyGraph, fluid: Sparse, porous: Sparse, is_tight: bool) -> Iterator[Level[AnyGraph]]:
    """Ruge–Stüben, in which the nodes of the leading phase interpolate from that phase alone."""
    leading = fluid if is_tight else porous
    bodies = graph.bodies(_pattern(leading))
    enclosed = (leading.diagonal() > 0) & (graph.totals_in(bodies, _is_tied(leading)) == 0)
    return coarsened(
        Level(graph, [fluid, porous], [bodies, enclosed]), partial(_interpolated, 1 if is_tight else -1)
    )


def _interpolated(order: int, level: Level[AnyGraph]) -> Level[AnyGraph]:
    """``order`` is the step that puts the leading phase first."""
    (leading, other), (bodies, enclosed) = level.matrices[::order], level.data
    collapsed = enclosed & (level.graph.totals_in(bodies, enclosed) == 1)
    leading, enclosed = sp.csr_array(sp.diags_array(1.0 - collapsed) @ leading), enclosed & ~collapsed
    leads = leading.diagonal() > 0
    rows = sp.diags_array(1.0 * leads) @ leading + sp.diags_array(1.0 - leads) @ other
    level = Level(level.graph, [leading, other][::order], [bodies, enclosed])
    level = level.interpolated(as_conductances(sp.csr_array(rows)), must_interpolate=enclosed)
    if (P := level.prolongation) is not None:
        P.data /= np.repeat(np.where(enclosed, P.sum(axis=1), 1), np.diff(P.indptr))
    return level


def _pattern(matrix: Sparse) -> Sparse:
    return sp.csr_array(matrix != 0)


def _is_tied(matrix: Sparse) -> Mask:
    return matrix.sum(axis=1) > UNTIED * matrix.diagonal()
