"""Krylov methods that solve for corrections, for a group of K at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ratprec import ConvergenceError
from ratprec._memory import spare_bytes
from ratprec._types import Array
from ratprec.darcy_stokes.block_solvers import BlockSolvers
from ratprec.darcy_stokes.blocks import slip_weight
from ratprec.solvers.krylov.minres import NOT_DEFINITE, Minres
from ratprec.solvers.krylov.vectors import WIDTH

from .equations import Equations

# GMRES keeps this many vectors before it restarts.
RESTART = 80
# What the vectors of a group need, for each unknown and lane.
BYTES_IN_A_LANE = 200
# Outside this range of K, the blocks' loads differ by more than single precision spans.
ROUNDABLE_K = 1e-30, 1e30
# If K is more than this times the squared length of the domain, single precision costs many more steps.
LARGEST_ROUNDED_DARCY_NUMBER = 100


class Task(NamedTuple):
    """A Krylov solve from zero."""

    residual: Array
    preconditioned: Array
    rtol: float
    most_steps: int


# The correction and its number of steps, or why the method broke down.
Correction = tuple[Array, int] | ConvergenceError


class Group(Protocol):
    """Each member has its K. The mappings are by member, and need not have all."""

    def precondition(self, residuals: Mapping[int, Array]) -> dict[int, Array]: ...

    def correct(self, tasks: Mapping[int, Task], on_step: Callable[[], None]) -> dict[int, Correction]: ...


class Method(ABC):
    alternatives = "the other solver or method"  # what a user may try if it fails

    def width(self) -> int:
        """How many values of K it is worth solving together now."""
        return 1

    @abstractmethod
    def group(self, Ks: Sequence[float]) -> Group: ...


class MinresInLanes(Method):
    def __init__(self, equations: Equations, solvers: BlockSolvers) -> None:
        self.equations, self.solvers = equations, solvers

    def width(self) -> int:
        affordable = spare_bytes() / (BYTES_IN_A_LANE * sum(self.solvers.sizes))
        # Compiled kernels take one lane or all.
        return next((n for n in range(WIDTH, 1, -1) if self.solvers.vectors(n).width <= affordable), 1)

    def group(self, Ks: Sequence[float]) -> Group:
        return _MinresGroup(self, Ks)


class _MinresGroup:
    """A member that is left alone goes on in one lane, which takes half the time of eight."""

    def __init__(self, method: MinresInLanes, Ks: Sequence[float]) -> None:
        self._method, self._Ks = method, Ks
        self._lanes: dict[tuple[int, ...], _Lanes] = {}

    def precondition(self, residuals: Mapping[int, Array]) -> dict[int, Array]:
        return self._lanes_for(list(residuals)).precondition(residuals)

    def correct(self, tasks: Mapping[int, Task], on_step: Callable[[], None]) -> dict[int, Correction]:
        return self._lanes_for(list(tasks)).correct(tasks, on_step)

    def _lanes_for(self, active: list[int]) -> "_Lanes":
        members = tuple(active if len(active) == 1 else range(len(self._Ks)))
        if members not in self._lanes:
            self._lanes = {kept: lanes for kept, lanes in self._lanes.items() if len(kept) > 1}
            self._lanes[members] = _Lanes(self._method, members, [self._Ks[member] for member in members])
        return self._lanes[members]


class _Lanes:
    """Each load is scaled to a size of about 1, for the range of single precision."""

    def __init__(self, method: MinresInLanes, members: Sequence[int], Ks: list[float]) -> None:
        self._members, self._vectors = members, method.solvers.vectors(len(Ks), threaded=True)
        largest = min(ROUNDABLE_K[1], LARGEST_ROUNDED_DARCY_NUMBER * method.solvers.blocks.length**2)
        self._inverse = method.solvers.at(Ks, may_round=ROUNDABLE_K[0] < min(Ks) <= max(Ks) < largest)
        self._multiply = method.equations.product(self._vectors, Ks)
        self._minres = Minres(self._vectors, sum(method.solvers.sizes))

    def precondition(self, residuals: Mapping[int, Array]) -> dict[int, Array]:
        sizes = self._pack(self._minres.rhs, residuals)
        return self._unpacked(self._inverse(self._minres.rhs, self._minres.z), sizes)

    def correct(self, tasks: Mapping[int, Task], on_step: Callable[[], None]) -> dict[int, Correction]:
        minres = self._minres
        sizes = self._pack(minres.rhs, {member: task.residual for member, task in tasks.items()})
        self._pack(minres.z, {member: task.preconditioned for member, task in tasks.items()}, sizes)
        rtols, most_steps = np.transpose([tasks[m][2:] if m in tasks else (1, 0) for m in self._members])
        steps, is_broken = minres.solve(self._multiply, self._inverse, rtols, most_steps, lambda _: on_step())
        corrections = self._unpacked(minres.x, sizes)
        return {
            member: ConvergenceError(NOT_DEFINITE)
            if is_broken[lane]
            else (corrections[member], int(steps[lane]))
            for lane, member in enumerate(self._members)
            if member in tasks
        }

    def _pack(
        self, lanes: Array, given: Mapping[int, Array], sizes: dict[int, float] | None = None
    ) -> dict[int, float]:
        sizes = sizes or {member: max(load.max(), -load.min()) or 1.0 for member, load in given.items()}
        factors = [1 / sizes.get(member, 1.0) for member in self._members]
        self._vectors.pack(lanes, [given.get(member) for member in self._members], factors)
        return sizes

    def _unpacked(self, lanes: Array, sizes: Mapping[int, float]) -> dict[int, Array]:
        factors = {self._members.index(member): size for member, size in sizes.items()}
        return dict(zip(sizes, self._vectors.unpack(lanes, factors), strict=True))


class Corrector(Protocol):
    """A Krylov method for one K."""

    def precondition(self, residual: Array) -> Array: ...

    def correct(
        self, residual: Array, preconditioned: Array, rtol: float, most_steps: int
    ) -> tuple[Array, int]: ...


class OneAtATime(Method):
    """For methods that have no lanes."""

    def __init__(self, at: Callable[[float], Corrector], alternatives: str = Method.alternatives) -> None:
        self._at, self.alternatives = at, alternatives

    def group(self, Ks: Sequence[float]) -> Group:
        return _InTurn([self._at(K) for K in Ks])


class _InTurn(NamedTuple):
    correctors: list[Corrector]

    def precondition(self, residuals: Mapping[int, Array]) -> dict[int, Array]:
        return {member: self.correctors[member].precondition(load) for member, load in residuals.items()}

    def correct(self, tasks: Mapping[int, Task], on_step: Callable[[], None]) -> dict[int, Correction]:
        corrections: dict[int, Correction] = {}
        for member, task in tasks.items():
            try:
                corrections[member] = self.correctors[member].correct(*task)
            except ConvergenceError as error:
                corrections[member] = error
        return corrections


def scipy_method(name: str, equations: Equations, solvers: BlockSolvers) -> Method:
    return (
        MinresInLanes(equations, solvers)
        if name == "minres"
        else OneAtATime(partial(Gmres, equations, solvers))
    )


class Gmres:
    """The same blocks in upper triangular form, applied from the right."""

    def __init__(self, equations: Equations, solvers: BlockSolvers, K: float) -> None:
        self._equations, self._K, self._inverse = equations, K, solvers.at([K])
        self._multiply = partial(equations.multiply, K)

    def precondition(self, residual: Array) -> Array:
        return self._inverse(residual)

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
