"""Solving the system for μ = 1, with the residual checked afresh."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ratprec._types import Array, Map
from ratprec.solvers.minres import dual_norm, minres

from ..discretisation.system import System
from ..preconditioner.operator import DarcyStokesPreconditioner

# GMRES keeps this many vectors before it restarts.
RESTART = 80


class Backend(Protocol):
    def update(self, K: float) -> None: ...

    def precondition(self, residual: Array) -> Array: ...

    def correct(self, residual: Array, rtol: float, most_steps: int) -> tuple[Array, int]:
        """A Krylov solve from zero, and its number of steps."""


class Outcome(NamedTuple):
    x: Array
    iterations: int
    residual: float
    failure: str | None = None


class Minres:
    def __init__(self, system: System, preconditioner: DarcyStokesPreconditioner) -> None:
        self._system, self._preconditioner = system, preconditioner

    def update(self, K: float) -> None:
        self._preconditioner.update(1.0, K)
        self._product = self._system.product(K)

    def precondition(self, residual: Array) -> Array:
        return self._preconditioner._apply(residual)

    def correct(self, residual: Array, rtol: float, most_steps: int) -> tuple[Array, int]:
        return minres(self._product, self.precondition, residual, rtol, most_steps)


class Gmres(Minres):
    """The same blocks in upper triangular form, applied from the right."""

    def update(self, K: float) -> None:
        super().update(K)
        # The 2-norm of the scaled residual stands in for the preconditioner's norm.
        blocks, constraints = self._system.blocks, self._system.constraints
        viscous = blocks.viscous.diagonal() + blocks.slip_weight(K) * blocks.slip.diagonal()
        momentum = np.concatenate([viscous, self._system.darcy.energy.diagonal() / K])
        schur = constraints.power(2) @ (1 / momentum)
        self._scales = np.concatenate([momentum, np.where(schur > 0, schur, schur.max())]) ** 0.5

    def correct(self, residual: Array, rtol: float, most_steps: int) -> tuple[Array, int]:
        def triangular(y: Array) -> Array:
            return self._preconditioner._apply_triangular(self._scales * y, self._system.gradients)

        size, history = len(residual), list[float]()
        operator = LinearOperator(
            (size, size), lambda y: self._product(triangular(y)) / self._scales, dtype=float
        )
        limits = {"rtol": rtol, "restart": min(RESTART, most_steps), "maxiter": 1}
        y, _ = gmres(
            operator, residual / self._scales, callback=history.append, callback_type="pr_norm", **limits
        )
        return triangular(y), len(history)


def iterate(backend: Backend, product: Map, rhs: Array, rtol: float, most_steps: int) -> Outcome:
    """Restart for as long as the true residual is too large and still falls."""
    x, steps, scale = np.zeros(len(rhs)), 0, abs(rhs).max()
    if scale == 0:
        return Outcome(x, 0, 0.0)
    residual = rhs = rhs / scale
    initial, relative, before = dual_norm(rhs, backend.precondition(rhs)), 1.0, np.inf
    while rtol < relative <= before / 2 and steps < most_steps:
        correction, taken = backend.correct(
            residual, (1 if steps == 0 else 0.5) * rtol / relative, most_steps - steps
        )
        x, steps = x + correction, steps + taken
        residual = rhs - product(x)
        before, relative = relative, dual_norm(residual, backend.precondition(residual)) / initial
    shortfall = f"the residual is {relative:.1e} after {steps} iterations, not rtol={rtol:g}"
    return Outcome(scale * x, steps, relative, None if relative <= rtol else shortfall)
