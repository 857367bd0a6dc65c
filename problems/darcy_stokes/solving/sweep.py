"""Solving many points in groups, each group with the help of those before it.

A group is spread over the values of K that are still open. Each member is predicted from the earlier
solutions. If the prediction's residual is small enough, its error is measured, and that *calibrates* the
estimate of the error for its neighbours; otherwise it is solved, and joins the reduced basis. Points within
reach of a calibration need no Krylov step, and wait until it is their turn.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from ratprec import ConvergenceError
from ratprec._threads import serial_blas
from ratprec._types import Array, Indices, Mask

from .correctors import Method
from .equations import Equations, Iterate, Point
from .lock_step import Work, in_lock_step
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
# As K falls the solution nears its limit, and changes less in each decade. So groups are spread evenly in
# this power of K. From 0.11 to 0.22, sweeps over nine decades take a quarter fewer steps than with log K.
SPREAD = 0.15
# So many finished points may wait for their turn, and so many calibrations are remembered.
MOST_AHEAD, MOST_CALIBRATIONS = 40, 64
# For the progress of a group, whose steps are not known beforehand: after so many, it counts as half done.
TYPICAL_STEPS = 30


@dataclass(frozen=True, eq=False)
class Calibration:
    """A prediction's residual in each of the five blocks, and the errors that solving for it revealed."""

    point: Point
    basis: ReducedBasis
    residuals: Array
    changes: Array
    noise: Array | None
    zero_levels: Array

    def errors_for(self, residuals: Array) -> Array:
        """Nearby predictions from one basis err in nearly the same direction, so errors follow residuals."""
        ratios = np.divide(
            residuals, self.residuals, out=np.where(residuals > 0, 1e30, 0), where=self.residuals > 0
        )
        return SAFETY * ratios.max() * self.changes


class Memory(NamedTuple):
    """What earlier points have taught. It is replaced as a whole, and never changed."""

    basis: ReducedBasis | None = None
    calibrations: tuple[Calibration, ...] = ()

    def nearest(self, points: Array) -> Indices:
        """For each point, the number of the nearest calibration that reaches it, or -1."""
        if not self.calibrations:
            return np.full(len(points), -1)
        known = np.log([calibration.point for calibration in self.calibrations])
        distances = abs(np.log(points)[:, None] - known).max(axis=2)
        return np.where(distances.min(axis=1) <= np.log(REACH), distances.argmin(axis=1), -1)


