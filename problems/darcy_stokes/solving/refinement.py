"""Iterative refinement until every quantity is accurate.

A residual that has fallen by 1e-8 says nothing about a field that carries 1e-8 of its norm. So the
system is solved again for the recomputed residual. If that solve reduces the residual by a factor θ,
its correction is the error of the old iterate but for about the share θ. It is reported as the error of
the new iterate, which is therefore some 1/θ times better than is claimed.
"""

from dataclasses import dataclass

import numpy as np

from ratprec._types import EPS, Array, Mask
from ratprec.solvers.krylov.minres import dual_norm

from .correctors import Task
from .equations import Equations, Iterate, Point
from .lock_step import Work
from .quantities import Quantities

# A round that is to measure the error reduces the residual at least this much, in at least so many steps.
# In fewer, a fault in one field has not yet reached all the others.
MEASURING, LEAST_STEPS = 0.05, 6
# Where the terms of a flux's error cancel at one point, they may not at the next. This share of them counts.
UNCANCELLED = 0.3
# One Krylov solve cannot gain more than this before rounding spoils its recurrence.
DEEPEST = 1e-11
# Below this relative residual, the strongest field is near its rounding errors.
NEAR_ROUNDING = 1e-14
# A round may always take this many steps.
LONG_ROUND = 100
# Refinement has stalled after so many rounds that lowered neither the residual nor the worst error.
STALLED_ROUNDS = 4


@dataclass(frozen=True)
class Limits:
    rtol: float
    accuracy: float | None
    maxiter: int


@dataclass(frozen=True, eq=False)
class Attempt:
    """An iterate with its residual."""

    iterate: Iterate
    residual: Array
    preconditioned: Array
    norm: float


