"""Moving shifts to suit given functions: variable projection with Levenberg–Marquardt steps."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .fraction import resolvent_basis
from .minimax import factor_basis, solve_upper
from .targets import Samples


@dataclass(frozen=True)
class Misfit:
    """The least-squares fit of some functions on some shifts, linearised in the shifts' logarithms."""

    errors: Array  # the largest residual of each function
    cost: float
    gradient: Array
    hessian: Array


def misfit(shifts: Array, family: list[Samples]) -> Misfit:
    points, n = family[0].points, len(shifts)
    basis = resolvent_basis(points, shifts)
    slopes = -shifts * basis
    errors, cost, gradient, hessian = np.empty(len(family)), 0.0, np.zeros(n), np.zeros((n, n))
    # Functions measured absolutely have constant weights, so they share one factorisation.
    groups = [[j] for j, samples in enumerate(family) if samples.relative]
    groups.append([j for j, samples in enumerate(family) if not samples.relative])
    for group in filter(None, groups):
        weighted = basis / family[group[0]].sizes[:, None]
        Q, R, scales = factor_basis(weighted)
        goals = np.zeros((len(Q), len(group)))
        goals[: len(points)] = np.transpose([family[j].values / family[j].sizes for j in group])
        projected = Q.T @ goals
        residuals, residues = goals - Q @ projected, solve_upper(R, projected)
        tangents = np.zeros_like(Q)
        tangents[: len(points)] = weighted * scales * slopes
        tangents -= Q @ (Q.T @ tangents)
        errors[group] = abs(residuals).max(axis=0)
        cost += float(np.sum(residuals**2))
        gradient += np.sum((tangents.T @ residuals) * residues, axis=1)
        hessian += (tangents.T @ tangents) * (residues @ residues.T)
    return Misfit(errors, cost, gradient, hessian)


def optimise(shifts: Array, family: list[Samples], modes: Array, good_enough: float, steps: int) -> Array:
    """Lower the misfit by moving ``log(shifts)`` within the span of the columns of ``modes``."""
    points = family[0].points
    limits = points[points > 0][0] * 1e-15, points[-1] * 1e15
    current = misfit(shifts, family)
    damping, slow_steps = 1e-4, 0
    for _ in range(steps):
        hessian = modes.T @ current.hessian @ modes
        if current.errors.max() <= good_enough or slow_steps == 2 or damping > 1e3 or not hessian.any():
            break
        damped = hessian + damping * np.diag(hessian.diagonal() + 1e-6 * hessian.diagonal().max())
        step = modes @ np.linalg.solve(damped, modes.T @ current.gradient)
        moved = np.sort(np.clip(shifts * np.exp(step / max(1, abs(step).max() / 2)), *limits))
        trial = misfit(moved, family)
        if trial.cost < current.cost and (moved[1:] > 1.001 * moved[:-1]).all():
            slow_steps = slow_steps + 1 if trial.cost > 0.9 * current.cost else 0
            shifts, current, damping = moved, trial, max(damping / 10, 1e-14)
        else:
            damping *= 10
    return shifts
