"""MINRES that stops on the residual in the preconditioner's norm.

SciPy's compares the residual with |A| |x|, and so can stop far too early on badly scaled systems.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import daxpy

from ..._communicator import ONE_PROCESS, Communicator
from ..._errors import ConvergenceError
from ..._types import Array, Map


def minres(
    matrix: Map,
    preconditioner: Map,
    rhs: Array,
    rtol: float,
    most_steps: int,
    z: Array | None = None,
    on_step: Callable[[Array], object] | None = None,
) -> tuple[Array, int]:
    """The solution from a zero guess, and the number of steps (Paige and Saunders, 1975).

    ``z`` is the preconditioned right-hand side, if that is known. ``matrix`` must return a new array.
    """
    x = np.zeros(len(rhs))
    # The Lanczos vectors are current / norm and previous / previous_norm. Long vectors change in place.
    previous, current = np.zeros(len(rhs)), rhs
    z = preconditioner(current) if z is None else z
    residual = norm = previous_norm = dual_norm(current, z)
    goal = rtol * norm
    older, old = np.zeros(len(rhs)), np.zeros(len(rhs))  # search directions
    (c_older, s_older), (c, s) = (1.0, 0.0), (1.0, 0.0)  # Givens rotations
    steps = 0
    while abs(residual) > goal and steps < most_steps:
        steps += 1
        z = z / norm
        following = daxpy(previous, matrix(z), a=-norm / previous_norm)
        alpha = float(following @ z)
        following = daxpy(current, following, a=-alpha / norm)
        z_following = preconditioner(following)
        beta = dual_norm(following, z_following)

        # Rotate the new column (norm, alpha, beta) of the Lanczos matrix into triangular form.
        diagonal = c * alpha - s * c_older * norm
        pivot = float(np.hypot(diagonal, beta))
        if pivot == 0:
            break
        direction = daxpy(old, daxpy(older, z, a=-s_older * norm), a=-(s * alpha + c * c_older * norm))
        direction /= pivot
        older, old = old, direction
        (c_older, s_older), (c, s) = (c, s), (diagonal / pivot, beta / pivot)
        x = daxpy(direction, x, a=c * residual)
        residual *= -s
        if on_step is not None:
            on_step(x)
        previous, current, z, previous_norm, norm = current, following, z_following, norm, beta
    return x, steps


def dual_norm(residual: Array, preconditioned: Array, ranks: Communicator = ONE_PROCESS) -> float:
    square = ranks.sum(residual @ preconditioned)
    if not square >= 0 and not square >= -1e-10 * ranks.sum(abs(residual) @ abs(preconditioned)):
        raise ConvergenceError("the preconditioner is not positive definite, or returned NaN")
    return float(np.sqrt(abs(square)))
