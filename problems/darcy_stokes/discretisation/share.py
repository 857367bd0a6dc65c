"""Which cells this process assembles.

Nodes, unknowns and boundary data are numbered alike on every process. So a process that assembles only
some cells gets matrices and loads of the full size, of which the rows that it owns are complete.
"""

from contextlib import AbstractContextManager, nullcontext

from ratprec._types import Indices

from .darcy import DarcyFlow
from .stokes import StokesFlow


class Share:
    """All cells. `distributed.partition` gives each rank a part."""

    stokes_cells: Indices | None = None
    darcy_cells: Indices | None = None

    def failing_together(self) -> AbstractContextManager[None]:
        """Inside this, an error on one process is raised on all."""
        return nullcontext()

    def complete(self, stokes: StokesFlow, darcy: DarcyFlow) -> None:
        """Fetch what `Bodies` needs to know of the other processes' cells."""
