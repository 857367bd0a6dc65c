"""The flow network's V-cycle on several ranks.

Its coarsening must keep each enclosed body's constant exactly, which PETSc's multigrids do not. So every
rank runs that of `NetworkMultigrid` on the whole network, and then keeps its own rows of the large levels.
"""

import numpy as np
import scipy.sparse as sp
from pyamg.relaxation.relaxation import gauss_seidel

from ratprec._types import Array, Map, Sparse
from ratprec.petsc._bindings import PETSc
from ratprec.solvers.matrices import with_int32

from ..preconditioner.network import WEIGHT, Level, Network, NetworkCycle, NetworkMultigrid
from .matrices import Holdings, Numbering, OnArrays, distribute, gathered, joined

# Every rank cycles on the levels with no more nodes than this. It is a guess at where messages cost more.
SMALL = 2000


class DistributedNetwork(NetworkMultigrid):
    """The inherited lists of levels hold only the small ones."""

    def __init__(self, fluid: PETSc.Mat, porous: PETSc.Mat, interpolation: PETSc.Mat, held: Holdings) -> None:
        super().__init__(Network(gathered(fluid), gathered(porous), sp.csr_array((0, 0))))
        comm = fluid.comm
        nodes = Numbering(np.repeat(np.arange(comm.size), np.diff(fluid.getOwnershipRanges())), comm)
        self._to_pressures = OnArrays(interpolation, held)
        self._large_tight = _split_off_large(self._tight, nodes, held)
        self._large_permeable = _split_off_large(self._permeable, nodes, held)

    def solver(self, K: float) -> Map:
        small = self.levels(K)
        large, nodes = self._large_tight if small is self._tight else self._large_permeable
        coarse = NetworkCycle.of(small, K)
        smoothers = [level.smoother(K) for level in large]

        def cycle(depth: int, load: Array) -> Array:
            if depth == len(large):
                return coarse(nodes.whole(load))[nodes.own]
            level, smoother = large[depth], smoothers[depth]
            x = _smoothed(smoother, load)
            residual = level.prolongation.transpose_times(load - level.times(K, x))
            x += level.prolongation.times(cycle(depth + 1, residual))
            return x + _smoothed(smoother, load - level.times(K, x))

        Z = self._to_pressures
        return lambda load: Z.times(WEIGHT * cycle(0, Z.transpose_times(load)))


class _LargeLevel:
    def __init__(self, level: Level, nodes: Numbering, coarse: Numbering, held: Holdings) -> None:
        phases = level.fluid, level.porous
        self._fluid, self._porous = (OnArrays(held.keep(distribute(m, nodes)), held) for m in phases)
        self.prolongation = OnArrays(held.keep(distribute(level.prolongation, nodes, coarse)), held)
        self._blocks = [_own_block(matrix, nodes) for matrix in phases]

    def times(self, K: float, x: Array) -> Array:
        return self._fluid.times(x) + K * self._porous.times(x)

    def smoother(self, K: float) -> Sparse:
        return with_int32(sp.csr_array(self._blocks[0] + K * self._blocks[1]))


def _split_off_large(
    levels: list[Level], nodes: Numbering, held: Holdings
) -> tuple[list[_LargeLevel], Numbering]:
    """Take the large levels out of the list. Returns them, and who owns the nodes of the next one."""
    large = []
    while nodes.comm.size > 1 and len(levels) > 1 and len(nodes.owners) > SMALL:
        level = levels.pop(0)
        coarse = nodes.of_columns(level.prolongation)
        large.append(_LargeLevel(level, nodes, coarse, held))
        nodes = coarse
    return large, nodes


def _own_block(matrix: Sparse, nodes: Numbering) -> Sparse:
    """Couplings to other ranks go on the diagonal, with which Gauss–Seidel converges for any partition.

    This is the ℓ1 smoother of Baker, Falgout, Kolev and Yang (SIAM J. Sci. Comput. 33, 2011).
    """
    rows = sp.csr_array(matrix)[nodes.own]
    return rows[:, nodes.own] + sp.diags_array(abs(rows) @ (nodes.owners != nodes.comm.rank))


def _smoothed(matrix: Sparse, load: Array) -> Array:
    x = np.zeros(len(load))
    if len(load):
        gauss_seidel(matrix, x, load, sweep="symmetric")
    return x


def check_network(fluid: PETSc.Mat, porous: PETSc.Mat) -> None:
    with Holdings() as held:
        diagonals = np.array([joined(held.keep(m.getDiagonal()).array_r, m.comm) for m in (fluid, porous)])
    if diagonals.min() < 0 or not (diagonals.any(axis=0).all() and diagonals.any(axis=1).all()):
        raise ValueError(
            "network_fluid and network_porous must be positive semidefinite and not zero, "
            "and each node must belong to one of them"
        )