class Sweeper:
    """It remembers earlier solutions in objects that never change, so threads may share it."""

    def __init__(self, equations: Equations, quantities: Quantities, method: Method) -> None:
        self._equations, self._quantities, self._method = equations, quantities, method
        self._memory = Memory()
        self._latest: tuple[Point, Limits, Outcome] | None = None

    def outcomes(
        self, points: list[Point], limits: Limits, progress: Callable[[float], object] | None = None
    ) -> Iterator[Outcome]:
        """In the given order. ``progress`` is told what share is done, also during a group."""
        agenda, latest = _Agenda(points, progress), self._latest
        width = self._method.width() if agenda.is_open.sum() > 1 else 1
        for point in points:
            if latest is not None and latest[:2] == (point, limits):
                agenda.is_open[agenda.numbers[point]] = False
                yield replace(latest[2], seconds=0.0)
                continue
            while point not in agenda.ahead:
                self._work_towards(point, agenda, limits, width)
            latest = self._latest = point, limits, agenda.ahead.pop(point)
            yield latest[2]

    @serial_blas()
    def _work_towards(self, point: Point, agenda: "_Agenda", limits: Limits, width: int) -> None:
        """One group, which finishes the point or brings it nearer."""
        start, memory = time.perf_counter(), self._memory if limits.accuracy is not None else Memory()
        candidates = agenda.open_from(point)
        nearest = np.where(agenda.is_doubtful[candidates], -1, memory.nearest(agenda.points[candidates]))
        if nearest[0] >= 0:
            chosen = np.flatnonzero(nearest >= 0)[: agenda.room(width)]
        else:
            chosen = np.flatnonzero(nearest < 0)
            if limits.accuracy is not None and len(agenda.ahead) < MOST_AHEAD:
                chosen = chosen[_most_telling(agenda.points[candidates[chosen], 0], memory, width)]
            chosen = chosen[:width]
        points = [Point(*row) for row in agenda.points[candidates[chosen]].tolist()]
        known = [memory.calibrations[number] if number >= 0 else None for number in nearest[chosen]]

        will_predict = len(candidates) - len(points) >= FEW_POINTS or memory.basis is not None
        margin = MARGIN if limits.accuracy is not None and will_predict else 1.0
        # The calibrations of a group may belong to several bases, of which each has grown from the last.
        bases = [memory.basis if calibration is None else calibration.basis for calibration in known]
        guesses: dict[Point, Iterate] = {}
        for basis in dict.fromkeys(filter(None, bases)):
            some = [each for each, its in zip(points, bases, strict=True) if its is basis]
            guesses |= zip(some, basis.predict(some), strict=True)
        works = [
            self._work_on(each, guesses.pop(each, None), basis, calibration, limits, margin)
            for each, basis, calibration in zip(points, bases, known, strict=True)
        ]
        group = self._method.group([each.K for each in points])
        results = in_lock_step(works, group, agenda.step_counter(len(points)), self._equations.is_threaded)
        del group, works  # their arrays make room for the basis

        self._learn(points, results)
        seconds = (time.perf_counter() - start) / len(points)
        for each, (outcome, _) in zip(points, results, strict=True):
            agenda.settle(each, outcome and replace(outcome, seconds=seconds))

    def _work_on(
        self,
        point: Point,
        guess: Iterate | None,
        basis: ReducedBasis | None,
        known: Calibration | None,
        limits: Limits,
        margin: float,
    ) -> Work[tuple[Outcome | None, Calibration | Iterate | None]]:
        """The outcome, and what there is to learn. There is none if a known calibration fails."""
        work = Refinement(self._equations, self._quantities, point, limits, self._method.alternatives)
        lesson: Calibration | Iterate | None = None
        try:
            yield from work.start(guess)
            is_close = basis is not None and bool(work.initial) and work.relative_residual <= limits.rtol
            if known is not None and work.initial:
                if not (is_close and self._is_confirmed(work, known)):
                    return None, None
            elif basis is not None and is_close:
                residuals = self._residuals_by_field(work)
                changes = yield from work.measure()
                if work.is_done:
                    lesson = Calibration(point, basis, residuals, changes, work.noise, work.zero_levels)
            predicted = is_close and work.is_done
            failure = yield from work.run(margin)
        except ConvergenceError as error:
            return Outcome.of_breakdown(self._equations, self._quantities, str(error)), None
        outcome = replace(Outcome.of(work, self._equations, self._quantities, failure), predicted=predicted)
        if not predicted and limits.accuracy is not None and work.initial:
            lesson = outcome.iterate
        how = "predicted" if predicted else f"solved in {work.rounds} rounds"
        logger.info("K=%g: %s, %d iterations, residual %.1e", point.K, how, work.steps, outcome.residual)
        return outcome, lesson if outcome.failure is None else None

    def _is_confirmed(self, work: Refinement, known: Calibration) -> bool:
        assert work.limits.accuracy is not None
        work.sizes = self._quantities.sizes(work.current.iterate, work.point.weight, work.limits.accuracy)
        work.changes = known.errors_for(self._residuals_by_field(work))
        work.noise, work.zero_levels = known.noise, known.zero_levels
        return work.is_done

    def _residuals_by_field(self, work: Refinement) -> Array:
        cuts, guess = self._equations.starts[1:-1], work.current
        parts = zip(np.split(guess.residual, cuts), np.split(guess.preconditioned, cuts), strict=True)
        return np.sqrt(np.abs(self._equations.layout.ranks.sum([a @ b for a, b in parts])))

    def _learn(
        self, points: list[Point], results: Sequence[tuple[object, Calibration | Iterate | None]]
    ) -> None:
        (basis, calibrations), lessons = self._memory, [lesson for _, lesson in results]
        new = tuple(lesson for lesson in lessons if isinstance(lesson, Calibration))
        calibrations = (new + calibrations)[:MOST_CALIBRATIONS]
        if solutions := {
            p: lesson for p, lesson in zip(points, lessons, strict=True) if isinstance(lesson, Iterate)
        }:
            basis = (basis or ReducedBasis(self._sketch)).extended(solutions)
            # A basis that has started afresh must not keep the old one alive.
            if len(basis.points) == len(solutions):
                calibrations = ()
        self._memory = Memory(basis, calibrations)

    @cached_property
    def _sketch(self) -> Sketch:
        return Sketch(self._equations)


