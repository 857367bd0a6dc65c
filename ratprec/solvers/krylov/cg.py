"""Preconditioned conjugate gradients on several systems at once, stopped by the energy error."""

from typing import Protocol

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..._errors import ConvergenceError
from ..._log import logger
from ..._types import EPS, Array, Map
from ..pencils.pencil import Pencil


class Stalled(ConvergenceError):
    """The iteration limit was reached."""

    remedy = "use a direct solver"


class Breakdown(ConvergenceError):
    """The matrix or its preconditioner is not positive definite."""


class Workspace(Protocol):
    """The vectors x, r, z = B r, p and q = S p of systems S x = g. Scalars come one per system."""

    def precondition(self) -> Array:
        """Form z, and return r·z."""

    def turn(self, beta: Array) -> Array:
        """Form p = z + beta p and q, and return p·q."""

    def advance(self, alpha: Array) -> None:
        """Add alpha p to x, and take alpha q from r."""


class BlockWorkspace:
    def __init__(self, pencil: Pencil, matrix: Map, preconditioner: Map, loads: Array) -> None:
        self._dot, self._matrix, self._preconditioner = pencil.dot, matrix, preconditioner
        self.solution, self._r = np.zeros(loads.shape), loads.copy()
        self._z = self._p = self._q = np.zeros(loads.shape)

    def precondition(self) -> Array:
        self._z = self._preconditioner(self._r)
        return self._dot(self._r, self._z)

    def turn(self, beta: Array) -> Array:
        self._p = self._z + beta[:, None] * self._p
        self._q = self._matrix(self._p)
        return self._dot(self._p, self._q)

    def advance(self, alpha: Array) -> None:
        self.solution += alpha[:, None] * self._p
        self._r -= alpha[:, None] * self._q


def conjugate_gradients(work: Workspace, tolerances: Array, most_steps: int) -> Array:
    """Iterate until each energy error is below its tolerance; return the errors.

    The error e = S⁻¹r has the energy r·S⁻¹r. If λ is the least eigenvalue of B S, then S⁻¹ ≤ B / λ, so

        ‖e‖²_S ≤ r·z / λ.

    λ is estimated by the least eigenvalue of the Lanczos matrix that the coefficients define (Saad,
    Iterative Methods for Sparse Linear Systems, section 6.7.3). That Ritz value lies above λ, so it is
    trusted only once r·z has fallen a thousandfold. It is at most 1 / max(alpha), which gives a cheap
    test to pass first.
    """
    errors = np.zeros(len(tolerances))
    initial = rz = work.precondition()
    active = rz != 0
    alphas: list[Array] = []
    betas = [np.zeros(len(tolerances))]
    while active.any():
        if not (rz[active] > 0).all():
            raise Breakdown("a shifted solver is not positive definite, or returned NaN")
        if len(alphas) == most_steps:
            reached = np.sqrt(np.max(rz[active] / initial[active]))
            raise Stalled(
                f"a shifted solve stalled at a relative residual of {reached:.1e} after {most_steps} "
                "iterations"
            )
        curvature = work.turn(betas[-1])
        if not (curvature[active] > 0).all():
            raise Breakdown("a shifted matrix is not positive definite, or its solver returned NaN")
        alphas.append(np.divide(rz, curvature, out=np.zeros_like(rz), where=active))
        work.advance(alphas[-1])
        previous, rz = rz, work.precondition()
        has_progressed = abs(rz) <= 1e-3 * initial
        may_be_done = abs(rz) * np.max(alphas, axis=0) <= tolerances**2
        near = active & has_progressed & may_be_done
        if near.any():
            least = _least_ritz_values(np.array(alphas).T[near], np.array(betas).T[near])
            errors[near] = np.sqrt(abs(rz[near]) / least)
            active &= ~near | (errors > tolerances)
        betas.append(np.divide(rz, previous, out=np.zeros_like(rz), where=active))
    logger.debug("CG: %d iterations on %d systems", len(alphas), len(errors))
    return errors


def _least_ritz_values(alphas: Array, betas: Array) -> Array:
    """Of the Lanczos matrices that the coefficients define, one system a row."""
    diagonals = 1 / alphas
    diagonals[:, 1:] += betas[:, 1:] / alphas[:, :-1]
    rows = zip(diagonals, np.sqrt(betas[:, 1:]) / alphas[:, :-1], strict=True)
    least = [
        eigvalsh_tridiagonal(*row, select="i", select_range=(0, 0), check_finite=False)[0] for row in rows
    ]
    return np.maximum(least, EPS * diagonals.max(axis=1))
