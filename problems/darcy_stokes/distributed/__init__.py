"""What the model problem adds on several ranks: the partition, patches and gathering (internal)."""

from ratprec.petsc.darcy_stokes.corrector import PETScBackend
from ratprec.petsc.darcy_stokes.distributed_blocks import distributed_blocks
from ratprec.petsc.parallel.collective import Cleanup, Ranks

from .distributed_partition import DistributedPartition
from .spread_values import SharedReadout, readout_of

__all__ = [
    "Cleanup",
    "DistributedPartition",
    "PETScBackend",
    "Ranks",
    "SharedReadout",
    "distributed_blocks",
    "readout_of",
]
