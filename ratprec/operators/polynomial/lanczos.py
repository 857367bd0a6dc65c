"""exp and φ_k of a symmetric L = M⁻¹A by Lanczos's method, which needs no interval. M is diagonal.

A step costs more than a Chebyshev term, but the method adapts to gaps and outliers, as graphs have them.

With L V = V T + β v⁺ e_mᵀ and the Ritz pairs (θ_j, y_j), the error of V f(T) e₁ is ψ(L) v⁺, where

    ψ(x) = β Σ_j (y_j·e_m) (y_j·e₁) f[x, θ_j] = β_1 ⋯ β_m f[x, θ_1, ..., θ_m].

The derivatives of these functions alternate in sign, so |ψ| falls as x rises, and the error is at most
|ψ(x)| for any x to the left of the spectrum. Gershgorin's discs give such a point; where that one is too
far out, Lanczos steps on noise find a nearer one.
"""

from functools import partial

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.sparse import csr_array

from ..._log import logger
from ..._memory import available_bytes
from ..._types import EPS, Array, Target
from ...approximation.targets import evaluate
from ...solvers.pencils.mass import solve_mass
from ...solvers.pencils.sparse_pencil import SparsePencil
from ...solvers.spectrum.enclosures import gershgorin_interval
from ...solvers.spectrum.ritz_values import lanczos_margin, lanczos_steps, ritz_intervals
from ..definite.placement import time_steps
from .chebyshev_series import CHECKPOINTS

MOST_LANCZOS_STEPS = 200
# Without outliers the steps number about √(2τ d ln(1/rtol)) for a mean diagonal d: 140 here, for 1e-8.
MOST_STIFFNESS = 500
# A diagonal entry this many times the mean marks a hub, whose eigenvalue is an outlier.
HUB = 10


def apply_lanczos(pencil: SparsePencil, functions: list[Target], block: Array, rtol: float) -> Array | None:
    """f(M⁻¹A) v, or None if a Chebyshev series or solvers promise more, or the steps run out."""
    steps = time_steps(functions)
    if not steps or not pencil.M_is_diagonal:
        return None
    lower, quotients = gershgorin_interval(pencil)[0], abs(pencil.diagonal_A) / pencil.diagonal_M
    has_tight_discs = lower >= 0 and quotients.max() <= HUB * quotients.mean()
    if has_tight_discs or max(steps) * quotients.mean() > MOST_STIFFNESS:
        return None
    results, edge = np.zeros((len(functions), *block.shape)), _LeftEdge(pencil, lower)
    for column, vector in enumerate(block):
        if scale := abs(vector).max():  # squares could overflow or vanish
            if (rows := _iterate(pencil, functions, vector / scale, edge, rtol)) is None:
                return None
            results[:, column] = scale * rows
    return results


class _LeftEdge:
    """A lower ``bound`` on the spectrum, which can be tightened for the price of more products."""

    def __init__(self, pencil: SparsePencil, discs: float) -> None:
        self.bound = discs if discs >= 0 else max(discs, _edge_of_weighted_discs(pencil))
        self._pencil, self._steps = pencil, 0
        self._intervals = ritz_intervals(pencil, partial(solve_mass, pencil), lambda load: load, CHECKPOINTS)

    def tighten(self, steps: int) -> None:
        """Spend up to about so many products in all."""
        while self._steps < steps and (found := next(self._intervals, None)):
            self._steps, (least, greatest), is_exact = found
            margin = 1e-10 if is_exact else lanczos_margin(self._steps, self._pencil.size)
            self.bound = max(self.bound, least - margin * (greatest - least))


def _edge_of_weighted_discs(pencil: SparsePencil) -> float:
    """A similarity by the roots of the degrees shrinks the discs of hubs, to 0 in a normalised Laplacian."""
    A = pencil.stiffness
    weights = np.sqrt((np.diff(A.indptr) - (pencil.diagonal_A != 0)).clip(1))
    magnitudes = csr_array((abs(A.data), A.indices, A.indptr), A.shape)  # abs(A) would copy the indices
    return gershgorin_interval(pencil, magnitudes @ weights / weights)[0]


def _iterate(
    pencil: SparsePencil, functions: list[Target], vector: Array, edge: _LeftEdge, rtol: float
) -> Array | None:
    length, next_check = pencil.norm(vector), 6
    most_steps = (
        MOST_LANCZOS_STEPS
        if pencil.size < 100_000
        else min(MOST_LANCZOS_STEPS, available_bytes() / 32 / pencil.size)
    )
    basis: list[Array] = []
    for step in lanczos_steps(pencil.A, partial(solve_mass, pencil), pencil.M(vector[None]), pencil.inner):
        basis.append(step.vector[0])
        if len(basis) < next_check and not step.is_last:
            continue
        next_check = len(basis) + max(2, len(basis) // 10)
        ritz_values, ritz_vectors = eigh_tridiagonal(step.diagonal, step.norms[:-1])
        values = np.array([evaluate(f, ritz_values) for f in functions])
        if not (abs(values) < 1e150).all():
            return None
        coordinates = (values * ritz_vectors[0]) @ ritz_vectors.T
        goals = (
            rtol / 2 * np.maximum(np.linalg.norm(coordinates, axis=1), [f(np.zeros(1))[0] for f in functions])
        )
        bounds = partial(_error_bounds, functions, np.array(step.norms), ritz_values, ritz_vectors, values)
        if (bounds(ritz_values[0]) <= goals / 1e3).all() and not (bounds(edge.bound) <= goals).all():
            edge.tighten(len(basis))
        if (bounds(edge.bound) <= goals).all():
            # Rounding moves the Ritz values by about ε‖L‖, and |f'| ≤ τ f.
            moved = 4 * EPS * (max(time_steps(functions)) * abs(ritz_values).max() + len(basis))
            if (moved * values[:, 0] > goals).any():
                return None
            logger.info("route: %d steps of Lanczos's method", len(basis))
            sums = np.zeros((len(functions), len(vector)))
            for column, row in zip(length * coordinates.T, basis, strict=True):
                sums += column[:, None] * row
            return sums
        if len(basis) >= most_steps:
            break
    return None


def _error_bounds(
    functions: list[Target], norms: Array, ritz_values: Array, ritz_vectors: Array, values: Array, left: float
) -> Array:
    """|ψ(x)| at a point x that lies at or before ``left``, and clear of θ_1."""
    x = min(left, ritz_values[0] - 1e-3 / max(*time_steps(functions), 1e-300))
    terms = norms[-1] * ritz_vectors[-1] * ritz_vectors[0] / (x - ritz_values)
    # Far from the Ritz values the sum of the terms cancels, but its closed form does not.
    with np.errstate(all="ignore"):
        total = np.prod(norms / (x - ritz_values))
        return abs(np.array([evaluate(f, np.array([x]))[0] for f in functions]) * total - values @ terms)
