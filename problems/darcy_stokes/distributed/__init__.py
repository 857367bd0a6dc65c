"""The PETSc back end (internal). Every rank assembles the whole problem; the solve is distributed."""

from .backend import PETScBackend

__all__ = ["PETScBackend"]
