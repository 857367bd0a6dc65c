"""MINRES that stops on the residual in the preconditioner's norm.

SciPy's compares the residual with |A| |x|, and so can stop far too early on badly scaled systems.
"""

import numpy as np

from .._errors import ConvergenceError
from .._types import Array, Map


def minres(
    matrix: Map, preconditioner: Map, rhs: Array, rtol: float, most_steps: int, z: Array | None = None
) -> tuple[Array, int]:
    """The solution from a zero guess, and the number of steps (Paige and Saunders, 1975).

    ``z`` is the preconditioned right-hand side, if that is known.
    """
    x = np.zeros(len(rhs))
    previous, current = np.zeros(len(rhs)), rhs
    z = preconditioner(current) if z is None else z
    residual = norm = dual_norm(current, z)
    goal = rtol * norm
    older, old = np.zeros(len(rhs)), np.zeros(len(rhs))  # search directions
    (c_older, s_older), (c, s) = (1.0, 0.0), (1.0, 0.0)  # Givens rotations
    steps = 0
    while abs(residual) > goal and steps < most_steps:
        steps += 1
        current, z = current / norm, z / norm
        following = matrix(z) - norm * previous
        alpha = float(following @ z)
        following -= alpha * current
        z_following = preconditioner(following)
        beta = dual_norm(following, z_following)

        # Rotate the new column (norm, alpha, beta) of the Lanczos matrix into triangular form.
        diagonal = c * alpha - s * c_older * norm
        pivot = float(np.hypot(diagonal, beta))
        if pivot == 0:
            break
        older, old = old, (z - s_older * norm * older - (s * alpha + c * c_older * norm) * old) / pivot
        (c_older, s_older), (c, s) = (c, s), (diagonal / pivot, beta / pivot)
        x += c * residual * old
        residual *= -s
        previous, current, z, norm = current, following, z_following, beta
    return x, steps


def dual_norm(residual: Array, preconditioned: Array) -> float:
    square = residual @ preconditioned
    if not square >= 0 and not square >= -1e-10 * (abs(residual) @ abs(preconditioned)):
        raise ConvergenceError("the preconditioner is not positive definite, or returned NaN")
    return float(np.sqrt(abs(square)))
