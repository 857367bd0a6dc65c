"""The five-block preconditioner (section 3.4 of Li and Li)."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ratprec import Resolvents, _checks, functions
from ratprec._threads import serial_blas
from ratprec._types import Array, Map, Sparse
from ratprec.operators.linear import SymmetricOperator
from ratprec.operators.placement import PRECONDITIONING_RTOL
from ratprec.solvers.chebyshev import chebyshev, estimate_bounds
from ratprec.solvers.direct import Factoriser, NotPositiveDefinite

from .blocks import FIELDS, Blocks
from .slip_direct import SlipFactorisation

StokesSolver = Callable[[float], Map]


class DarcyStokesPreconditioner(SymmetricOperator):
    """An SPD LinearOperator for MINRES, from blocks that were assembled anywhere.

    It inverts these diagonal blocks, with ``L = interface_stiffness + interface_mass / length²``::

        mu (viscous + alpha K^-1/2 slip)                      Stokes velocity
        (mu / K) (darcy_mass + length² div_div)               Darcy flux
        stokes_pressure_mass / (2 mu)                         Stokes pressure
        K / (mu length²) darcy_pressure_mass                  Darcy pressure
        (L^-1/2 + K L^1/2) / (2 mu)                           multiplier

    Parameters
    ----------
    viscous, slip : sparse matrices
        ``2 (ε(u), ε(v))``, and the tangential mass on the interface, without the prescribed velocities.
    darcy_mass, div_div : sparse matrices
        ``(u, v)`` and ``(div u, div v)``, without the prescribed fluxes.
    stokes_pressure_mass, darcy_pressure_mass, interface_stiffness, interface_mass : sparse matrices
    constraints : sparse matrix, optional
        The system's lower left block, ``-(div u, q)`` and ``(u·n, λ)`` with outward normals. With it, each
        region's constant pressure is deflated, which matters where there is no pressure boundary.
    length : float
        A length in the units of the mesh. A third of the size of the domain works best.
    alpha : float
        The Beavers–Joseph–Saffman coefficient.
    stokes_solver : callable, optional
        Takes ``beta`` and returns an SPD ``solve(b)`` for ``viscous + beta * slip``.
    darcy_solver : callable, optional
        An SPD ``solve(b)`` for ``darcy_mass + length² div_div``. With both solvers nothing is factorised.
    """

    def __init__(
        self,
        *,
        viscous: Any,
        slip: Any,
        darcy_mass: Any,
        div_div: Any,
        stokes_pressure_mass: Any,
        darcy_pressure_mass: Any,
        interface_stiffness: Any,
        interface_mass: Any,
        constraints: Any = None,
        length: float = 1.0,
        alpha: float = 1.0,
        mu: float = 1.0,
        K: float = 1.0,
        stokes_solver: StokesSolver | None = None,
        darcy_solver: Map | None = None,
    ) -> None:
        given = [viscous, slip, darcy_mass, div_div, stokes_pressure_mass, darcy_pressure_mass]
        matrices = dict(zip(FIELDS, [*given, interface_stiffness, interface_mass], strict=True))
        self._build(Blocks.checked(matrices, constraints, length, alpha), stokes_solver, darcy_solver)
        self.update(mu, K)

    @classmethod
    def _of(cls, blocks: Blocks, stokes_solver: StokesSolver | None, darcy_solver: Map | None) -> Self:
        self = cls.__new__(cls)
        self._build(blocks, stokes_solver, darcy_solver)
        return self

    def _build(self, blocks: Blocks, stokes_solver: StokesSolver | None, darcy_solver: Map | None) -> None:
        super().__init__(sum(blocks.sizes))
        iterative = stokes_solver is not None and darcy_solver is not None
        self._blocks = blocks
        self._stokes = stokes_solver or SlipFactorisation(blocks.viscous, blocks.slip)
        self._darcy = darcy_solver or _factorised("darcy_mass + length² div_div", blocks.h_div)
        self._masses = [_mass_solver(matrix, iterative) for matrix in blocks.pressure_masses]
        self._interface = Resolvents(
            blocks.interface_operator,
            blocks.interface_mass,
            rtol=PRECONDITIONING_RTOL,
            solver="amg" if iterative else "direct",
        )

    @serial_blas()
    def update(self, mu: float, K: float) -> None:
        """Change the viscosity and the permeability in place. Nothing is factorised or coarsened."""
        mu, K, blocks = _checks.positive("mu", mu), _checks.positive("K", K), self._blocks
        interface = self._interface.preconditioner(functions.darcy_stokes(1.0, K))
        solvers = [self._stokes(blocks.slip_weight(K)), self._darcy, *self._masses, interface.matvec]
        factors = [1 / mu, K / mu, 2 * mu, mu * blocks.length**2 / K, 2 * mu]
        diagonal, kernel = list(zip(factors, solvers, strict=True)), blocks.near_kernel
        coarse = kernel and kernel.inverse_energy(lambda force: self._solve_blocks(diagonal, range(2), force))
        self._state = diagonal, coarse

    def _matmat(self, X: Any) -> Any:
        X = np.asarray(X)
        if np.iscomplexobj(X):
            return self._matmat(X.real) + 1j * self._matmat(X.imag)
        columns = np.array(X.reshape(len(X), -1).T, dtype=float, order="C")
        return np.transpose([self._apply(load) for load in columns]).reshape(X.shape)

    @serial_blas()
    def _apply(self, load: Array) -> Array:
        momentum, mass = np.split(load, [self._blocks.starts[2]])
        return np.concatenate(
            [self._solve_blocks(self._state[0], range(2), momentum), self._solve_pressures(mass)]
        )

    def _apply_triangular(self, load: Array, gradients: Sparse) -> Array:
        momentum, mass = np.split(load, [self._blocks.starts[2]])
        pressures = -self._solve_pressures(mass)
        velocities = self._solve_blocks(self._state[0], range(2), momentum - gradients @ pressures)
        return np.concatenate([velocities, pressures])

    def _solve_pressures(self, load: Array) -> Array:
        (diagonal, coarse), kernel = self._state, self._blocks.near_kernel
        result = self._solve_blocks(diagonal, range(2, 5), load)
        return result + kernel.modes @ (coarse @ (kernel.modes.T @ load)) if kernel else result

    def _solve_blocks(self, diagonal: list[tuple[float, Map]], fields: range, load: Array) -> Array:
        parts = np.split(load, np.cumsum([self._blocks.sizes[k] for k in fields[:-1]]))
        return np.concatenate(
            [diagonal[k][0] * diagonal[k][1](part) for k, part in zip(fields, parts, strict=True)]
        )

    def __repr__(self) -> str:
        return f"<DarcyStokesPreconditioner: blocks of {', '.join(map(str, self._blocks.sizes))} unknowns>"


def _factorised(name: str, matrix: Sparse) -> Map:
    try:
        solve = Factoriser(matrix)(matrix, check=True)
    except NotPositiveDefinite:
        raise ValueError(f"{name} is not positive definite") from None
    return lambda load: solve(load[None])[0]


def _mass_solver(matrix: Sparse, iterative: bool) -> Map:
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        raise ValueError("a pressure mass matrix is not positive definite")

    def jacobi(load: Array) -> Array:
        return load / diagonal

    if matrix.nnz == len(diagonal):
        return jacobi
    if iterative:
        return chebyshev(matrix, jacobi, estimate_bounds(matrix, jacobi), steps=5)
    return _factorised("a pressure mass matrix", matrix)
