"""The preconditioner, the assembly and the Krylov method on PETSc (internal)."""

from .backend import PETScBackend

__all__ = ["PETScBackend"]
