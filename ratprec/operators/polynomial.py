"""exp and phi as Chebyshev series. On a mildly stiff matrix these cost less than one factorisation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._types import EPS, Array, Sparse, Target
from ..solvers.matrices import diagonal_matrix
from ..solvers.sparse_pencil import SparsePencil

# Rational Krylov costs about this many products with A, whatever its size; fewer if A is tridiagonal.
HIGHEST_DEGREE, HIGHEST_TRIDIAGONAL_DEGREE = 2000, 700
# This many terms are added to the results in one matrix product.
TERMS_AT_ONCE = 16
# Smaller tails, relative to f(0), are lost in rounding.
LEAST_TAIL = 1e-13


@dataclass(frozen=True)
class ChebyshevSeries:
    """``Σ c_k T_k(X)`` for each row c of ``coefficients``, with X = I - 2 M⁻¹A / upper."""

    twice_X: Sparse
    coefficients: Array
    rtol: float

    def __call__(self, block: Array) -> Array:
        results = np.zeros((len(self.coefficients), *block.shape))
        for column, vector in enumerate(block):
            self._add_up(vector, results[:, column])
        return results

    def _add_up(self, vector: Array, sums: Array) -> None:
        """Further digits are cheap, so the tail is compared with sums that may have decayed, not with v."""
        firsts = range(0, self.coefficients.shape[1], TERMS_AT_ONCE)
        for first, batch in zip(firsts, self._batches(vector), strict=False):
            weights, rest = np.hsplit(self.coefficients[:, first:], [TERMS_AT_ONCE])
            sums += weights @ batch[: weights.shape[1]]
            shares = abs(rest).sum(axis=1) / (self.rtol / 4)
            if shares.max() <= 1 and (shares * abs(vector).max() <= abs(sums).max(axis=1)).all():
                return

    def _batches(self, vector: Array) -> Iterator[Array]:
        """The rows are T_k(X) v for k = 0, 1, ...; each batch overwrites the last."""
        terms = np.empty((TERMS_AT_ONCE, len(vector)))
        terms[0], terms[1], start = vector, self.twice_X @ vector / 2, 2
        while True:
            for k in range(start, TERMS_AT_ONCE):
                np.subtract(self.twice_X @ terms[k - 1], terms[k - 2], out=terms[k])
            yield terms
            start = 0


def chebyshev_series(
    pencil: SparsePencil, exponentials: list[Target], longest_step: float, rtol: float
) -> ChebyshevSeries | None:
    """None unless the series is short, and sure to reach ``rtol``."""
    # A polynomial explodes outside its interval, so Gershgorin's discs must vouch for both ends.
    upper = pencil.gershgorin
    lower = np.min((2 * pencil.diagonal_A - pencil.row_norms_A) / pencil.diagonal_M)
    if not pencil.M_is_diagonal or lower < -16 * EPS * upper:
        return None

    # The points include 0, so a decay that is too fast for them shows as a tail that does not end.
    points = upper * np.sin(np.linspace(0, np.pi / 2, 2 * HIGHEST_DEGREE + 1)) ** 2
    values = np.array([f(points) for f in exponentials])
    coefficients = 2 * np.fft.irfft(values)[:, : len(points)]
    coefficients[:, [0, -1]] /= 2
    tails = (np.cumsum(abs(coefficients[:, ::-1]), axis=1)[:, ::-1] / values[:, :1]).max(axis=0)
    length, longest = (np.count_nonzero(tails > goal) for goal in (rtol / 4, min(rtol / 4, LEAST_TAIL)))
    rounding = 4 * EPS * (longest_step * upper + length)
    highest = HIGHEST_DEGREE if pencil.stiffness.nnz > 3 * pencil.size else HIGHEST_TRIDIAGONAL_DEGREE
    if length > highest or rounding > rtol / 2:
        return None

    scaled = diagonal_matrix(4 / upper / pencil.diagonal_M) @ pencil.stiffness
    twice_X = diagonal_matrix(np.full(pencil.size, 2.0)) - scaled
    return ChebyshevSeries(_by_diagonals_if_stencil(twice_X), coefficients[:, :longest], rtol)


def _by_diagonals_if_stencil(matrix: Sparse) -> Sparse:
    """Full diagonals need no indices, and multiply twice as fast."""
    size, entries = matrix.shape[0], matrix.tocoo()
    offsets = np.flatnonzero(np.bincount(entries.col.astype(np.int64) - entries.row + size)) - size
    if not 0 < len(offsets) * size <= 1.5 * matrix.nnz:
        return matrix
    return sp.diags_array([matrix.diagonal(k) for k in offsets], offsets=offsets, shape=matrix.shape)
