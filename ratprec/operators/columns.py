"""From the user's vectors (columns, perhaps complex) to blocks of real rows, and back."""

from typing import Any

import numpy as np

from .._types import Map
from ..solvers.matrices import as_vectors
from ..solvers.sparse_pencil import SparsePencil


def map_columns(action: Map, pencil: SparsePencil, name: str, values: Any, constrained: bool = True) -> Any:
    """Apply a real linear ``action``, which may add leading axes, to a vector or to each column."""
    vectors = as_vectors(name, values, pencil.size)
    rows = vectors.reshape(pencil.size, -1).T
    if constrained and rows[:, pencil.constrained].any():
        raise ValueError(
            f"{name} must be zero on the Dirichlet rows of A (the first is {np.argmax(pencil.constrained)}); "
            "subtract a function with your boundary values first"
        )
    if np.iscomplexobj(rows):
        real, imaginary = np.split(action(np.concatenate([rows.real, rows.imag])), 2, axis=-2)
        result = real + 1j * imaginary
    else:
        result = action(np.ascontiguousarray(rows))
    return result.swapaxes(-1, -2).reshape(result.shape[:-2] + vectors.shape)
