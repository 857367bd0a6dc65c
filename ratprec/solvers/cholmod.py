"""CHOLMOD through scikit-sparse, whose interface changed between the versions 0.4 and 0.5."""

import threading
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Map, Sparse

# The filters of warnings are global, so only one thread at a time may change them.
_filters = threading.Lock()


class Cholmod:
    """Supernodal factorisations of matrices that share a pattern, which is analysed once."""

    def __init__(self, library: Any, pattern: Sparse) -> None:
        self._library, self._pattern = library, pattern
        self._is_old = hasattr(library, "analyze")

    @classmethod
    def if_installed(cls, pattern: Sparse) -> "Cholmod | None":
        try:
            from sksparse import cholmod
        except ImportError:
            return None
        return cls(cholmod, pattern)

    def factorise(self, matrix: Sparse) -> Map | None:
        """A solver for blocks of rows, or None if the matrix is not positive definite."""
        try:
            solve = self._old_solver(matrix) if self._is_old else self._new_solver(matrix)
        except self._library.CholmodNotPositiveDefiniteError:
            return None
        return lambda block: solve(np.asfortranarray(block.T)).T

    @cached_property
    def _analysis(self) -> Any:
        if self._is_old:
            return self._library.analyze(sp.csc_matrix(self._pattern), mode="supernodal")
        return self._library.CholeskyFactor(sp.csc_array(self._pattern), supernodal_mode="supernodal")

    def _old_solver(self, matrix: Sparse) -> Map:
        factor, lock = self._analysis.cholesky(sp.csc_matrix(matrix)), threading.Lock()

        def solve(columns: Array) -> Array:
            with lock:  # a factor carries its own workspace
                return factor(columns)

        return solve

    def _new_solver(self, matrix: Sparse) -> Map:
        factor = self._analysis.copy().factorize(sp.csc_array(matrix))

        def solve(columns: Array) -> Array:
            # It warns of nearly singular matrices, which inverse iteration factorises on purpose.
            with _filters, warnings.catch_warnings(action="ignore", category=self._library.CholmodWarning):
                return factor.solve(columns)

        return solve
