"""The preconditioner, the assembly and the Krylov method on PETSc (internal)."""

from .backend import PETScBackend, PETScPreconditioner
from .partition import Partition, rank_count
from .values import SharedReadout, readout_of

__all__ = ["PETScBackend", "PETScPreconditioner", "Partition", "SharedReadout", "rank_count", "readout_of"]
