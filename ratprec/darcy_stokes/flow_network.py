"""The flow network: one scalar equation for the pressures that little or nothing holds.

The five blocks take the fluid to be about as wide as it is long. A pressure that varies slowly along a
narrow channel, or is constant in a cavity or a grain, costs far less than they think, and stalls MINRES.
The network's matrix N(K) = fluid + K porous knows the true cost of such pressures, so its inverse is
added to that of the three pressure blocks.

An enclosed cavity's constant costs nothing in ``fluid``, but only to rounding, which at K = 1e-18
outweighs the rest. So the coarsening keeps each body's constant exactly, until the body is one node;
then that node's entry is set to the zero that it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._types import Array, Map, Mask, Sparse
from ..solvers.multigrid.graph import AnyGraph, Graph
from ..solvers.pencils.matrices import with_int32

# Where the blocks are right, the network counts the same pressures a second time; hence a weight below 1.
WEIGHT = 0.5
# A row that sums to less than this share of its diagonal is not tied to an opening.
UNTIED = 1e-10

# The directions of Gauss–Seidel before and after the coarse correction. Either pair gives a symmetric cycle.
Sweeps = tuple[str, str]
BOTH_WAYS, THERE_AND_BACK = ("symmetric", "symmetric"), ("forward", "backward")


@dataclass(frozen=True, eq=False)
class Network:
    """``interpolation`` takes the network's nodes to the Stokes pressure, Darcy pressure and multiplier."""

    fluid: Sparse
    porous: Sparse
    interpolation: Sparse


class Level(NamedTuple):
    fluid: Sparse
    porous: Sparse
    prolongation: Sparse | None

    def at(self, K: float) -> Sparse:
        return self.fluid + K * self.porous if self.porous.nnz else self.fluid


class Step(NamedTuple, Generic[AnyGraph]):
    """A level, its nodes, and which of these the next level keeps."""

    level: Level
    graph: AnyGraph
    kept: Mask


class NetworkMultigrid:
    """Two coarsenings serve every K: one follows the fluid, for tight rock, and one the rock."""

    def __init__(self, network: Network) -> None:
        graph = Graph(network.fluid.shape[0])
        fluid, porous = grounded(graph, sp.csr_array(network.fluid), sp.csr_array(network.porous))
        self._interpolation, self._crossover = network.interpolation, crossover(graph, fluid, porous)
        self._tight, self._permeable = (
            [step.level for step in coarsening(graph, fluid, porous, is_tight)] for is_tight in (True, False)
        )

    def levels(self, K: float) -> list[Level]:
        return self._tight if self._crossover > K else self._permeable

    def cycle(self, K: float) -> Map:
        return NetworkCycle.of(self.levels(K), K)

    def at(self, K: float) -> Map:
        """What is added to the inverse of the three pressure blocks."""
        return partial(_between_pressures, self._interpolation, self.cycle(K))


class CompiledNetwork(NetworkMultigrid):
    """The same cycle, about twice as fast, for problems that load the compiled kernels anyway."""

    def __init__(self, network: Network) -> None:
        from ..solvers.multigrid.triangle_hierarchy import SingleHierarchy  # imports numba

        super().__init__(network)
        self._for_tight, self._for_permeable = (
            SingleHierarchy(levels, exact_bottom=False) for levels in (self._tight, self._permeable)
        )

    def cycle(self, K: float) -> Map:
        return (self._for_tight if self.levels(K) is self._tight else self._for_permeable).cycle(K)


@dataclass(frozen=True, eq=False)
class NetworkCycle:
    """One V-cycle for N(K), with Gauss–Seidel."""

    matrices: list[Sparse]
    prolongations: list[Sparse]
    sweeps: Sweeps

    @classmethod
    def of(cls, levels: list[Level], K: float, sweeps: Sweeps = BOTH_WAYS) -> "NetworkCycle":
        matrices = [with_int32(level.at(K)) for level in levels]
        return cls(matrices, [level.prolongation for level in levels[:-1]], sweeps)

    def __call__(self, load: Array, depth: int = 0) -> Array:
        from pyamg.relaxation.relaxation import gauss_seidel

        matrix, x = self.matrices[depth], np.zeros(len(load))
        if depth == len(self.prolongations):
            gauss_seidel(matrix, x, load, sweep="symmetric")
            return x
        P = self.prolongations[depth]
        gauss_seidel(matrix, x, load, sweep=self.sweeps[0])
        x += P @ self(P.T @ (load - matrix @ x), depth + 1)
        gauss_seidel(matrix, x, load, sweep=self.sweeps[1])
        return x


def _between_pressures(interpolation: Sparse, cycle: Map, load: Array) -> Array:
    return interpolation @ (WEIGHT * cycle(interpolation.T @ load))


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


def coarsening(graph: AnyGraph, fluid: Sparse, porous: Sparse, is_tight: bool) -> Iterator[Step[AnyGraph]]:
    """Ruge–Stüben, in which the nodes of the leading phase interpolate from that phase alone."""
    leading, other = (fluid, porous) if is_tight else (porous, fluid)
    bodies = graph.bodies(_pattern(leading))
    enclosed = (leading.diagonal() > 0) & (graph.totals_in(bodies, _is_tied(leading)) == 0)
    while True:
        collapsed = enclosed & (graph.totals_in(bodies, enclosed) == 1)
        leading, enclosed = sp.csr_array(sp.diags_array(1.0 - collapsed) @ leading), enclosed & ~collapsed
        leads = leading.diagonal() > 0
        rows = sp.diags_array(1.0 * leads) @ leading + sp.diags_array(1.0 - leads) @ other
        P, kept = graph.prolongation(as_conductances(sp.csr_array(rows)), must_interpolate=enclosed)
        if P is not None:
            P.data /= np.repeat(np.where(enclosed, P.sum(axis=1), 1), np.diff(P.indptr))
        yield Step(Level(leading, other, P) if is_tight else Level(other, leading, P), graph, kept)
        if P is None:
            return
        graph, (leading, other), (bodies, enclosed) = graph.coarser(
            P, kept, [leading, other], [bodies, enclosed]
        )


def as_conductances(rows: Sparse) -> Sparse:
    """Rows with a unit diagonal and no positive coupling, at unchanged relative row sums.

    Interpolation divides by the diagonal less the weak couplings, which positive ones could cancel.
    """
    scaled = sp.csr_array(sp.diags_array(1 / rows.diagonal()) @ rows)
    ties = scaled.sum(axis=1).clip(0)
    couplings = scaled.minimum(0)
    return with_int32(sp.csr_array(couplings + sp.diags_array(ties - couplings.sum(axis=1) + 1e-14)))


def _pattern(matrix: Sparse) -> Sparse:
    return sp.csr_array(matrix != 0)


def _is_tied(matrix: Sparse) -> Mask:
    return matrix.sum(axis=1) > UNTIED * matrix.diagonal()
