"""Solving many points, each with the help of those before it."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ratprec import ConvergenceError
from ratprec._threads import serial_blas
from ratprec._types import Array

from .correctors import Corrector
from .equations import Equations, Point
from .outcome import Outcome
from .quantities import Quantities
from .reduced_basis import ReducedBasis, Sketch
from .refinement import Limits, Refinement

logger = logging.getLogger("ratprec")

# A solution that others are to be predicted from aims at this share of rtol. On the unit square, anything
# from 0.03 to 0.3 gives a sweep the same number of steps to within 5%.
MARGIN = 0.2
# With fewer points than this still to come, solving ahead does not pay.
FEW_POINTS = 4
# The ratio of error to residual that was measured at one point is trusted for this factor in K and in
# the weight, and with this factor of safety.
REACH, SAFETY = 2.5, 3.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """A prediction's residual in each of the five blocks, and the errors that solving for it revealed."""

    point: Point
    basis: ReducedBasis
    residuals: Array
    changes: Array
    noise: Array | None
    zero_levels: Array

    def reaches(self, point: Point, basis: ReducedBasis) -> bool:
        return basis is self.basis and bool(
            (abs(np.log(np.divide(point, self.point))) <= np.log(REACH)).all()
        )

    def errors_for(self, residuals: Array) -> Array:
        """Nearby predictions from one basis err in nearly the same direction, so errors follow residuals."""
        ratios = np.divide(
            residuals, self.residuals, out=np.where(residuals > 0, 1e30, 0), where=self.residuals > 0
        )
        return SAFETY * ratios.max() * self.changes


class Sweeper:
    """It remembers earlier solutions in objects that never change, so threads may share it."""

    def __init__(
        self, equations: Equations, quantities: Quantities, at: Callable[[float], Corrector]
    ) -> None:
        self._equations, self._quantities, self._at = equations, quantities, at
        self._basis: ReducedBasis | None = None
        self._calibration: Calibration | None = None
        self._latest: tuple[Point, Limits, Outcome] | None = None

    def outcomes(self, points: list[Point], limits: Limits) -> Iterator[Outcome]:
        """In the given order. Points that are solved ahead of their turn wait for it."""
        ahead: dict[Point, Outcome] = {}
        distinct = np.array(list(dict.fromkeys(points)))
        remaining = np.ones(len(distinct), dtype=bool)
        latest = self._latest
        for point in points:
            if latest is not None and latest[:2] == (point, limits):
                yield replace(latest[2], seconds=0.0)
                continue
            remaining &= (distinct != point).any(axis=1)
            outcome = ahead.pop(point, None)
            while outcome is None:
                outcome = self._attempt(point, limits, distinct[remaining], ahead)
                for solved in ahead:
                    remaining &= (distinct != solved).any(axis=1)
            latest = self._latest = point, limits, outcome
            yield outcome

    def _attempt(
        self, point: Point, limits: Limits, later: Array, ahead: dict[Point, Outcome]
    ) -> Outcome | None:
        """The point's outcome; or None, if it cannot be predicted yet and a later one was solved first."""
        basis = self._basis
        is_long = len(later) >= FEW_POINTS
        margin = MARGIN if limits.accuracy is not None and (is_long or basis is not None) else 1.0
        other = _most_telling(point, later, basis) if is_long and basis is not None else None
        outcome = self._solve(point, limits, margin, only_if_predicted=other is not None and margin < 1)
        if outcome is None and other is not None:
            ahead[other] = self._solve(other, limits, margin)  # type: ignore[assignment]
        return outcome

    @serial_blas()
    def _solve(
        self, point: Point, limits: Limits, margin: float, only_if_predicted: bool = False
    ) -> Outcome | None:
        start, basis = time.perf_counter(), self._basis
        try:
            work = Refinement(self._equations, self._quantities, self._at(point.K), point, limits)
            if limits.accuracy is not None and basis is not None and work.initial:
                guess = work.evaluated(basis.predict(point))
                work.current = guess if guess.norm < work.initial else work.current
            predicted = basis is not None and bool(work.initial) and self._is_confirmed(work, basis)
            if not predicted and only_if_predicted and work.initial and not work.rounds:
                return None
            failure = None if predicted else work.run(margin)
            outcome = Outcome.of(work, self._equations, self._quantities, failure)
        except ConvergenceError as error:
            return Outcome.of_breakdown(self._equations, self._quantities, str(error))
        if not predicted and outcome.failure is None and limits.accuracy is not None and work.initial:
            self._basis = (self._basis or ReducedBasis(self._sketch)).extended(point, outcome.iterate)
        how = "predicted" if predicted else f"solved in {work.rounds} rounds"
        logger.info("K=%g: %s, %d iterations, residual %.1e", point.K, how, work.steps, outcome.residual)
        return replace(outcome, predicted=predicted, seconds=time.perf_counter() - start)

    def _is_confirmed(self, work: Refinement, basis: ReducedBasis) -> bool:
        """Whether a prediction is accurate: by a neighbour's calibration, or else by measuring its error."""
        accuracy, guess, known = work.limits.accuracy, work.current, self._calibration
        if accuracy is None or work.relative_residual > work.limits.rtol:
            return False
        cuts = self._equations.starts[1:-1]
        products = [part.sum() for part in np.split(guess.residual * guess.preconditioned, cuts)]
        residuals = np.sqrt(np.abs(self._equations.layout.ranks.sum(products)))
        if known is not None and known.reaches(work.point, basis):
            work.sizes = self._quantities.sizes(guess.iterate, work.point.weight, accuracy)
            work.changes = known.errors_for(residuals)
            work.noise, work.zero_levels = known.noise, known.zero_levels
            if work.is_done:
                return True
            work.noise = None
        work.measure()
        if work.is_done:
            self._calibration = Calibration(
                work.point, basis, residuals, work.changes, work.noise, work.zero_levels
            )
        return work.is_done

    @cached_property
    def _sketch(self) -> Sketch:
        return Sketch(self._equations)


def _most_telling(point: Point, later: Array, basis: ReducedBasis) -> Point | None:
    """The later point that is farthest from all solved ones, in the gap between these that holds ``point``.

    That takes the far end first and then bisects, so that predictions interpolate. None if ``point`` is it.
    """
    solved = np.unique(np.log([known.K for known in basis.points]))
    candidates = np.vstack([point, later])
    logs = np.log(candidates[:, 0])
    gaps = np.searchsorted(solved, logs)
    distances = np.where(gaps == gaps[0], abs(logs[:, None] - solved).min(axis=1), 0)
    best = np.argmax(distances) if distances[0] > 0 else 0
    return Point(*candidates[best].tolist()) if best else None
