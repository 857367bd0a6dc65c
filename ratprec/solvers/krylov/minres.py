"""MINRES that stops on the residual in the preconditioner's norm (Paige and Saunders, 1975).

SciPy's compares the residual with |A| |x|, and so can stop far too early on badly scaled systems.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._communicator import ONE_PROCESS, Communicator
from ..._errors import ConvergenceError
from ..._types import Array, Indices, Map, Mask
from .vectors import Vectors

# Takes a vector, and an array to put the result in.
InPlace = Callable[[Array, Array], object]
NOT_DEFINITE = "the preconditioner is not positive definite, or returned NaN"
# A square below zero is rounding if it is within this share of its terms' magnitudes.
ROUNDING = 1e-10


class Minres:
    """One system in each lane, in lock step. Put the loads in ``rhs``, and P times them in ``z``."""

    def __init__(self, vectors: Vectors, size: int) -> None:
        self._vectors = vectors
        self.rhs, self.z, self.x, *self._work = (vectors.empty(size) for _ in range(7))

    def solve(
        self,
        multiply: InPlace,
        precondition: InPlace,
        rtol: Any,
        most_steps: Any,
        on_step: Callable[[Array], object] | None = None,
    ) -> tuple[Indices, Mask]:
        """Set ``x``, from a guess of zero. For each lane: its steps, and whether it broke down."""
        vectors, x = self._vectors, self.x
        # The Lanczos vectors are current / norm and previous / previous_norm, and z is P current.
        current, z, (previous, spare, old, older) = self.rhs, self.z, self._work
        for vector in (x, previous, old, older):  # the last two are the search directions
            vector.fill(0)
        residual = norm = previous_norm = self._dual_norms(current, z)
        goal, most_steps = vectors.per_lane(rtol) * norm, vectors.per_lane(most_steps)
        (c_older, s_older), (c, s) = [(vectors.per_lane(1), vectors.per_lane(0))] * 2  # Givens rotations
        steps, is_broken = np.zeros(norm.shape, dtype=int), np.isnan(norm)
        is_running = (norm > goal) & (most_steps > 0)
        while is_running.any():
            steps += is_running
            # With all its factors zero, a lane that has finished stands still.
            over_norm, over_previous = (_reciprocal(value, is_running) for value in (norm, previous_norm))
            multiply(z, spare)
            alpha = vectors.dot(spare, z) * over_norm * over_norm
            terms = (over_norm, spare), (-alpha * over_norm, current), (-norm * over_previous, previous)
            following = vectors.combine(previous, *terms)
            precondition(following, spare)
            beta = self._dual_norms(following, spare)
            is_broken |= is_running & np.isnan(beta)

            # Rotate the new column (norm, alpha, beta) of the Lanczos matrix into triangular form.
            diagonal, above, farther = (
                c * alpha - s * c_older * norm,
                s * alpha + c * c_older * norm,
                s_older * norm,
            )
            pivot = np.hypot(diagonal, beta)
            is_running &= pivot > 0
            over_pivot = _reciprocal(pivot, is_running)
            terms = (over_norm * over_pivot, z), (-above * over_pivot, old), (-farther * over_pivot, older)
            older, old = old, vectors.combine(older, *terms)
            (c_older, s_older), (c, s) = (c, s), (diagonal * over_pivot, beta * over_pivot)
            vectors.combine(x, (1.0, x), (c * residual, old))
            residual = -s * residual
            previous, current, z, spare, previous_norm, norm = current, following, spare, z, norm, beta
            is_running &= (abs(residual) > goal) & (steps < most_steps)
            if on_step is not None:
                on_step(x)
        return steps.ravel(), is_broken.ravel()

    def _dual_norms(self, residual: Array, preconditioned: Array) -> Array:
        """NaN in a lane whose preconditioner has failed."""
        squares = self._vectors.dot(residual, preconditioned)
        is_sound = np.isfinite(squares)
        if (squares < 0).any():
            is_sound &= squares >= -ROUNDING * self._vectors.dot(abs(residual), abs(preconditioned))
        return np.where(is_sound, np.sqrt(abs(squares)), np.nan)


def minres(
    matrix: Map,
    preconditioner: Map,
    rhs: Array,
    rtol: float,
    most_steps: int,
    z: Array | None = None,
    on_step: Callable[[Array], object] | None = None,
) -> tuple[Array, int]:
    """The solution of one system, and its steps. ``z`` is P times the right-hand side, if it is known."""
    work = Minres(Vectors(), len(rhs))
    work.rhs[:], work.z[:] = rhs, preconditioner(rhs) if z is None else z
    (steps,), (is_broken,) = work.solve(
        lambda x, result: np.copyto(result, matrix(x)),
        lambda x, result: np.copyto(result, preconditioner(x)),
        rtol,
        most_steps,
        on_step,
    )
    if is_broken:
        raise ConvergenceError(NOT_DEFINITE)
    return work.x, int(steps)


def dual_norm(residual: Array, preconditioned: Array, ranks: Communicator = ONE_PROCESS) -> float:
    square = ranks.sum(residual @ preconditioned)
    if not square >= 0 and not square >= -ROUNDING * ranks.sum(abs(residual) @ abs(preconditioned)):
        raise ConvergenceError(NOT_DEFINITE)
    return float(np.sqrt(abs(square)))


def _reciprocal(values: Array, chosen: Mask) -> Array:
    return np.divide(1, values, out=np.zeros(values.shape), where=chosen)
