"""What the ranks do together. Algorithms are written against this, and so serve one process or many."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from ._types import Array


class Communicator:
    """One process. `petsc.parallel.collective` has the same for several, where every method is collective."""

    rank, size = 0, 1

    def all_gather(self, values: Any) -> Array:
        """The numbers of each rank in turn. They may have different lengths."""
        return np.asarray(values, dtype=float)

    def sum(self, values: Any) -> Any:
        """Entry by entry. All ranks add in one order, so they get the same bits and take the same branch."""
        return values

    def max(self, values: Any) -> Any:
        """Entry by entry."""
        return values

    def any(self, values: Any) -> bool:
        """Whether any entry on any rank is true."""
        return bool(self.max(float(np.any(values))))

    def failing_together(self) -> AbstractContextManager[None]:
        """Around work that sends no messages: an error on one rank is raised on all."""
        return nullcontext()


ONE_PROCESS = Communicator()
