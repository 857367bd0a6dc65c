"""A solver for each block, built once, and the preconditioner that they give for one K in each lane."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._threads import together
from .._types import Array, Map, Sparse
from ..operators.definite.placement import PRECONDITIONING_RTOL
from ..operators.resolvents import Resolvents
from ..solvers.direct import Factoriser, NotPositiveDefinite
from ..solvers.krylov.chebyshev_iteration import Chebyshev, estimate_bounds
from ..solvers.krylov.vectors import Vectors
from ..solvers.pencils.matrices import diagonal_matrix, with_int32
from .blocks import Blocks, interface_function, inverse_weights, slip_weight
from .deflation import ConstantModes
from .flow_network import NetworkMultigrid
from .hidden_multipliers import HiddenMultipliers
from .slip_direct import SlipFactorisation

StokesSolver = Callable[[float], Map]
# From this many unknowns on, in all lanes, the two regions' work is long enough to run side by side.
THREADED_SIZE = 20_000
# Chebyshev steps for a mass matrix; they leave 1% of the error for linear triangles.
MASS_STEPS = 5


class SlipSolver(Protocol):
    def at(self, vectors: Vectors, betas: Array) -> Map:
        """For A + βT, with a β in each lane. Like all solvers here, it may reuse its result's array."""


class FixedSolver(Protocol):
    def at(self, vectors: Vectors) -> Map: ...


@dataclass(frozen=True, eq=False)
class GivenSlipSolver:
    solver_for: StokesSolver

    def at(self, vectors: Vectors, betas: Array) -> Map:
        return vectors.lane_by_lane(self.solver_for, betas)


@dataclass(frozen=True, eq=False)
class GivenSolver:
    solve: Map

    def at(self, vectors: Vectors) -> Map:
        return vectors.lane_by_lane(lambda _: self.solve, vectors.per_lane(0))


class BlockSolvers:
    """The velocity solvers are factorisations unless they are given. If both are, nothing is factorised."""

    def __init__(
        self,
        blocks: Blocks,
        stokes: SlipSolver | None = None,
        darcy: FixedSolver | None = None,
        network: NetworkMultigrid | None = None,
        hidden: HiddenMultipliers | None = None,
    ) -> None:
        self.blocks, self.sizes, self._given = blocks, blocks.sizes, (stokes, darcy, network, hidden)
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
        self._hidden, self._constants = hidden, None
        if blocks.network is None and blocks.constraints is not None:
            self._constants = ConstantModes(blocks.constraints, blocks.sizes)

    def vectors(self, count: int, **options: bool) -> Vectors:
        """The arithmetic for so many systems. It is compiled where the solvers are, with those options."""
        if self._network is None or not self._network.is_compiled:
            return Vectors(count)
        from ..solvers.multigrid.compiled_vectors import CompiledVectors  # imports numba

        return CompiledVectors(count, **options)

    def at(self, Ks: Sequence[float], may_round: bool = False) -> "FiveBlocks":
        """Nothing is factorised or coarsened, and nothing here changes."""
        vectors, blocks = self.vectors(len(Ks), may_round=may_round), self.blocks
        solvers = [
            self._stokes.at(vectors, vectors.per_lane([slip_weight(blocks.alpha, K) for K in Ks])),
            *(solver.at(vectors) for solver in (self._darcy, *self._masses)),
            vectors.lane_by_lane(self._on_interface, vectors.per_lane(Ks)),
        ]
        weights = map(vectors.per_lane, np.transpose([inverse_weights(K, blocks.length) for K in Ks]))
        coarse = self._network.at(vectors, Ks) if self._network else None
        if self._constants is not None:
            coarse = vectors.lane_by_lane(partial(self._deflation, self._constants), vectors.per_lane(Ks))
        return FiveBlocks(vectors, np.cumsum([0, *self.sizes]), list(weights), solvers, coarse)

    def _deflation(self, constants: ConstantModes, K: float) -> Map:
        one, first = Vectors(), self.sizes[0]
        stokes, darcy = (
            self._stokes.at(one, one.per_lane(slip_weight(self.blocks.alpha, K))),
            self._darcy.at(one),
        )
        return constants.solver(lambda force: np.append(stokes(force[:first]), K * darcy(force[first:])))

    def _on_interface(self, K: float) -> Map:
        rational = self._interface.preconditioner(interface_function(K)).matvec
        if self._hidden is None:
            return rational
        hidden, weight = self._hidden.at(K), inverse_weights(K, self.blocks.length)[4]
        return lambda load: rational(load) + hidden(load) / weight

    def __reduce__(self) -> tuple[Any, ...]:
        """SuperLU's factors cannot be pickled, so a copy makes its own."""
        return BlockSolvers, (self.blocks, *self._given)


