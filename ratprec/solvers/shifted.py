"""Solvers for A + bM, one for each shift b."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import ConvergenceError
from .._types import EPS, Array, Indices, Map
from ..approximation.positive import PositiveFit
from .krylov.cg import BlockWorkspace, conjugate_gradients
from .pencils.pencil import Pencil
from .spectrum.bounds import Spectrum

MOST_ITERATIONS = 1000
REFINEMENTS = 3


class ShiftedSolvers(ABC):
    """A back end supplies fixed approximate inverses B and iterations on them; accuracy is checked here."""

    name: str

    def __init__(self, pencil: Pencil) -> None:
        self.pencil = pencil
        self.shifts = np.empty(0)

    def add(self, shifts: Array) -> None:
        """Build solvers for more shifts."""
        self.shifts = np.concatenate([self.shifts, shifts])

    @abstractmethod
    def probe(self) -> Map:
        """An approximate inverse of A, for bounding its spectrum."""

    @abstractmethod
    def precondition(self, fit: PositiveFit, loads: Array) -> Array:
        """The sum of ``first * B + second * B A B`` over the fit's poles, applied to each load."""

    @abstractmethod
    def iterate(
        self, poles: Indices, loads: Array, columns: Indices, tolerances: Array
    ) -> tuple[Array, Array]:
        """System i has ``poles[i]`` and ``loads[columns[i]]``. Errors are in the energy norm."""

    def solve(
        self,
        poles: Indices,
        loads: Array,
        columns: Indices,
        tolerances: Array,
        spectrum: Spectrum,
        suffice: Callable[[Array, Array], bool] | None = None,
    ) -> tuple[Array, Array]:
        """Like `iterate`, but in the norm of M and with rounding counted: errors may exceed tolerances.

        With S = A + bM and λ the least eigenvalue of (S, M), ‖e‖_M ≤ ‖e‖_S / √λ. A backward stable
        solve adds about ε κ ‖x‖, where κ is the condition number of (S, M). Solutions that miss their
        tolerances are refined, until all meet them or ``suffice(solutions, errors)`` accepts them together.
        """
        pencil, shifts = self.pencil, self.shifts[poles]
        least = spectrum.lower + shifts
        solutions, errors = self.iterate(poles, loads, columns, 0.8 * tolerances * np.sqrt(least))
        rounding = EPS * (spectrum.upper + shifts) / least * pencil.lumped_norms(solutions)
        errors = errors / np.sqrt(least) + rounding
        if not np.isfinite(errors).all():
            raise ConvergenceError("a shifted solver returned NaN or infinite values")
        # The rounding bound is often far too gloomy. Where it matters, a correction measures the error.
        doubtful = np.flatnonzero(errors > tolerances)
        for refinement in range(REFINEMENTS):
            if not len(doubtful) or (suffice is not None and suffice(solutions, errors)):
                break
            x, b, goals = solutions[doubtful], shifts[doubtful, None], tolerances[doubtful]
            residuals = loads[columns[doubtful]] - pencil.A(x) - b * pencil.M(x)
            roots = np.sqrt(least[doubtful])
            change, left = self.iterate(poles[doubtful], residuals, np.arange(len(x)), 0.5 * goals * roots)
            solutions[doubtful] += change
            measured = (
                np.sqrt(spectrum.mass[1]) * pencil.lumped_norms(spectrum.null.remove(change)) + left / roots
            )
            improving = (measured < errors[doubtful] / 4) | (refinement == 0)
            errors[doubtful] = measured
            doubtful = doubtful[improving & (measured > goals)]
        return solutions, errors


class SeparateSolvers(ShiftedSolvers):
    """One independent solver per shift. ``build`` returns it for a shift, as a map of blocks."""

    def __init__(
        self,
        pencil: Pencil,
        name: str,
        build: Callable[[float], Map],
        probe: Callable[[], Map],
        exact: bool | None,
    ) -> None:
        super().__init__(pencil)
        self.name, self._build, self._probe, self._exact = name, build, probe, exact
        self._solvers: list[tuple[Map, bool]] = []

    def __getstate__(self) -> dict[str, Any]:
        """Factors live in foreign libraries, so a copy builds its own."""
        return {**vars(self), "_solvers": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, shifts=np.empty(0), _solvers=[])
        self.add(state["shifts"])

    def add(self, shifts: Array) -> None:
        built = [self._build(shift) for shift in shifts]
        self._solvers += [
            (solver, self._is_exact(solver, b)) for solver, b in zip(built, shifts, strict=True)
        ]
        super().add(shifts)

    def probe(self) -> Map:
        return self._probe()

    def precondition(self, fit: PositiveFit, loads: Array) -> Array:
        total = np.zeros(loads.shape)
        for pole, first, second in zip(fit.poles, fit.first, fit.second, strict=True):
            solver, _ = self._solvers[pole]
            once = solver(loads)
            total += first * once
            if second:
                total += second * solver(self.pencil.A(once))
        return total

    def iterate(
        self, poles: Indices, loads: Array, columns: Indices, tolerances: Array
    ) -> tuple[Array, Array]:
        solutions, errors = np.empty((len(poles), loads.shape[1])), np.zeros(len(poles))
        for pole in np.unique(poles):
            (solver, exact), systems = self._solvers[pole], poles == pole
            if exact:
                solutions[systems] = solver(loads[columns[systems]])
            else:
                work = BlockWorkspace(
                    self.pencil, self._matrix(self.shifts[pole]), solver, loads[columns[systems]]
                )
                errors[systems] = conjugate_gradients(work, tolerances[systems], MOST_ITERATIONS)
                solutions[systems] = work.solution
        return solutions, errors

    def _matrix(self, shift: float) -> Map:
        return lambda block: self.pencil.A(block) + shift * self.pencil.M(block)

    def _is_exact(self, solver: Map, shift: float) -> bool:
        """Whether a solver of unknown kind leaves only the backward error of a factorisation."""
        if self._exact is not None:
            return self._exact
        pencil = self.pencil
        load = pencil.noise() * np.sqrt(pencil.diagonal_A + shift * pencil.diagonal_M)
        solution = solver(load)
        residual = load - self._matrix(shift)(solution)
        sizes = solution * (pencil.row_norms_A + shift * pencil.diagonal_M)
        return bool(pencil.dot(residual, residual) <= (10 * EPS) ** 2 * pencil.dot(sizes, sizes))
