"""Exact solves with A + βT for every β, from one factorisation. T lives on the interface."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, eigh
from scipy.sparse.linalg import spilu, splu

from .._memory import require_memory
from .._types import Array, Indices, Map, Mask, Sparse
from .._warnings import warn
from ..solvers.direct import NotPositiveDefinite, symmetric_lu
from ..solvers.krylov.vectors import Vectors

# Seconds for n³: the products and the generalised eigenproblem take about 10 n³ operations at 40 Gflop/s.
DENSE_SECONDS = 2.5e-10
NOTABLE_SECONDS = 10


def slipping_unknowns(T: Sparse) -> Mask:
    """The rows on which T lives, after a word on what the dense matrices on them will cost."""
    touched = np.diff(T.indptr) > 0
    count = int(touched.sum())
    require_memory(f"a direct solver for {count} interface unknowns (use AMG)", 64.0 * count**2)
    if (seconds := DENSE_SECONDS * count**3) > NOTABLE_SECONDS:
        warn(
            f"exact blocks need a dense eigendecomposition for the {count} unknowns on the interface, "
            f"which takes about {seconds:.0f} s on one core; multigrid (solver 'amg') needs none"
        )
    return touched


class SlipFactorisation:
    """With the interface last, A + βT = L diag(D, S + βT) Lᵀ, and only the small dense block knows β.

    One eigendecomposition of the pair (T, S) then inverts that block for all β.
    """

    def __init__(self, A: Sparse, T: Sparse) -> None:
        touched = slipping_unknowns(T)
        try:
            order = _minimum_degree(A)
            order = order[np.argsort(touched[order], kind="stable")]
            factors = symmetric_lu(A[order][:, order], "NATURAL")
            self._order = order[np.argsort(factors.perm_c)]
            self._last = np.flatnonzero(touched[self._order])
            lower, self._pivots = factors.L, factors.U.diagonal()
            del factors
            if not (self._pivots > 0).all():
                raise NotPositiveDefinite
            corner = lower[:, self._last][self._last].toarray()
            interface = self._order[self._last]
            schur = corner * self._pivots[self._last] @ corner.T
            ratios, self._modes = eigh(T[interface][:, interface].toarray(), schur)
        except (NotPositiveDefinite, LinAlgError, RuntimeError):
            raise ValueError(
                "viscous is not positive definite; add a small mass term if nothing holds the fluid"
            ) from None
        self._ratios = ratios.clip(0)
        is_last = touched[self._order].astype(float)
        lower = lower @ sp.diags_array(1 - is_last) + sp.diags_array(is_last)
        # Factorising a triangular matrix changes nothing, and gives SuperLU's fast substitutions.
        self._lower = splu(lower.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def at(self, vectors: Vectors, betas: Array) -> Map:
        return partial(self._solve, 1 / (1 + self._ratios[:, None] * betas.ravel()))

    def _solve(self, weights: Array, load: Array) -> Array:
        y = self._lower.solve(load[self._order].reshape(len(load), -1))
        on_interface = self._modes @ (weights * (self._modes.T @ y[self._last]))
        y /= self._pivots[:, None]
        y[self._last] = on_interface
        x = np.empty(y.shape)
        x[self._order] = self._lower.solve(y, "T")
        return x.reshape(load.shape)


def _minimum_degree(A: Sparse) -> Indices:
    """SciPy offers SuperLU's ordering only with a factorisation, so ask for one that drops everything."""
    dominant = (abs(A) + sp.diags_array(1e6 * A.diagonal())).tocsc()
    options = {"SymmetricMode": True}
    factors = spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.argsort(factors.perm_c)
