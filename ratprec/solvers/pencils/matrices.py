"""Taking matrices and vectors as users have them."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Mask, Sparse

MOST_ENTRIES = 2**31 - 1  # PyAMG and SuperLU index with 32 bits


def as_matrix(name: str, matrix: Any, square: bool = True, real: bool = True) -> Sparse:
    """A private CSR copy in double precision, with sorted 32-bit indices and no stored zeros."""
    if not sp.issparse(matrix):
        matrix = as_numbers(name, matrix, "a sparse matrix or an array")
    if matrix.ndim != 2 or (square and matrix.shape[0] != matrix.shape[1]):
        raise ValueError(f"{name} must be a {'square ' * square}matrix, but has shape {matrix.shape}")
    if 0 in matrix.shape:
        raise ValueError(f"{name} is empty")
    if max(*matrix.shape, matrix.size) > MOST_ENTRIES:
        raise ValueError(f"{name} has more than {MOST_ENTRIES} rows or entries; use ratprec.petsc")
    # Convert first: duplicates of a narrow integer type would overflow as they are added.
    result = sp.csr_array(matrix.astype(complex if matrix.dtype.kind == "c" else float, copy=True))
    if result.dtype.kind == "c" and result.data.imag.any():
        if real:
            raise TypeError(f"{name} must be real, but has complex entries")
    elif result.dtype.kind == "c":
        result = sp.csr_array((result.data.real.copy(), result.indices, result.indptr), result.shape)
    if not np.isfinite(result.data).all():
        raise ValueError(f"{name} has entries that are NaN or infinite")
    result.sum_duplicates()
    result.eliminate_zeros()
    return with_int32(result)


def real_form(matrix: Sparse) -> Sparse:
    """The real matrix that acts on (Re x₀, Im x₀, Re x₁, ...) as the given one acts on x.

    It is symmetric if the given one is Hermitian. Its eigenvalues are the given ones and their
    conjugates, and its function is the real form of f(matrix) whenever f is real on the real axis.
    """
    one, i = sp.csr_array(np.eye(2)), sp.csr_array([[0.0, -1.0], [1.0, 0.0]])
    result = sp.csr_array(sp.kron(matrix.real, one, "csr") + sp.kron(matrix.imag, i, "csr"))
    result.eliminate_zeros()
    result.sort_indices()
    return with_int32(result)


def with_int32(matrix: Sparse) -> Sparse:
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def diagonal_matrix(entries: Array) -> Sparse:
    steps = np.arange(len(entries) + 1, dtype=np.int32)
    return sp.csr_array((entries, steps[:-1].copy(), steps), shape=(len(entries),) * 2)


def as_numbers(name: str, values: Any, expected: str = "an array of numbers") -> Any:
    try:
        array = values.toarray() if sp.issparse(values) else np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be {expected}: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be {expected}, not {type(values).__name__}")
    return array


def as_vectors(name: str, values: Any, size: int) -> Any:
    """A finite array of shape (size,) or (size, k), real or complex, in double precision."""
    array = as_numbers(name, values)
    if array.ndim not in (1, 2) or len(array) != size:
        raise ValueError(f"{name} must have shape ({size},) or ({size}, k), not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has entries that are NaN or infinite")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


class NotSymmetric(ValueError):
    """A matrix differs from its transpose by more than rounding."""


def symmetric_part(name: str, matrix: Sparse, precision: float = 1e-10) -> Sparse:
    """Remove asymmetry at the level of rounding, and refuse more."""
    transpose = matrix.T.tocsr()
    same_pattern = np.array_equal(matrix.indptr, transpose.indptr)
    same_pattern = same_pattern and np.array_equal(matrix.indices, transpose.indices)
    if same_pattern and np.array_equal(matrix.data, transpose.data):
        return matrix

    def combined(sign: int) -> Sparse:
        if not same_pattern:
            return with_int32(matrix + sign * transpose)
        return sp.csr_array(
            (matrix.data + sign * transpose.data, matrix.indices, matrix.indptr), matrix.shape
        )

    # An entry is compared with its two diagonal entries; with itself as well, since those may be zero.
    gap, scale = combined(-1), np.sqrt(abs(matrix.diagonal()))
    excess = abs(gap.data)
    if same_pattern:
        excess[excess <= precision * abs(matrix.data)] = 0
    if excess.any():
        excess -= precision * np.repeat(scale, np.diff(gap.indptr)) * scale[gap.indices]
    if excess.max(initial=0) > 0:
        worst = np.argmax(excess)
        i, j = np.searchsorted(gap.indptr, worst, side="right") - 1, gap.indices[worst]
        entries = f"{name}[{i}, {j}] = {matrix[i, j]:.12g} but {name}[{j}, {i}] = {matrix[j, i]:.12g}"
        raise NotSymmetric(f"{name} is not symmetric: {entries}")
    result = combined(1)
    result.data /= 2
    return result


def decouple(matrix: Sparse, rows: Mask, diagonal: Array) -> Sparse:
    """Replace some rows and columns by the given diagonal entries."""
    keep = diagonal_matrix((~rows).astype(float))
    result = (keep @ matrix @ keep + diagonal_matrix(np.where(rows, diagonal, 0.0))).tocsr()
    result.sort_indices()
    return with_int32(result)