class Refinement:
    """The work on one point. ``start`` sets the iterate, and ``run`` improves it; see `lock_step`."""

    current: Attempt

    def __init__(
        self, equations: Equations, quantities: Quantities, point: Point, limits: Limits, alternatives: str
    ) -> None:
        self._equations, self._quantities, self._alternatives = equations, quantities, alternatives
        self.point, self.limits, self.steps, self.rounds = point, limits, 0, 0
        self.noise: Array | None = None
        self.zero_levels, self.sizes = np.zeros((2, len(quantities.names)))

    def start(self, guess: Iterate | None) -> Work[None]:
        """From the guess, if that is better than rest."""
        # Of the references and the ambient pressure, the one that explains more of the load is taken out.
        for rest in self._equations.rests:
            self._take_if_better((yield from self._attempt(rest, self._equations.load(self.point, rest))))
        self.initial = self.current.norm
        self.changes = np.full(len(self.sizes), np.inf if self.initial else 0.0)
        if guess is not None and self.initial:
            self._take_if_better((yield from self._evaluated(guess)))

    def _take_if_better(self, attempt: Attempt) -> None:
        if not hasattr(self, "current") or attempt.norm < self.current.norm:
            self.current = attempt

    def _evaluated(self, iterate: Iterate) -> Work[Attempt]:
        return self._attempt(iterate, self._equations.residual(self.point, iterate, self.noise is not None))

    def _attempt(self, iterate: Iterate, residual: Array) -> Work[Attempt]:
        preconditioned = yield residual
        norm = dual_norm(residual, preconditioned, self._equations.layout.ranks)
        return Attempt(iterate, residual, preconditioned, norm)

    @property
    def relative_residual(self) -> float:
        return self.current.norm / self.initial if self.initial else 0.0

    @property
    def is_zero(self) -> Mask:
        """The quantities that cannot be told from what rounding makes of a zero."""
        return (self.sizes + self.changes <= self.zero_levels) & (self.noise is not None)

    @property
    def errors(self) -> Array:
        """Relative to the sizes."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.is_zero | (self.changes == 0), 0, self.changes / self.sizes)

    @property
    def is_done(self) -> bool:
        accurate = self.limits.accuracy is None or self.errors.max() <= self.limits.accuracy
        return bool(accurate and self.relative_residual <= self.limits.rtol)

    def run(self, margin: float) -> Work[str | None]:
        """None, or why it failed. The first round aims at ``margin`` times ``rtol``."""
        wanted = margin * self.limits.rtol / (self.relative_residual or 1)
        waited = 0
        while not self.is_done:
            if self.steps >= self.limits.maxiter or waited == STALLED_ROUNDS:
                return self._failure(stalled=waited == STALLED_ROUNDS)
            residual, changes = self.relative_residual, self.changes
            reduction = yield from self._round(wanted)
            worst = np.argmax(self.errors)
            error_fell = self.changes[worst] < changes[worst] / 4
            waited += not (error_fell or self.relative_residual < residual / 2)
            # The new iterate's error is the reduction times the old one's, unless it has just failed to fall.
            error_gap = self._error_gap() * (2 * reduction if error_fell else 1)
            wanted = 0.5 / max(self.relative_residual / self.limits.rtol, error_gap, 1)
        return None

    def measure(self) -> Work[Array]:
        """One short round, for a prediction that may be accurate. It returns a neighbour's likely errors."""
        self.rounds, before = 1, self.current.iterate  # the prediction takes the place of the first round
        yield from self._round(MEASURING)
        after = self.current.iterate.in_precision(float)
        return np.maximum(self.changes, self._quantities.changes(after, after.x - before.x, UNCANCELLED))

    def _round(self, wanted: float) -> Work[float]:
        accuracy, before = self.limits.accuracy, self.current
        reduction = max(wanted if accuracy is None else min(wanted, MEASURING), DEEPEST)
        # A later round that takes longer than all before it has stalled; a fresh one does better.
        allowance = max(self.steps, LONG_ROUND) if self.steps else self.limits.maxiter
        last_step = min(self.steps + allowance, self.limits.maxiter)
        correction, reduction = yield from self._solve(before, reduction, last_step)
        iterate, self.rounds = before.iterate.plus(correction), self.rounds + 1
        self.current = yield from self._evaluated(iterate)
        if accuracy is not None:
            iterate = iterate.in_precision(float)
            self.sizes = self._quantities.sizes(iterate, self.point.weight, accuracy)
            self.changes = self._quantities.changes(iterate, correction, reduction)
            if self.steps >= last_step:  # a solve that was cut short measures nothing
                self.changes = np.maximum(self.changes, self.sizes * (self.changes > 0))
            yield from self._allow_for_rounding(accuracy)
        return reduction

    def _allow_for_rounding(self, accuracy: float) -> Work[None]:
        """Near the end of double precision, or if a quantity will not settle, find out what rounding does."""
        is_unsettled = self.rounds > 1 and self.errors.max() > max(accuracy, 0.1 * (self.rounds < 4))
        if self.noise is None and not is_unsettled and self.relative_residual > NEAR_ROUNDING:
            return
        iterate, is_first = self.current.iterate, self.noise is None
        self.noise = yield from self._effect_of_rounding(iterate.in_precision(float))
        self.zero_levels = self._quantities.zero_levels(iterate.in_precision(float), self.noise)
        self.changes = np.maximum(self.changes, self.noise * iterate.precision / EPS)
        # A quantity that is just above the noise needs long double's three more digits, where it has them.
        is_faint = (self.noise > accuracy * self.sizes / 10) & (self.sizes > 3 * self.changes) & ~self.is_zero
        if is_faint.any() and iterate.precision == EPS > np.finfo(np.longdouble).eps:
            self.current = yield from self._evaluated(iterate.in_precision(np.longdouble))
        elif is_first:
            self.current = yield from self._evaluated(iterate)

    def _effect_of_rounding(self, iterate: Iterate) -> Work[Array]:
        """Roughly, from a few powers of the preconditioned matrix, whose eigenvalues are of the order 1.

        Four carry an error from any field to any other. A Krylov solve would do worse: it may amplify
        weak fields until they show in its norm.
        """
        load, effects = self._equations.rounding_of_residual(self.point, iterate), []
        at_rest = Iterate(np.zeros(len(load)), iterate.low)
        for power in range(4):
            response = yield load
            self._equations.bodies.normalise(response[self._equations.starts[2] :])
            effects.append(self._quantities.changes(at_rest, response, MEASURING) / 2**power)
            load = self._equations.image(self.point.K, response)
        self.steps = min(self.steps + len(effects), self.limits.maxiter)
        return np.max(effects, axis=0)

    def _solve(self, start: Attempt, reduction: float, last_step: int) -> Work[tuple[Array, float]]:
        residual, preconditioned = start.residual, start.preconditioned
        while self._equations.layout.ranks.any(residual):
            budget = last_step - self.steps
            correction, taken = yield Task(residual, preconditioned, reduction, budget)
            self.steps += taken
            if taken >= min(LEAST_STEPS, budget) or reduction <= DEEPEST or self.limits.accuracy is None:
                correction[self._equations.idle] = 0
                self._equations.bodies.normalise(correction[self._equations.starts[2] :])
                return correction, reduction
            reduction *= MEASURING
        return np.zeros(len(residual)), DEEPEST

    def _error_gap(self) -> float:
        """By what factor the last changes were too large, for being accurate or else for being zero."""
        if self.limits.accuracy is None:
            return 0.0
        allowed = self.limits.accuracy * self.sizes
        if self.noise is not None:
            allowed = np.maximum(allowed, self.zero_levels / 3)
            if not (self.changes > allowed).any():  # neither zero nor accurate: try for the last digits
                allowed = np.where(self.is_zero, np.inf, self.limits.accuracy * self.sizes)
        return float(np.max(self.changes / np.maximum(allowed, 1e-100 * self.changes.max() + 1e-300)))

    def _failure(self, stalled: bool) -> str:
        rtol, accuracy = self.limits.rtol, self.limits.accuracy
        if accuracy is None or (
            self.relative_residual > rtol and (self.rounds == 1 or self.errors.max() <= accuracy)
        ):
            what, knob = f"the residual is {self.relative_residual:.1e}", f"rtol={rtol:g}"
        else:
            worst = np.argmax(self.errors)
            name, error = self._quantities.names[worst], self.errors[worst]
            what = f"the {name} has an error of {error:.1e}" if error < 1 else f"the {name} has not settled"
            knob = f"accuracy={accuracy:g}"
        looser = knob.partition("=")[0]
        advice = (
            f"it no longer falls, as happens at the limit of rounding, so raise {looser}"
            if stalled
            else f"raise maxiter or {looser}, or try {self._alternatives}"
        )
        return f"{what} after {self.steps} iterations, which misses {knob}; {advice}"
