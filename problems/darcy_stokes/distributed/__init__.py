"""The preconditioner, the assembly and the Krylov method on PETSc (internal)."""

from .backend import PETScBackend
from .blocks_of_system import distributed_blocks
from .collective import Holdings
from .partition import Partition, rank_count
from .values import SharedReadout, readout_of

__all__ = [
    "Holdings",
    "PETScBackend",
    "Partition",
    "SharedReadout",
    "distributed_blocks",
    "rank_count",
    "readout_of",
]
