"""Sparse matrices from the indices in a file, which cannot be trusted."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._memory import require_memory

# How the triangle that a file leaves out follows from the one that it lists.
MIRRORS = {"general": None, "symmetric": np.positive, "hermitian": np.conj, "skew-symmetric": np.negative}


def require_shape(shape: Any) -> None:
    require_memory(f"a matrix of {shape[0]} by {shape[-1]}", 100 * min(int(max(shape)), 10**30))


def checked(matrix: Any) -> Any:
    """SciPy's compiled code trusts the indices."""
    require_shape(matrix.shape)
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def assemble(values: Any, indices: Any, shape: tuple[int, int], symmetry: str) -> Any:
    """Each row of ``indices`` holds the row and the column of a value, counted from 1."""
    outside = ((indices < 1) | (indices > shape) | (indices != np.floor(indices))).any(axis=1)
    if outside.any():
        i, j = indices[np.argmax(outside)]
        raise ValueError(f"entry ({i:g}, {j:g}) lies outside the matrix; indices start at 1")
    i, j = indices.T.astype(np.int64) - 1
    matrix = sp.csr_array((values, (i, j)), shape)
    if mirror := MIRRORS[symmetry]:
        if shape[0] != shape[1]:
            raise ValueError(f"a {shape[0]} by {shape[1]} matrix cannot be {symmetry}")
        image = sp.csr_array((mirror(values[i != j]), (j[i != j], i[i != j])), shape)
        if matrix.multiply(image).count_nonzero():
            raise ValueError(f"it is marked {symmetry} but lists both triangles; mark it general")
        matrix += image
    return matrix
