"""Matrices whose entries were rounded: stored in single precision, or printed with few digits."""

import numpy as np

from ..._log import logger
from ..._types import EPS, Array, Sparse
from .matrices import diagonal_matrix, with_int32

# Entries with fewer digits, such as 0.25, are taken to be exact; those with more are plain doubles.
PRINTED_DIGITS = range(6, 16)
# A unit in the last place of a float32, times 8 for the sum that made a diagonal entry.
SINGLE_PRECISION = 8 * float(np.finfo(np.float32).eps)
SAMPLE_SIZE = 300


def precision_of(matrix: Sparse) -> float:
    """The relative rounding error that the entries show, or 0 if they are exact or full doubles.

    Entries beside the diagonal must show it, so that a small shift of exact data is not taken for it.
    """
    picked = np.unique(np.linspace(0, matrix.nnz - 1, min(matrix.nnz, SAMPLE_SIZE)).astype(int))
    rows = np.searchsorted(matrix.indptr, picked, side="right") - 1
    entries = matrix.data[picked]
    couplings = entries[matrix.indices[picked] != rows]
    if (couplings == np.round(couplings)).all() or _have_digits(couplings, PRINTED_DIGITS[0] - 1):
        return 0.0
    with np.errstate(over="ignore"):
        if (entries.astype(np.float32) == entries).all():
            return SINGLE_PRECISION
    if not _have_digits(entries, PRINTED_DIGITS[-1]):
        return 0.0
    digits = next(count for count in PRINTED_DIGITS if _have_digits(entries, count))
    return 10.0 ** (1 - digits)


def restore_row_sums(matrix: Sparse, precision: float) -> Sparse:
    """Make a rounded Laplacian a Laplacian again, by moving its diagonal within that rounding.

    A connected component is mended if all its row sums vanish to ``precision`` and one is negative.
    If none is, the matrix is semidefinite as it stands, and the sums may be a shift that was meant.
    """
    from scipy.sparse.csgraph import connected_components

    ones = np.ones(matrix.shape[0])
    sums, norms = matrix @ ones, abs(matrix) @ ones
    small = abs(sums) <= precision * norms
    negative = small & (sums < -8 * EPS * norms)
    if not negative.any():
        return matrix
    _, labels = connected_components(matrix, directed=False)
    mended = np.isin(labels, np.setdiff1d(labels[negative], labels[~small]))
    if not mended.any():
        return matrix
    logger.info("A is a Laplacian rounded to %.0e: %d row sums are set to zero", precision, mended.sum())
    return with_int32(matrix - diagonal_matrix(np.where(mended, sums, 0.0)))


def _have_digits(values: Array, digits: int) -> bool:
    return all(float(f"{value:.{digits}g}") == value for value in values)
