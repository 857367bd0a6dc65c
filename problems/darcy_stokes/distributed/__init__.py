"""The preconditioner, the assembly and the Krylov method on PETSc (internal)."""

from .backend import PETScBackend, PETScPreconditioner
from .partition import Partition, rank_count

__all__ = ["PETScBackend", "PETScPreconditioner", "Partition", "rank_count"]
