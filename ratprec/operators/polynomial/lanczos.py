"""exp and φ_k of a symmetric L = M⁻¹A by Lanczos's method, which needs no interval. M is diagonal.

A step costs more than a Chebyshev term, but the method adapts to gaps and outliers, as graphs have them.

With L V = V T + β v⁺ e_mᵀ and the Ritz pairs (θ_j, y_j), the error of V f(T) e₁ is ψ(L) v⁺, where

    ψ(x) = β Σ_j (y_j·e_m) (y_j·e₁) f[x, θ_j] = β_1 ⋯ β_m f[x, θ_1, ..., θ_m].

The derivatives of these functions alternate in sign, so |ψ| falls as x rises, and the error is at most
|ψ(λ)| at the least eigenvalue λ. That lies between Gershgorin's bound and θ_1. Errors are measured
against max(1, f(λ)), so the loose bound does no harm: far to the left, ψ / f is tiny.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ..._log import logger
from ..._memory import available_bytes
from ..._types import EPS, Array, Target
from ...approximation.targets import evaluate
from ...solvers.pencils.sparse_pencil import SparsePencil
from ...solvers.spectrum.enclosures import gershgorin_interval
from ...solvers.spectrum.ritz_values import lanczos_steps
from ..definite.placement import time_steps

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
    results = np.zeros((len(functions), *block.shape))
    for column, vector in enumerate(block):
        if scale := abs(vector).max():  # squares could overflow or vanish
            if (rows := _iterate(pencil, functions, vector / scale, lower, rtol)) is None:
                return None
            results[:, column] = scale * rows
    return results


def _iterate(
    pencil: SparsePencil, functions: list[Target], vector: Array, lower: float, rtol: float
) -> Array | None:
    length, next_check = pencil.norm(vector), 6
    most_steps = (
        MOST_LANCZOS_STEPS
        if pencil.size < 100_000
        else min(MOST_LANCZOS_STEPS, available_bytes() / 32 / pencil.size)
    )
    basis: list[Array] = []
    for step in lanczos_steps(pencil, lambda loads: loads / pencil.diagonal_M, vector[None] / length):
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
        weights = step.norms[-1] * ritz_vectors[-1] * ritz_vectors[0]
        if (_bounds(functions, ritz_values, values, weights, lower) <= goals).all():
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


def _bounds(
    functions: list[Target], ritz_values: Array, values: Array, weights: Array, lower: float
) -> Array:
    """max |ψ(x)| to the left of θ_1, reduced by the factor by which an eigenvalue x would raise max|f|."""
    nearest = 1e-3 / max(*time_steps(functions), 1e-300)
    reach = max(ritz_values[0] - lower, nearest)
    points = ritz_values[0] - np.append(np.geomspace(nearest, reach, 100), np.linspace(nearest, reach, 50))
    if lower < 0 < ritz_values[0] - nearest:
        points = np.append(points, 0)
    at_points, terms = (
        np.array([evaluate(f, points) for f in functions]),
        weights / (points[:, None] - ritz_values),
    )
    at_points = np.nan_to_num(at_points, nan=1e200).clip(max=1e200)
    psi = abs(at_points * terms.sum(axis=1) - values @ terms.T)
    return np.max(psi / np.maximum(1, at_points / np.maximum(1, values[:, :1])), axis=1)
