"""A solver for each block, built once, and the preconditioner that they give for one K."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._threads import together
from .._types import Array, Map, Sparse
from ..operators.definite.placement import PRECONDITIONING_RTOL
from ..operators.resolvents import Resolvents
from ..solvers.direct import Factoriser, NotPositiveDefinite
from ..solvers.krylov.chebyshev_iteration import Chebyshev, estimate_bounds
from .blocks import Blocks, interface_function, inverse_weights, slip_weight
from .deflation import ConstantModes
from .flow_network import NetworkMultigrid
from .hidden_multipliers import HiddenMultipliers
from .slip_direct import SlipFactorisation

StokesSolver = Callable[[float], Map]
# From this many unknowns on, the two regions' work is long enough to run side by side.
THREADED_SIZE = 20_000
# Chebyshev steps for a mass matrix; they leave 1% of the error for linear triangles.
MASS_STEPS = 5


class BlockSolvers:
    """The velocity solvers are factorisations unless they are given. If both are, nothing is factorised."""

    def __init__(
        self,
        blocks: Blocks,
        stokes: StokesSolver | None = None,
        darcy: Map | None = None,
        network: NetworkMultigrid | None = None,
        hidden: HiddenMultipliers | None = None,
    ) -> None:
        self.blocks, self.sizes, self._given = blocks, blocks.sizes, (stokes, darcy, network, hidden)
        self._hidden = hidden
        iterative = stokes is not None and darcy is not None
        self._stokes = stokes or SlipFactorisation(blocks.viscous, blocks.slip)
        self._darcy = darcy or _Factorised("darcy_mass + length² div_div", blocks.h_div)
        self._masses = [_mass_solver(matrix, iterative) for matrix in blocks.pressure_masses]
        self._interface = Resolvents(
            blocks.interface_operator,
            blocks.interface_mass,
            rtol=PRECONDITIONING_RTOL,
            solver="amg" if iterative else "direct",
        )
        self._network = network or (NetworkMultigrid(blocks.network) if blocks.network else None)
        self._constants = None
        if blocks.network is None and blocks.constraints is not None:
            self._constants = ConstantModes(blocks.constraints, blocks.sizes)

    def at(self, K: float) -> "FiveBlocks":
        """Nothing is factorised or coarsened, and nothing here changes."""
        blocks, interface = self.blocks, self._interface.preconditioner(interface_function(K))
        solvers = [self._stokes(slip_weight(blocks.alpha, K)), self._darcy, *self._masses, interface.matvec]
        if self._hidden:
            h = self._hidden.at(K)
            solvers[-1] = lambda b: interface.matvec(b) + h(b) / 2
        plain = partial(FiveBlocks, np.cumsum([0, *blocks.sizes]), inverse_weights(K, blocks.length), solvers)
        if self._constants is not None:
            return plain(self._constants.solver(plain(None).on_velocities))
        return plain(self._network.at(K) if self._network else None)

    def __reduce__(self) -> tuple[Any, ...]:
        """SuperLU's factors cannot be pickled, so a copy makes its own."""
        return BlockSolvers, (self.blocks, *self._given)


@dataclass(frozen=True, eq=False)
class FiveBlocks:
    """The preconditioner for μ = 1 and one K. ``coarse`` is added on the three pressures."""

    starts: Any
    weights: tuple[float, ...]
    solvers: list[Map]
    coarse: Map | None

    def __call__(self, load: Array) -> Array:
        result = np.empty(len(load))
        first = self.starts[2]
        velocities = [partial(self._solve, field, load, result) for field in (0, 1)]
        pressures = partial(self._solve_pressures, load[first:], result[first:])
        together([*velocities, pressures], len(load) >= THREADED_SIZE)
        return result

    def on_velocities(self, load: Array) -> Array:
        result = np.empty(len(load))
        tasks = [partial(self._solve, field, load, result) for field in (0, 1)]
        together(tasks, self.starts[-1] >= THREADED_SIZE)
        return result

    def on_pressures(self, load: Array) -> Array:
        self._solve_pressures(load, result := np.empty(len(load)))
        return result

    def _solve_pressures(self, load: Array, result: Array) -> None:
        for field in (2, 3, 4):
            self._solve(field, load, result, offset=self.starts[2])
        if self.coarse is not None and load.any():
            result += self.coarse(load)

    def _solve(self, field: int, load: Array, result: Array, offset: int = 0) -> None:
        rows = slice(self.starts[field] - offset, self.starts[field + 1] - offset)
        result[rows] = self.weights[field] * self.solvers[field](load[rows]) if load[rows].any() else 0


class _Factorised:
    def __init__(self, name: str, matrix: Sparse) -> None:
        try:
            self._solve = Factoriser(matrix)(matrix, check=True)
        except NotPositiveDefinite:
            raise ValueError(f"{name} is not positive definite") from None

    def __call__(self, load: Array) -> Array:
        return self._solve(load[None])[0]


def _mass_solver(matrix: Sparse, iterative: bool) -> Map:
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        raise ValueError("a pressure mass matrix is not positive definite")
    jacobi = partial(np.multiply, 1 / diagonal)
    if matrix.nnz == len(diagonal):
        return jacobi
    if iterative:
        return Chebyshev(matrix, jacobi, estimate_bounds(matrix, jacobi), MASS_STEPS)
    return _Factorised("a pressure mass matrix", matrix)
