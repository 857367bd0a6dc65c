"""Prolongations from PyAMG, chosen to suit the matrix and free of random numbers."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Map, Mask, Sparse
from ..pencils.matrices import with_int32

COARSEST = 100
JACOBI = ("jacobi", {"weighting": "local"})  # the default weighting draws from NumPy's global generator


def is_diffusion_like(A: Sparse) -> bool:
    """Whether off-diagonal entries are mostly negative, as classical coarsening assumes."""
    positive = np.sum(A.data, where=A.data > 0) - A.diagonal().sum()
    return bool(positive <= -0.12 * np.sum(A.data, where=A.data < 0))


def classical_prolongation(A: Sparse, must_interpolate: Mask | None = None) -> tuple[Sparse | None, Mask]:
    """Ruge–Stüben, or None if there is nothing to coarsen; and which points are coarse.

    ``must_interpolate`` points must be interpolated even if they have no strong neighbour. With them, the
    costlier second pass is made too.
    """
    strong = strong_couplings(A)
    coarse = coarse_points(strong, second_pass=must_interpolate is not None)
    coarse |= stranded(strong, coarse, must_interpolate)
    P = interpolation(A, strong, coarse) if 0 < coarse.sum() < len(coarse) else None
    return P if P is not None and np.isfinite(P.data).all() else None, coarse


def as_conductances(rows: Sparse) -> Sparse:
    """Rows with a unit diagonal and no positive coupling, at unchanged relative row sums.

    Interpolation divides by the diagonal less the weak couplings, which positive ones could cancel.
    """
    scaled = sp.csr_array(sp.diags_array(1 / rows.diagonal()) @ rows)
    ties = scaled.sum(axis=1).clip(0)
    couplings = scaled.minimum(0)
    return with_int32(sp.csr_array(couplings + sp.diags_array(ties - couplings.sum(axis=1) + 1e-14)))


def strong_couplings(A: Sparse) -> Sparse:
    from pyamg.strength import classical_strength_of_connection

    return classical_strength_of_connection(A, theta=0.25, norm="min") if A.shape[0] else A


def coarse_points(strong: Sparse, second_pass: bool) -> Mask:
    from pyamg.classical import split

    return split.RS(strong, second_pass=second_pass) == 1 if strong.shape[0] else np.zeros(0, dtype=bool)


def stranded(strong: Sparse, coarse: Mask, must_interpolate: Mask | None) -> Mask:
    """The first pass can leave a point with no coarse neighbour, where every coarse function would vanish."""
    needy = np.diff(strong.indptr) > 1
    return (needy if must_interpolate is None else needy | must_interpolate) & (abs(strong) @ coarse == 0)


def interpolation(A: Sparse, strong: Sparse, coarse: Mask) -> Sparse:
    from pyamg.classical.interpolate import classical_interpolation

    if not coarse.any():
        return sp.csr_array((len(coarse), 0))
    return classical_interpolation(A, strong, coarse.astype(np.intc))


def aggregation_prolongation(A: Sparse, candidate: Array, smooth: bool) -> tuple[Sparse | None, Array]:
    """Aggregation that reproduces ``candidate``; also returns the coarse candidate."""
    from pyamg.aggregation import fit_candidates, jacobi_prolongation_smoother, standard_aggregation
    from pyamg.strength import symmetric_strength_of_connection

    strong = symmetric_strength_of_connection(A, theta=0.0)
    aggregates, _ = standard_aggregation(strong)
    if not aggregates.nnz:
        return None, candidate
    P, coarse = fit_candidates(aggregates, candidate[:, None])
    if smooth:
        P = jacobi_prolongation_smoother(A, P, strong, coarse, **JACOBI[1])
    return with_int32(sp.csr_array(P)), coarse.ravel()


class Coarsener:
    """Gives the prolongation for each level's matrix in turn."""

    def __init__(self, A: Sparse) -> None:
        self._classical, self._affordable = is_diffusion_like(A), 150 * A.nnz
        self._candidate = np.ones(A.shape[0])

    def __call__(self, A: Sparse) -> Sparse | None:
        candidate = self._candidate if len(self._candidate) == A.shape[0] else np.ones(A.shape[0])
        if self._classical:
            P, _ = classical_prolongation(A)
        else:
            P, self._candidate = aggregation_prolongation(A, candidate, smooth=True)
        # On graphs with hubs or no geometry, wide interpolation would fill the coarse matrix.
        if P is None or _galerkin_work(A, P) > self._affordable:
            P, self._candidate = aggregation_prolongation(A, candidate, smooth=False)
        return P


def _galerkin_work(A: Sparse, P: Sparse) -> float:
    widths = np.diff(P.indptr).astype(float)
    if (bound := widths.max() ** 2) <= 100:
        return bound * A.nnz
    return float(widths @ (sp.csr_array((np.ones(A.nnz), A.indices, A.indptr), A.shape) @ widths))


def pyamg_hierarchy(matrix: Sparse, classical: bool) -> Any:
    import pyamg

    if classical:
        strength = ("classical", {"theta": 0.25, "norm": "min"})
        hierarchy = pyamg.ruge_stuben_solver(matrix, strength=strength, max_coarse=COARSEST)
    else:
        hierarchy = pyamg.smoothed_aggregation_solver(matrix, smooth=JACOBI, max_coarse=COARSEST)
    # Coarsening stops early on mass-dominated matrices, and the default coarse solver is dense.
    if hierarchy.levels[-1].A.shape[0] > 10 * COARSEST:
        smoother = ("gauss_seidel", {"sweep": "symmetric", "iterations": 2})
        hierarchy.coarse_solver = pyamg.coarse_grid_solver(smoother)
    return hierarchy


def pyamg_cycle(matrix: Sparse, classical: bool) -> Map:
    """One V-cycle of an independent PyAMG hierarchy."""
    scale = matrix.diagonal().max()  # PyAMG has absolute thresholds
    hierarchy = pyamg_hierarchy(matrix / scale, classical)
    cycle = hierarchy.aspreconditioner()
    return lambda block: np.array([cycle @ row for row in block]) / scale
