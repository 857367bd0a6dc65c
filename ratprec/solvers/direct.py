"""Cholesky-like factorisations of matrices that share a sparsity pattern."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._errors import FactorsTooLarge
from .._types import Array, Indices, Map, Sparse
from .cholmod import Cholmod
from .pencils.matrices import diagonal_matrix

# Up to these half-widths LAPACK's band solver beats multigrid, and the sparse factorisations.
NARROW_BAND, WIDEST_BAND = 40, 70
# Counted in SuperLU's factor of the Laplacian on 24³ points: Σ (column length)² over (band width)³.
OPERATIONS_PER_CUBED_WIDTH = 14


class NotPositiveDefinite(ValueError):
    """A factorisation met a pivot that is not positive."""


class Factoriser:
    """Orders and analyses once. Solvers map blocks of rows to blocks of rows."""

    def __init__(self, pattern: Sparse) -> None:
        self._pattern = pattern
        self._order: Indices | None = None
        self._counted: tuple[float, float] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """CHOLMOD's analysis cannot be copied, and is made again when needed."""
        return {name: value for name, value in vars(self).items() if name != "_cholmod"}

    def __call__(self, matrix: Sparse, check: bool = False) -> Map:
        """With ``check``, spend a little on making sure that the matrix is positive definite."""
        if self.is_banded:
            return self._banded(matrix)
        if self._cholmod is not None:
            if (solve := self._cholmod.factorise(matrix)) is None:
                raise NotPositiveDefinite
            return solve
        return self._superlu(matrix, check)

    @property
    def is_banded(self) -> bool:
        return self._band[1] <= WIDEST_BAND

    @property
    def is_narrow(self) -> bool:
        return self._band[1] <= NARROW_BAND

    @property
    def seconds(self) -> float:
        """A rough forecast for one factorisation, from the size and the width of a separator."""
        size, width = self._pattern.shape[0], self._band[1]
        if self.is_banded:
            return size * (4e-8 + 2e-8 * width) + 2e-8 * self._pattern.nnz
        sparse, dense = 3.5e-7 * self._pattern.nnz, float(min(width, size / 3)) ** 3
        # A stiffness matrix may be wide in a few rows only; its envelope takes Σ width² operations.
        operations = min(OPERATIONS_PER_CUBED_WIDTH * dense, float(self._row_widths @ self._row_widths))
        if self._counted:
            operations = self._counted[0]
        return sparse + operations * (5e-10 if self._cholmod is None else 5e-11)

    @property
    def bytes(self) -> float:
        """A rough forecast of one factor's storage."""
        size, width = self._pattern.shape[0], self._band[1]
        if self.is_banded:
            return 8.0 * size * (width + 1)
        if self._counted:
            return 12 * self._counted[1]
        envelope = 24 * float(self._row_widths.sum() + size)  # L and U, with their indices
        return min(150.0 * self._pattern.nnz + 400.0 * width**2, envelope)

    def count(self) -> None:
        """Replace the forecasts by the operations and entries of one factorisation by SuperLU."""
        if self.is_banded or self._cholmod is not None:
            return
        sizes = abs(self._pattern)
        factor = symmetric_lu(sizes + diagonal_matrix(2 * (sizes @ np.ones(sizes.shape[0]))))
        lengths = np.diff(factor.L.indptr).astype(float)
        self._counted, self._order = (float(lengths @ lengths), factor.nnz), np.argsort(factor.perm_c)

    @cached_property
    def _row_widths(self) -> Array:
        """How far each row reaches to the left of the diagonal, in the band ordering."""
        order, pattern = self._band[0], self._pattern
        position = np.arange(pattern.shape[0]) if order is None else np.argsort(order)
        # No row is empty: the diagonal of M is in the pattern.
        leftmost = np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
        return (position - leftmost).astype(float)

    @cached_property
    def _band(self) -> tuple[Indices | None, int]:
        """A band ordering, if the given one is not narrow, and its half-width."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        entries = self._pattern.tocoo()
        given = int(np.max(entries.row - entries.col))
        if given <= NARROW_BAND:
            return None, given
        order = reverse_cuthill_mckee(self._pattern, symmetric_mode=True)
        position = np.argsort(order).astype(np.int32)
        width = int(np.max(position[entries.row] - position[entries.col]))
        return (order, width) if width < given else (None, given)

    def _banded(self, matrix: Sparse) -> Map:
        order, width = self._band
        lower = sp.tril(matrix if order is None else matrix[order][:, order], format="coo")
        band = np.zeros((max(width, 1) + 1, matrix.shape[0]), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        tridiagonal = width <= 1 and matrix.shape[0] > 1
        *factors, failed = (
            lapack.dpttrf(band[0], band[1, :-1]) if tridiagonal else lapack.dpbtrf(band, lower=1)
        )
        if failed:
            raise NotPositiveDefinite

        def solve(block: Array) -> Array:
            if tridiagonal:
                return lapack.dpttrs(*factors, block.T)[0].T
            return lapack.dpbtrs(*factors, block.T, lower=1)[0].T

        return solve if order is None else reordered(solve, order)

    @cached_property
    def _cholmod(self) -> Cholmod | None:
        return Cholmod.if_installed(self._pattern)

    def _superlu(self, matrix: Sparse, check: bool) -> Map:
        order = self._order
        factor = symmetric_lu(matrix) if order is None else symmetric_lu(matrix[order][:, order], "NATURAL")
        if check:
            require_positive_pivots(factor)

        def solve(block: Array) -> Array:
            return factor.solve(block.T).T

        if order is None:
            self._order = np.argsort(factor.perm_c)
            return solve
        return reordered(solve, order)


def symmetric_lu(matrix: Sparse, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """SuperLU with no pivoting, which a positive definite matrix does not need."""
    try:
        # Narrow panels are faster on the small supernodes of mesh problems.
        tuning = {"panel_size": 4, "relax": 4, "options": {"SymmetricMode": True}}
        return splu(matrix.tocsc(), permc_spec=ordering, diag_pivot_thresh=0, **tuning)
    except RuntimeError as error:
        if "singular" in str(error):
            raise NotPositiveDefinite from None
        raise FactorsTooLarge(f"the factorisation ran out of memory ({error})") from None


def require_positive_pivots(factor: Any) -> None:
    if (factor.perm_r != factor.perm_c).any() or not (factor.U.diagonal() > 0).all():
        raise NotPositiveDefinite


def reordered(solve: Map, order: Indices) -> Map:
    position = np.argsort(order)
    return lambda block: solve(block.take(order, axis=-1)).take(position, axis=-1)
