"""Functions of any real pencil, by rational Arnoldi: what `Calculus` is for a semidefinite one.

Only `Pencil` and `GeneralSolvers` are used, so any back end can bind to it. Eigenvalues are expected
in the right half-plane or near it, since the poles lie on the negative axis.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._errors import AccuracyError, shortfall
from ..._formula import Formula
from ..._log import logger
from ..._memory import available_bytes
from ..._threads import serial_blas
from ..._types import EPS, Array, Target
from ...approximation.grids import SCAN_POINTS, scan_points
from ...approximation.targets import evaluate, is_singular_at_zero, name_of, value_at_zero
from ...functions import exp
from ...solvers.general_solvers import Frontier, GeneralSolvers
from ...solvers.pencils.mass import mass_bounds, solve_mass
from ...solvers.pencils.penalty import require_resolved
from ...solvers.pencils.pencil import Pencil
from ...solvers.pencils.slow_rows import require_harmless_zeros
from ...solvers.spectrum.bounds import SAFETY
from ...solvers.spectrum.enclosures import gershgorin_interval
from ..definite.expansion import unbounded_at_zero
from ..definite.placement import Request, exponential_shifts, few_shifts, shifts_between, time_steps
from .arnoldi import Goal, rational_arnoldi

MOST_ARNOLDI_STEPS = 400
POWER_STEPS = 5
# Far from normal, the iteration can rest at an error of 1e-3 before a growing transient shows. So it
# aims at least at this tolerance; a looser one only decides whether the result is accepted.
LOOSEST = 1e-6
# Up to this value of τ‖M⁻¹A‖, products reach an exponential in about as many steps as solves do.
NOT_STIFF = 20
# A bound on the growth of an exponential is used as it is up to this exponent. Beyond, growth is measured.
HARMLESS_GROWTH = 2
# Errors made on the way grow over what is left of a step. These shares of it are tried.
SHARES_OF_STEP = (1, 0.75, 0.5, 0.25, 0.1)


class Origin(NamedTuple):
    """The spectrum near 0: a rough lower bound on the eigenvalues that are not 0, and whether one is."""

    lower: float
    singular: bool


class GeneralCalculus:
    """Blocks hold vectors as rows, as in `Pencil`.

    Parameters
    ----------
    solvers
        Without any, the method is polynomial.
    singular
        A is known to be singular.
    null_declared
        A function that is unbounded at 0 is to vanish on the null space.
    """

    def __init__(
        self,
        pencil: Pencil,
        solvers: GeneralSolvers | None,
        rtol: float,
        singular: bool = False,
        null_declared: bool = False,
    ) -> None:
        self.pencil, self.solvers, self.rtol = pencil, solvers, rtol
        self.upper = pencil.gershgorin / mass_bounds(pencil)[0]
        self.edge, self.height = Frontier()
        self._growth_rate = -gershgorin_interval(pencil)[0] if pencil.M_is_diagonal else self.upper
        self._gains: dict[float, float] = {}
        rows = pencil.max(np.array([len(pencil.diagonal_M)], float))  # a rank may have none
        self.most_steps = int(np.clip(available_bytes() / (64 * rows), 30, MOST_ARNOLDI_STEPS))
        self.most_steps = int(pencil.agree(np.array([float(self.most_steps)]))[0])
        self._singular, self._null_declared = singular, null_declared

    @serial_blas()
    def build(self, request: Request, frontier: Callable[[float], Frontier] | None = None) -> None:
        """Build the solvers. Without a ``frontier(slack)``, A is taken to be like a diffusion."""
        assert self.solvers is not None
        shifts = request.shifts
        if shifts is None:
            shifts = self._shifts_for(request.family, request.n_poles)
        if frontier is not None:
            self.edge, self.height = frontier(shifts.min() / 10)
            self._growth_rate = self.edge
        # With a pole to the left of all eigenvalues, those that grow fastest are found first.
        if self.edge > shifts.min() / 2:
            only_exponentials = request.family and time_steps(request.family) and request.shifts is None
            shifts = shifts + self.edge if only_exponentials else np.append(shifts, 2.1 * self.edge)
        logger.info("rational Arnoldi on %d poles, from %.3g to %.3g", len(shifts), min(shifts), max(shifts))
        self.solvers.add(self.pencil.agree(shifts))

    @serial_blas()
    def extend(self, family: list[Target]) -> None:
        """Add the shifts that suit more functions, unless there are some within a factor 3."""
        assert self.solvers is not None
        wanted = self._shifts_for(family, None) + self.edge
        self.solvers.add(self.pencil.agree(shifts_between(self.solvers.shifts, wanted, np.log(3))))

    @serial_blas()
    def apply(self, functions: list[Target], vectors: Array) -> Array:
        """f(M⁻¹A) v, with shape (functions, vectors, rows)."""
        require_resolved(self.pencil, functions, self.rtol)
        self._require_slow_modes(functions)
        results = np.zeros((len(functions), *vectors.shape))
        on_range = np.array([self._must_avoid_zero(f) for f in functions])
        for column, vector in enumerate(vectors):
            scale = self.pencil.max(abs(vector)) or 1.0  # squares could overflow or vanish
            for chosen, method in ((~on_range, self._directly), (on_range, self._on_range)):
                if chosen.any():
                    members = [functions[j] for j in np.flatnonzero(chosen)]
                    results[chosen, column] = scale * method(members, vector / scale)
        return results

    @cached_property
    def origin(self) -> Origin:
        """By the power method on the resolvent at a tiny shift δ."""
        if self.solvers is None:  # the Ritz values will have to tell
            return Origin(0.0, self._singular)
        pencil, solvers = self.pencil, self.solvers
        shift = (1e-9 if self._singular else 1e-13) * self.upper

        def resolvent(x: Array) -> Array:
            return solvers.solve(shift, pencil.M(x), 1e-6)

        def resolvent_on_range(x: Array) -> Array:
            """λ / (λ + δ)² is close to 1 / λ, but vanishes at 0."""
            load = pencil.A(resolvent(x))
            return solvers.solve(shift, load, 1e-6) if pencil.any(load) else load

        least = 0.0 if self._singular else 1 / self._growth(resolvent)
        if singular := least <= 3 * shift:
            least = 1 / self._growth(resolvent_on_range)
        solvers.discard(shift)
        return Origin(max(least / SAFETY, 1e-14 * self.upper), singular)

    def _must_avoid_zero(self, f: Target) -> bool:
        if not is_singular_at_zero(f):
            return False
        if self.solvers is None:  # A may be singular unnoticed
            return self._singular or self._null_declared or bool(np.isfinite(value_at_zero(f)))
        return self.origin.singular

    def _growth(self, operator: Callable[[Array], Array]) -> float:
        pencil = self.pencil
        vector, largest = (pencil.noise() + 0.3) / np.sqrt(pencil.diagonal_M), 1 / self.upper
        for _ in range(POWER_STEPS):
            if length := pencil.norm(vector[0]):
                vector = operator(vector / length)
                largest = max(largest, pencil.norm(vector[0]))
        return largest

    def _shifts_for(self, family: list[Target] | None, count: int | None) -> Array:
        if family and count is None and (steps := time_steps(family)):
            return exponential_shifts(np.clip(steps, 1e-3 / self.upper, 1e13 / self.upper), self.rtol)
        return few_shifts((self.origin.lower, self.upper), count)

    def _shifts_to_use(self, functions: list[Target]) -> list[float]:
        """Exponentials take the shifts nearest to their own, and other functions take all."""
        if self.solvers is None:
            return [np.inf]
        shifts, steps = self.solvers.shifts, time_steps(functions)
        if not steps:
            return shifts.tolist()
        if max(steps) * self.upper <= NOT_STIFF and self.pencil.M_is_diagonal:
            return [np.inf]
        shifts, wanted = shifts[shifts > self.edge], self._shifts_for(functions, None) + self.edge
        return shifts[np.unique(abs(np.log(shifts / wanted[:, None])).argmin(axis=1))].tolist()

    def _directly(self, functions: list[Target], vector: Array) -> Array:
        return self._iterate([replace(self._goal(f), gain=self._gain(f)) for f in functions], vector)

    def _require_slow_modes(self, functions: list[Target]) -> None:
        """Rounding gives a steady state a rate of ε‖L‖. If it dies of that, no estimate can see it."""
        longest = max((step for f in functions for step in time_steps([f])), default=0)
        if longest * self.upper * EPS > 0.01 and (self.solvers is None or self.origin.singular):
            raise AccuracyError(
                f"with τ‖A‖ = {longest * self.upper:.0e}, rounding hides the slowest rates of A",
                "take the fastest processes out of A",
            )

    def _gain(self, f: Target) -> float:
        """How much f(L) amplifies noise, or 0 if the places of its `Goal` account for that."""
        if not isinstance(f, Formula):
            return 0.0 if is_singular_at_zero(f) else self._measured_gain([f])
        if not f.is_exponential:
            return 0.0
        (tau,) = f.scales
        if tau * self._growth_rate <= HARMLESS_GROWTH:
            return 0.0
        if tau not in self._gains:  # the φ_k are means of the exponential over the step
            self._gains[tau] = self._measured_gain([exp(share * tau) for share in SHARES_OF_STEP])
        return self._gains[tau]

    def _measured_gain(self, functions: list[Target]) -> float:
        """One digit is enough, but the iteration must resolve a single direction among all of the noise."""
        pencil, goals = self.pencil, [self._goal(f) for f in functions]
        noise = pencil.noise()[0] / np.sqrt(pencil.diagonal_M)
        results, errors = self._arnoldi(goals, noise, 0.1, loosest=0.01 / np.sqrt(pencil.size))
        if not errors.max() <= 0.1:
            raise AccuracyError(f"Arnoldi's method does not converge for {name_of(functions[0])}")
        scale = pencil.max(abs(results)) or 1.0  # squares could overflow
        return scale * max(map(pencil.norm, results / scale)) / pencil.norm(noise)

    def _goal(self, f: Target, scale: float = 1.0, at_zero: float | None = None) -> Goal:
        points = self._points(f)
        may_oscillate = f.is_exponential if isinstance(f, Formula) else not is_singular_at_zero(f)
        frontier = Frontier(self.edge, self.height) if may_oscillate else None
        return Goal(f, points, scale * _floor(f, points), at_zero, frontier)

    def _on_range(self, functions: list[Target], vector: Array) -> Array:
        """f(L) v = f(0) v + g(L) L v with g(x) = (f(x) - f(0)) / x.

        The Krylov space of L v lies in the range of L, so the eigenvalue 0 is never met, and no null
        vector is needed.
        """
        pencil, at_zero = self.pencil, np.array([value_at_zero(f) for f in functions])
        for f, value in zip(functions, at_zero, strict=True):
            if not (np.isfinite(value) or self._null_declared):
                raise unbounded_at_zero(f)
        at_zero[~np.isfinite(at_zero)] = 0
        image = solve_mass(pencil, pencil.A(vector[None]))[0]
        length, image_length = pencil.norm(vector), pencil.norm(image)
        if image_length <= 8 * EPS * self.upper * length:
            return np.outer(at_zero, vector)
        goals = [
            self._goal(f, length / image_length, value) for f, value in zip(functions, at_zero, strict=True)
        ]
        results = np.outer(at_zero, vector) + self._iterate(goals, image)
        lengths, sizes = pencil.lumped_norms(vector[None]), pencil.lumped_norms(results[:, None])
        require_harmless_zeros(pencil, functions, lengths, sizes, self.rtol)
        return results

    def _arnoldi(self, goals: list[Goal], vector: Array, rtol: float, loosest: float) -> tuple[Array, Array]:
        shifts = self._shifts_to_use([goal.function for goal in goals])
        solvers = self.solvers if np.isfinite(shifts[0]) else None
        return rational_arnoldi(self.pencil, solvers, shifts, goals, vector, rtol, loosest, self.most_steps)

    def _iterate(self, goals: list[Goal], vector: Array) -> Array:
        results, errors = self._arnoldi(goals, vector, self.rtol, LOOSEST)
        if not errors.max() <= self.rtol:
            raise shortfall(
                f"{name_of(goals[np.argmax(errors)].function)} reached an estimated error of "
                f"{errors.max():.1e} by Arnoldi's method, not rtol={self.rtol:g}",
                errors.max(),
            )
        return results

    def _points(self, f: Target) -> Array:
        """Where on the real axis the residual is weighed."""
        if is_singular_at_zero(f):
            points = np.geomspace(self.origin.lower or 1e-8 * self.upper, self.upper, 100)
        else:
            negative = -self.edge * np.linspace(1, 0, 30 if self.edge else 1) ** 2
            points = np.append(negative, np.geomspace(1e-14 * self.upper, self.upper, 140))
        return points if isinstance(f, Formula) else _with_features(f, points)


def _with_features(f: Target, points: Array) -> Array:
    """The ascending points, an even grid, and the places of a fine scan where f is least like a line."""
    lower, upper = points[0], points[-1]
    points = np.union1d(points, np.linspace(lower, upper, 300))
    fine = np.append(scan_points((max(lower, 0), upper)), np.linspace(lower, upper, SCAN_POINTS))
    with np.errstate(all="ignore"):
        departures = abs(evaluate(f, fine) - np.interp(fine, points, evaluate(f, points)))
    return np.union1d(points, fine[np.argsort(np.nan_to_num(departures, posinf=0))[-300:]])


def _floor(f: Target, points: Array) -> float:
    """1 if the error of f is measured against the vector, and 0 if against the result."""
    if isinstance(f, Formula) and f.kind != "log":
        return float(f.decays)
    values = evaluate(f, points)
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    vanishes = values.min() <= 0 <= values.max()
    dies_away = not is_singular_at_zero(f) and abs(values).min() < 1e-12 * abs(values).max()
    return float(min(1.0, abs(values).max())) if vanishes or dies_away else 0.0