@dataclass(frozen=True, eq=False)
class FiveBlocks:
    """The preconditioner for μ = 1. ``coarse`` is added on the three pressures.

    Its solvers have work arrays, so only one thread may use it at a time.
    """

    vectors: Vectors
    starts: Any
    weights: list[Array]
    solvers: list[Map]
    coarse: Map | None

    def __call__(self, load: Array, result: Array | None = None) -> Array:
        return self._apply(range(5), load, result)

    def on_velocities(self, load: Array) -> Array:
        return self._apply(range(2), load)

    def on_pressures(self, load: Array) -> Array:
        return self._apply(range(2, 5), load)

    def _apply(self, fields: range, load: Array, result: Array | None = None) -> Array:
        result = self.vectors.empty(len(load)) if result is None else result
        starts = self.starts - self.starts[fields.start]

        def solve(field: int) -> None:
            rows = slice(starts[field], starts[field + 1])
            self.vectors.combine(result[rows], (self.weights[field], self.solvers[field](load[rows])))

        # The longest come first, so that the threads end together.
        tasks: list[Callable[[], Any]] = [
            partial(solve, field) for field in (0, 1, 4, 2, 3) if field in fields
        ]
        if self.coarse is not None and 2 in fields:
            tasks.append(partial(self.coarse, load[starts[2] :]))
        coarse = together(tasks, load.size >= THREADED_SIZE)[-1]
        if coarse is not None:
            self.vectors.combine(result[starts[2] :], (1.0, result[starts[2] :]), (1.0, coarse))
        return result


class _Factorised:
    def __init__(self, name: str, matrix: Sparse) -> None:
        try:
            self._solve = Factoriser(matrix)(matrix, check=True)
        except NotPositiveDefinite:
            raise ValueError(f"{name} is not positive definite") from None

    def at(self, vectors: Vectors) -> Map:
        return lambda load: self._solve(np.atleast_2d(load.T)).T.reshape(load.shape)


class _Jacobi:
    def __init__(self, matrix: Sparse) -> None:
        self._inverse = diagonal_matrix(1 / matrix.diagonal())

    def at(self, vectors: Vectors) -> Map:
        return partial(vectors.multiply, vectors.empty(self._inverse.shape[0]), self._inverse)


class _ChebyshevJacobi:
    def __init__(self, matrix: Sparse) -> None:
        self._matrix, self._jacobi = with_int32(matrix), _Jacobi(matrix)
        self._bounds = estimate_bounds(matrix, self._jacobi.at(Vectors()))

    def at(self, vectors: Vectors) -> Map:
        return Chebyshev(self._matrix, self._jacobi.at(vectors), self._bounds, MASS_STEPS, vectors)


def _mass_solver(matrix: Sparse, iterative: bool) -> FixedSolver:
    if matrix.diagonal().min() <= 0:
        raise ValueError("a pressure mass matrix is not positive definite")
    if matrix.nnz == matrix.shape[0]:
        return _Jacobi(matrix)
    return _ChebyshevJacobi(matrix) if iterative else _Factorised("a pressure mass matrix", matrix)
