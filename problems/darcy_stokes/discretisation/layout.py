"""Which unknowns this process owns, and how it joins its results with those of the others.

The unknowns of a process's patch are its *local* ones: it owns some, and the rest are ghosts. Its matrices
have a row for each local unknown, but only the own rows are complete. Refinement, sweeps and the reduced
basis are written once, on arrays that have the own unknowns of each field in turn.

In this class one process owns them all; `DistributedLayout` shares them among ranks.
"""

from typing import Any

import numpy as np

from ratprec._communicator import ONE_PROCESS, Communicator
from ratprec._types import Array, Indices, Mask, Sparse

Fields = tuple[int, ...]
VELOCITY, FLUX, VERTICES, POROUS_CELLS = (0,), (1,), (2,), (3,)
FLOWS, PRESSURES, ALL_FIELDS = (0, 1), (2, 3, 4), (0, 1, 2, 3, 4)


class Layout:
    """``sizes`` counts the own unknowns of each field, and ``totals`` those of all processes."""

    ranks: Communicator = ONE_PROCESS

    def __init__(self, sizes: tuple[int, ...]) -> None:
        self.sizes = self.totals = sizes

    def owns(self, fields: Fields) -> Mask:
        return np.ones(sum(self.sizes[field] for field in fields), dtype=bool)

    def own(self, values: Any, fields: Fields) -> Any:
        """The own rows of an array or matrix that has one for each local unknown of the fields."""
        return values

    def with_ghosts(self, own_values: Array, fields: Fields) -> Array:
        """The values of all local unknowns, from their owners."""
        return own_values

    def columns(self, matrix: Sparse, fields: Fields) -> Sparse:
        """The own columns. A product with them is completed by a sum over the ranks."""
        return matrix

    def matrix(self, matrix: Sparse, rows: Fields, columns: Fields) -> Sparse:
        """What takes the own entries of a vector to those of its product with the matrix."""
        return matrix

    def find(self, unknowns: Indices, fields: Fields) -> tuple[Mask, Indices]:
        """Which of some local unknowns are owned, and where those are among the own ones."""
        return np.ones(len(unknowns), dtype=bool), unknowns

    def require_same(self, **arguments: Any) -> None:
        """Raise on all processes, unless they were given the same numbers."""
