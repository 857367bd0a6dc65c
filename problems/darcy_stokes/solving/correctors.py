"""Krylov methods for one K, which solve for a correction."""

from functools import cached_property, partial
from typing import ClassVar, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ratprec._types import Array
from ratprec.darcy_stokes.block_solvers import BlockSolvers
from ratprec.darcy_stokes.blocks import slip_weight
from ratprec.solvers.krylov.minres import minres

from .equations import Equations

# GMRES keeps this many vectors before it restarts.
RESTART = 80


class Corrector(Protocol):
    alternatives: ClassVar[str]  # what a user may try if it fails

    def precondition(self, residual: Array) -> Array: ...

    def correct(
        self, residual: Array, preconditioned: Array, rtol: float, most_steps: int
    ) -> tuple[Array, int]:
        """A Krylov solve from zero, and its number of steps."""


class Minres:
    alternatives: ClassVar[str] = "the other solver or method"

    def __init__(self, equations: Equations, solvers: BlockSolvers, K: float) -> None:
        self._equations, self._K, self._inverse = equations, K, solvers.at(K)
        self._multiply = partial(equations.multiply, K)

    def precondition(self, residual: Array) -> Array:
        return self._inverse(residual)

    def correct(
        self, residual: Array, preconditioned: Array, rtol: float, most_steps: int
    ) -> tuple[Array, int]:
        return minres(self._multiply, self.precondition, residual, rtol, most_steps, preconditioned)


class Gmres(Minres):
    """The same blocks in upper triangular form, applied from the right."""

    def correct(
        self, residual: Array, preconditioned: Array, rtol: float, most_steps: int
    ) -> tuple[Array, int]:
        size, history, load = len(residual), list[float](), residual / self._scales
        operator = LinearOperator(
            (size, size), lambda y: self._multiply(self._triangular(y)) / self._scales, dtype=float
        )
        y, norm = np.zeros(size), np.linalg.norm(load)
        while True:
            # SciPy's own restarts would go on for ever once rounding stops the true residual.
            before, steps = len(history), min(RESTART, most_steps - len(history))
            limits = {"rtol": rtol, "restart": steps, "maxiter": 1}
            y, _ = gmres(operator, load / norm, y, callback=history.append, callback_type="pr_norm", **limits)
            if len(history) - before < steps or len(history) == most_steps:
                return norm * self._triangular(y), len(history)

    def _triangular(self, y: Array) -> Array:
        equations = self._equations
        momentum, balances = np.split(self._scales * y, [equations.starts[2]])
        pressures = -self._inverse.on_pressures(balances)
        gradients = [flow.gradient @ pressures for flow in (equations.stokes, equations.darcy)]
        return np.concatenate([self._inverse.on_velocities(momentum - np.concatenate(gradients)), pressures])

    @cached_property
    def _scales(self) -> Array:
        return row_scales(self._equations, self._K)


def row_scales(equations: Equations, K: float) -> Array:
    """Roots of the diagonals of the momentum block and of the Schur complement that this diagonal gives.

    The 2-norm of a residual over these stands in for the preconditioner's norm.
    """
    viscous = equations.stokes.energy.diagonal() + slip_weight(equations.alpha, K) * equations.slip.diagonal()
    resistance = equations.darcy.energy.diagonal() / K
    schur = equations.stokes.constraints.power(2) @ (1 / viscous)
    schur += equations.darcy.constraints.power(2) @ (1 / resistance)
    return np.sqrt(np.concatenate([viscous, resistance, np.where(schur > 0, schur, schur.max())]))
