"""The preconditioner, the assembly and the Krylov method on PETSc (internal)."""

from .backend import PETScBackend
from .partition import Partition, rank_count

__all__ = ["PETScBackend", "Partition", "rank_count"]
