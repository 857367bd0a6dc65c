"""The V-cycle, and levels for it that need no compiler."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..._types import Array, Map, Sparse
from ..pencils.matrices import with_int32
from .graph import Level

# The directions of Gauss–Seidel before and after the coarse correction. Either pair gives a symmetric cycle.
Sweeps = tuple[str, str]
BOTH_WAYS, THERE_AND_BACK = ("symmetric", "symmetric"), ("forward", "backward")


class CycleLevel(Protocol):
    """It keeps its iterate between the two calls, so each thread needs its own."""

    def descend(self, rhs: Array) -> Array:
        """Smooth from zero, and restrict the residual."""

    def ascend(self, rhs: Array, correction: Array) -> Array:
        """Add the coarse correction, and smooth again. The next cycle may overwrite the result."""


def v_cycle(levels: Sequence[CycleLevel], solve_coarsest: Map, rhs: Array) -> Array:
    if not levels:
        return solve_coarsest(rhs)
    return levels[0].ascend(rhs, v_cycle(levels[1:], solve_coarsest, levels[0].descend(rhs)))


class Smoother:
    """PyAMG's Gauss–Seidel on one vector."""

    def __init__(self, matrix: Sparse) -> None:
        self._matrix, self.shape = with_int32(matrix), matrix.shape

    def __matmul__(self, x: Array) -> Array:
        return self._matrix @ x

    def diagonal(self) -> Array:
        return self._matrix.diagonal()

    def swept(self, rhs: Array, direction: str = "symmetric") -> Array:
        """One sweep from zero."""
        self._sweep(x := np.zeros(len(rhs)), rhs, direction)
        return x

    def sweep_on(self, x: Array, rhs: Array, direction: str) -> None:
        """One more sweep, in place."""
        self._sweep(x, rhs, direction)

    def _sweep(self, x: Array, rhs: Array, direction: str) -> None:
        from pyamg.relaxation.relaxation import gauss_seidel

        if len(rhs):
            gauss_seidel(self._matrix, x, rhs, sweep=direction)


class SmoothedLevel:
    """The prolongation is a sparse matrix, or anything else that has ``@`` and ``T``."""

    def __init__(self, smoother: Smoother, sweeps: Sweeps, prolongation: Sparse) -> None:
        self._smoother, self._sweeps = smoother, sweeps
        self._prolongation, self._restriction = prolongation, prolongation.T

    def descend(self, rhs: Array) -> Array:
        self._x = self._smoother.swept(rhs, self._sweeps[0])
        return self._restriction @ (rhs - self._smoother @ self._x)

    def ascend(self, rhs: Array, correction: Array) -> Array:
        x = self._x + self._prolongation @ correction
        self._smoother.sweep_on(x, rhs, self._sweeps[1])
        return x


def plain_cycle(levels: Sequence[Level[Any]], b: float, sweeps: Sweeps = BOTH_WAYS) -> Map:
    """For A + bT on one process and one vector. The last level is only smoothed."""
    smoothed = [SmoothedLevel(Smoother(level.at(b)), sweeps, level.prolongation) for level in levels[:-1]]
    return partial(v_cycle, smoothed, Smoother(levels[-1].at(b)).swept)
