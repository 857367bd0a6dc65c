"""The preconditioner, the assembly and the Krylov method on PETSc (internal)."""

from ratprec.petsc.darcy_stokes.corrector import PETScBackend
from ratprec.petsc.parallel.collective import Holdings

from .distributed_blocks import distributed_blocks
from .partition import Partition, rank_count
from .spread_values import SharedReadout, readout_of

__all__ = [
    "Holdings",
    "PETScBackend",
    "Partition",
    "SharedReadout",
    "distributed_blocks",
    "rank_count",
    "readout_of",
]
