"""Which unknowns this process holds, and how it joins its results with those of the others.

Refinement, sweeps and the reduced basis are written once, on arrays that have a process's own unknowns of
each field in turn. In this class one process has them all; `distributed.layout` shares them among ranks.
"""

from typing import Any

import numpy as np

from ratprec._types import Array, Indices, Mask, Sparse
from ratprec.solvers.minres import dual_norm

Fields = tuple[int, ...]
VELOCITY, FLUX, FLOWS, PRESSURES = (0,), (1,), (0, 1), (2, 3, 4)


class Layout:
    rank, ranks = 0, 1

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.sizes = sizes

    def own(self, values: Any, fields: Fields) -> Any:
        """The own rows of an array or matrix that has one for each unknown of the fields."""
        return values

    def columns(self, matrix: Sparse, fields: Fields) -> Sparse:
        """The own columns. A product with them is completed by `sum`."""
        return matrix

    def matrix(self, matrix: Sparse, rows: Fields, columns: Fields) -> Sparse:
        """What takes the own entries of a vector to those of its product with the matrix."""
        return matrix

    def find(self, unknowns: Indices, fields: Fields) -> tuple[Mask, Indices]:
        """Which of some unknowns are held here, and where those are."""
        return np.ones(len(unknowns), dtype=bool), unknowns

    def whole(self, values: Array) -> Array:
        """A vector of all five fields, from each process's own entries."""
        return values

    def joined(self, values: Array) -> Array:
        """Each process's numbers, one process after the other."""
        return values

    def sum(self, values: Any) -> Any:
        """Entry by entry over the processes, with the same result on each."""
        return values

    def max(self, values: Any) -> Any:
        return values

    def any(self, values: Array) -> bool:
        return bool(self.max(float(values.any())))

    def dual_norm(self, residual: Array, preconditioned: Array) -> float:
        return dual_norm(residual, preconditioned)


class Anchors:
    """One pressure unknown for each group, against which those of its ``members`` are measured."""

    def __init__(self, layout: Layout, unknowns: Indices, members: Indices) -> None:
        self._layout, self._members = layout, members
        self._is_held, self._positions = layout.find(unknowns, PRESSURES)

    def by_group(self, pressures: Array) -> Array:
        values = np.zeros(len(self._is_held), pressures.dtype)
        values[self._is_held] = pressures[self._positions]
        return self._layout.sum(values)

    def subtracted(self, pressures: Array) -> Array:
        return pressures - self.by_group(pressures)[self._members]
