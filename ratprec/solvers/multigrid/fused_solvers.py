"""Shifted solves on the fused hierarchy: eight systems to a group, and one group to a thread."""

from typing import Any

import numpy as np

from ..._threads import map_threads
from ..._types import Array, Indices, Map
from ...approximation.positive import PositiveFit
from ..krylov.cg import conjugate_gradients
from ..pencils.sparse_pencil import SparsePencil
from ..shifted import ShiftedSolvers
from ..spectrum.bounds import probe_shift
from . import kernels, lanes
from .coarsening import Coarsener
from .hierarchy import Cycle, Hierarchy

# Below this many unknowns a group's kernels are too short to run side by side.
THREADED_SIZE = 15_000
# Single precision adds noise of 6e-8 √condition to a cycle's result, in the energy norm: here 0.2%.
ROUGH_CONDITION = 1e9


class FusedSolvers(ShiftedSolvers):
    name = "amg"

    def __init__(self, pencil: SparsePencil, most_iterations: int) -> None:
        super().__init__(pencil)
        self.hierarchy = Hierarchy(pencil.stiffness, pencil.mass, Coarsener(pencil.stiffness))
        self.most_iterations = most_iterations
        self._threaded = pencil.size >= THREADED_SIZE

    def probe(self) -> Map:
        cycle = self.hierarchy.approximate_inverse(probe_shift(self.pencil))
        return lambda block: cycle(block[0])[None]

    def iterate_on_noise(self) -> None:
        """Solve a typical hard system to eight digits; `Stalled` is raised if that takes too long."""
        solution = self.pencil.noise()
        load = self.pencil.A(solution)
        work = LaneWorkspace(
            self.hierarchy, np.array([1e6 * probe_shift(self.pencil)]), load, np.zeros(1, int)
        )
        conjugate_gradients(work, 1e-8 * np.sqrt(self.pencil.dot(solution, load)), self.most_iterations)

    def precondition(self, fit: PositiveFit, loads: Array) -> Array:
        shifts, loads = self.shifts[fit.poles], np.ascontiguousarray(loads)

        def cycle_group(task: tuple[int, Indices]) -> Array:
            column, group = task
            b = _per_lane(shifts[group])
            cycle, rhs = Cycle(self.hierarchy, b), _to_lanes(loads, np.full(len(group), column))
            x = lanes.empty(len(rhs), b.size)
            cycle(rhs, x)
            total = _weighted_sum(x, fit.first[group])
            if fit.second[group].any():
                kernels.multiply(self.hierarchy.levels[0].matrices, 0 * b, x, rhs, 0 * b)
                cycle(rhs, x)
                total += _weighted_sum(x, fit.second[group])
            return total

        tasks = [(column, group) for column in range(len(loads)) for group in _groups(shifts)]
        parts = np.array(map_threads(cycle_group, tasks, self._threaded))
        return parts.reshape(len(loads), -1, loads.shape[1]).sum(axis=1)

    def iterate(
        self, poles: Indices, loads: Array, columns: Indices, tolerances: Array
    ) -> tuple[Array, Array]:
        shifts, loads = self.shifts[poles], np.ascontiguousarray(loads)
        solutions, errors = np.empty((len(poles), loads.shape[1])), np.empty(len(poles))

        def solve_group(group: Indices) -> None:
            is_rough = (
                self._threaded
                and len(group) > 1
                and self.pencil.gershgorin < ROUGH_CONDITION * shifts[group].min()
            )
            work = LaneWorkspace(self.hierarchy, shifts[group], loads, columns[group], is_rough)
            errors[group] = conjugate_gradients(work, tolerances[group], self.most_iterations)
            kernels.separate(work.solution.reshape(loads.shape[1], -1), group, solutions)

        map_threads(solve_group, _groups(shifts), self._threaded)
        return solutions, errors


class LaneWorkspace:
    """The vectors of conjugate gradients for up to eight shifts.

    If ``is_rough``, the cycle and the search directions are in single precision, which halves their
    traffic. The solution and its residual stay in double precision, so the result loses nothing.
    """

    def __init__(
        self, hierarchy: Hierarchy, shifts: Array, loads: Array, columns: Indices, is_rough: bool = False
    ) -> None:
        self._count, self._shifts = len(shifts), _per_lane(shifts)
        self._matrices, self._r = hierarchy.levels[0].matrices, _to_lanes(loads, columns)
        shape = len(self._r), self._shifts.size
        self.solution, self._q = lanes.empty(*shape), lanes.empty(*shape)
        if is_rough:
            rounded, factor = hierarchy.rounded
            self._cycle = Cycle(rounded, (factor * self._shifts).astype(np.float32))
            self._p, self._scaled = (lanes.empty(*shape, np.float32) for _ in range(2))
            # CG does not notice a constant factor on its preconditioner; this one keeps r in range.
            largest = {column: abs(loads[column]).max() or 1.0 for column in set(columns.tolist())}
            self._scales = _per_lane(1 / np.array([largest[column] for column in columns.tolist()]))
            kernels.rescale(self._scales, self._r, self._scaled)
        else:
            self._cycle, self._p = Cycle(hierarchy, self._shifts), lanes.empty(*shape)
            self._scaled, self._scales = self._r, 1 + 0 * self._shifts
        # z is dead once p is formed, so q = S p takes its place.
        self._z = np.ndarray(self._p.shape, self._p.dtype, buffer=self._q)
        self.solution.fill(0)
        self._p.fill(0)

    def precondition(self) -> Array:
        self._cycle(self._scaled, self._z)
        kernels.dot(self._scaled, self._z, result := 0 * self._shifts)
        return (result / self._scales).ravel()[: self._count]

    def turn(self, beta: Array) -> Array:
        kernels.combine(_per_lane(beta), self._p, self._z, self._p)
        kernels.multiply(self._matrices, self._shifts, self._p, self._q, energy := 0 * self._shifts)
        return energy.ravel()[: self._count]

    def advance(self, alpha: Array) -> None:
        kernels.advance(
            _per_lane(alpha), self._p, self._q, self.solution, self._r, self._scales, self._scaled
        )


def _groups(shifts: Array) -> list[Indices]:
    """Neighbouring shifts need similar work. The costliest group, of small shifts, comes first."""
    order = np.argsort(shifts, kind="stable")
    return [order[first : first + lanes.WIDTH] for first in range(0, len(order), lanes.WIDTH)]


def _padded(values: Any) -> Any:
    """Spare lanes repeat the last system."""
    return values[np.minimum(np.arange(lanes.WIDTH if len(values) > 1 else 1), len(values) - 1)]


def _per_lane(values: Array) -> Array:
    return _padded(values)[None] if len(values) > 1 else values.copy()


def _to_lanes(loads: Array, columns: Indices) -> Array:
    rows = _padded(columns)
    result = lanes.empty(loads.shape[1], len(rows))
    kernels.interleave(loads, rows, result.reshape(len(result), -1))
    return result


def _weighted_sum(x: Array, weights: Array) -> Array:
    columns = x.reshape(len(x), -1)
    return columns @ np.pad(weights, (0, columns.shape[1] - len(weights)))
