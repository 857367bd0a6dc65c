"""Bounds for, and solves with, the mass matrix."""

import numpy as np

from ..._types import Array, Interval
from ..krylov.cg import BlockWorkspace, conjugate_gradients
from ..spectrum.ritz_values import extreme_ritz_values, has_settled
from .pencil import Pencil

MOST_MASS_STEPS = 3000


def mass_bounds(pencil: Pencil) -> Interval:
    """Bounds on the spectrum of M scaled by its diagonal, which mesh grading does not affect."""
    if pencil.known_mass_bounds is None:
        pencil.known_mass_bounds = (1.0, 1.0) if pencil.M_is_diagonal else _estimate_bounds(pencil)
    return pencil.known_mass_bounds


def _estimate_bounds(pencil: Pencil) -> Interval:
    def enough(history: list[Interval]) -> bool:
        least = [pair[0] for pair in history]
        if least[-1] <= 1e-12:
            raise ValueError("M is not positive definite")
        if len(history) > MOST_MASS_STEPS:
            raise ValueError(
                "M is nearly singular, even when scaled by its diagonal; it must be a mass matrix"
            )
        return has_settled(least, least_steps=12, within=0.25)

    least, greatest = extreme_ritz_values(
        pencil.M,
        lambda residual: residual / pencil.diagonal_M,
        pencil.noise() * np.sqrt(pencil.diagonal_M),
        pencil.inner,
        enough,
    )
    return 0.6 * least, 1.2 * greatest


def solve_mass(pencil: Pencil, loads: Array, rtol: float = 1e-15) -> Array:
    guess = loads / pencil.diagonal_M
    if pencil.M_is_diagonal:
        return guess
    work = BlockWorkspace(pencil, pencil.M, lambda residual: residual / pencil.diagonal_M, loads)
    conjugate_gradients(work, rtol * np.sqrt(pencil.dot(loads, guess)), 10 * MOST_MASS_STEPS)
    return work.solution
