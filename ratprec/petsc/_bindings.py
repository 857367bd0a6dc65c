"""The one import of petsc4py."""

import numpy as np

try:
    from petsc4py import PETSc
except ImportError as error:
    raise ImportError(
        "ratprec.petsc needs petsc4py: run 'pip install petsc petsc4py', which compiles PETSc, or use "
        f"that of your system (python3-petsc4py-real on Debian), FEniCSx or Firedrake ({error})"
    ) from error

if np.dtype(PETSc.ScalarType) != np.float64:
    raise ImportError(
        f"ratprec.petsc needs PETSc with real double precision, not {np.dtype(PETSc.ScalarType)}"
    )

__all__ = ["PETSc"]