class _Agenda:
    """The distinct points of one sweep. A doubtful one was not confirmed by a neighbour's calibration."""

    def __init__(self, points: list[Point], progress: Callable[[float], object] | None) -> None:
        self.numbers = {point: number for number, point in enumerate(dict.fromkeys(points))}
        self.points = np.array(list(self.numbers))
        self.is_open: Mask = np.ones(len(self.points), dtype=bool)
        self.is_doubtful: Mask = ~self.is_open
        self.ahead: dict[Point, Outcome] = {}
        self._progress, self._reported = progress, 0.0

    def open_from(self, point: Point) -> Indices:
        """The point, even if it was finished once before, and then the open ones."""
        first = self.numbers[point]
        self.is_open[first] = True
        return np.append(first, np.flatnonzero(self.is_open & (np.arange(len(self.points)) != first)))

    def room(self, width: int) -> int:
        return int(np.clip(MOST_AHEAD + width - len(self.ahead), 1, width))

    def settle(self, point: Point, outcome: Outcome | None) -> None:
        self.is_open[self.numbers[point]] = self.is_doubtful[self.numbers[point]] = outcome is None
        if outcome is not None:
            self.ahead[point] = outcome
        self._report(0)

    def step_counter(self, members: int) -> Callable[[], None]:
        steps = count(1)
        return lambda: self._report(members * (1 - TYPICAL_STEPS / (TYPICAL_STEPS + next(steps))))

    def _report(self, under_way: float) -> None:
        if self._progress is not None:
            self._reported = max(self._reported, (np.sum(~self.is_open) + under_way) / len(self.points))
            self._progress(float(self._reported))


def _most_telling(Ks: Array, memory: Memory, width: int) -> Indices:
    """Up to ``width`` of the open points, of which the first is the one that is due.

    They are as far as can be from the known points and from each other, so that predictions interpolate.
    If any are known, the first lies in the gap between known points that holds the due one.
    """
    solved = memory.basis.points if memory.basis else ()
    known = [point.K for point in (*solved, *(calibration.point for calibration in memory.calibrations))]
    # One at a time, plain bisection in log K leaves the most to be predicted.
    place = np.log if width == 1 else lambda K: K**SPREAD
    places, seen = place(Ks), Counter(known)
    if len(Ks) <= FEW_POINTS and width == 1:
        return np.zeros(1, dtype=int)
    if not known:
        # The least K takes the most steps from rest, as its Darcy fields are weakest, but few if predicted.
        targets = np.linspace(places.min(), places.max(), width + 1)[1:] if width > 1 else places[:1]
        chosen = list(dict.fromkeys(abs(places - targets[:, None]).argmin(axis=1).tolist()))
    else:
        ladder = place(np.unique(known))
        gaps, distances = np.searchsorted(ladder, places), abs(places[:, None] - ladder).min(axis=1)
        chosen = [int(np.argmax(np.where(gaps == gaps[0], distances, 0))) if distances[0] > 0 else 0]
    distances = abs(places[:, None] - place(np.append(known, Ks[chosen]))).min(axis=1)
    while len(chosen) < width and distances.max() > 0:
        chosen.append(int(np.argmax(distances)))
        distances = np.minimum(distances, abs(places - places[chosen[-1]]))
    # A solution is linear in the weight. So the first and the last at one K predict all others there.
    firsts, lasts = (np.unique(Ks[::step], return_index=True)[1] for step in (1, -1))
    is_worthwhile = np.array([seen[K] >= 2 for K in Ks.tolist()])
    is_worthwhile[firsts] = is_worthwhile[len(Ks) - 1 - lasts] = True
    return np.array(list(dict.fromkeys(chosen + np.flatnonzero(is_worthwhile).tolist()))[:width])
