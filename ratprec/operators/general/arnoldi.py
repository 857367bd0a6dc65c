"""Rational Arnoldi on real shifts, for a matrix L = M⁻¹A that need not be symmetric.

With an M-orthonormal basis V of the rational Krylov space of v, and H = VᵀAV, the approximation is
‖v‖ V f(H) e₁ (Güttel, GAMM-Mitteilungen 36, 2013). Infinite shifts give Arnoldi's polynomial method.

No cheap bound holds for every matrix, so a result must pass four estimates:

1. The residual. L V - V H = r wᵀ has rank one, and Cauchy's formula turns that into the error ψ(L) r,
   with ψ(z) = wᵀ (H - z)⁻¹ (f(H) - f(z)) e₁. For the next shift b, u = (L + b)⁻¹ r lies in the next
   space, where its norm is known. The estimate is ‖u‖ max |ψ(z) (z + b)| over the places of a `Goal`.
   It would be a bound for a normal L with its spectrum there, and it keeps a stagnating iteration
   from passing for a converged one.
2. The change since the last check, extended as a geometric series. It sees what non-normality adds.
3. The imaginary part, which comes from Ritz values at which f is not defined.
4. Rounding: the change of the result when H is disturbed by its own rounding errors.

These look only at the space that v has led to. What lies outside it may grow far more than the result
does, as noise does upstream in an unstable flow. So the residual and the rounding are weighed by a
measured `Goal.gain`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import cycle

import numpy as np

from ..._formula import Formula
from ..._log import logger
from ..._types import EPS, Array, Numbers, Target
from ...approximation.targets import evaluate_complex, name_of
from ...solvers.general_solvers import Frontier, GeneralSolvers
from ...solvers.pencils.mass import solve_mass
from ...solvers.pencils.pencil import Pencil
from ..dense.schur_form import SchurForm, bordered_phi

# The share of rtol that the estimates must reach, since they are not bounds.
SAFETY = 0.2
# The relative residual of an inexact solve, as a share of rtol.
SOLVE_SHARE = 1e-3
# Real poles at first take a weakly damped wave, such as a mode of a vortex, for one that dies quickly. So
# the residual is also weighed at each Ritz value's frequency, with this share of its damping. On vortices
# with Péclet numbers up to 2000 that was enough; a tenth doubled the steps.
UNDERRATED = 1 / 3
# More than this of e₁ outside the range of H is no rounding error.
LARGEST_DROPPED_PART = 1e-6
# Give up once this many steps, and as many as were taken before them, have not halved the estimate.
STALLED_ARNOLDI_STEPS = 100


def magnification(gain: Array | float) -> Array:
    """For an operator that amplifies noise ``gain`` times as much as the result.

    Noise shares its length among all directions, so an error in the worst of them grows further still.
    """
    return np.maximum(1, gain * np.minimum(gain, 100))


@dataclass(frozen=True)
class Goal:
    """One function, and how its error is measured.

    Attributes
    ----------
    points
        Real points at which the spectrum may lie.
    floor
        The error is relative to the result, or to ``floor`` times the starting vector if that is larger.
    at_zero
        If given, (f(x) - at_zero) / x is applied instead, to a vector in the range of L.
    frontier
        For a function that oscillates along the imaginary axis, as an exponential does. A mode far up
        that axis looks to real poles like a stiff one that has died out, so the residual is weighed there.
    gain
        The factor by which f(L) amplifies noise, where that may exceed what the ``points`` show.
    """

    function: Target
    points: Array
    floor: float
    at_zero: float | None = None
    frontier: Frontier | None = None
    gain: float = 0.0

    def places(self, ritz_values: Numbers, is_polynomial: bool) -> Numbers:
        """Where the residual is weighed; by symmetry, in the upper half-plane only."""
        points = np.concatenate([self.points, 1.02 * ritz_values[ritz_values.imag > 0]])
        if is_polynomial and not self.floor:  # without solvers, no lower bound is known
            points = points[abs(points) >= abs(ritz_values).min() / 100]
        if self.frontier is not None:
            # Polynomials find the outermost eigenvalues first, so their Ritz values show the height.
            height = 1.1 * ritz_values.imag.max() if is_polynomial else self.frontier.height
            line = 1j * height * np.append(np.linspace(0, 1, 100), np.geomspace(1e-6, 1, 60))
            points = np.concatenate([points, line, line - self.frontier.edge]) if height else points
            waves = ritz_values[(ritz_values.imag > 0) & (ritz_values.real > 0)]
            points = np.append(points, UNDERRATED * waves.real + 1j * waves.imag)
        # At a Ritz value the divided difference is mostly noise.
        return points[(abs(points[:, None] - ritz_values) > 1e-3 * abs(ritz_values) + 1e-300).all(axis=1)]

    def of_matrix(self, matrix: Array, projection: Callable[[], SchurForm]) -> Numbers:
        """f(H) e₁, for which the Schur form of H may be asked for."""
        f, start = self.function, np.eye(len(matrix))[0]
        if self.at_zero is not None:
            if projection().dropped_part(start) > LARGEST_DROPPED_PART:
                return np.full_like(start, np.nan)
            return projection().apply_quotient(f, self.at_zero, start)
        if isinstance(f, Formula) and f.is_exponential:  # in real arithmetic
            return bordered_phi(f.index[0], -f.scales[0] * matrix, start)
        return projection().apply(f, start)

    def of_points(self, points: Numbers) -> Numbers:
        values = evaluate_complex(self.function, points)
        return values if self.at_zero is None else (values - self.at_zero) / points


def rational_arnoldi(
    pencil: Pencil,
    solvers: GeneralSolvers | None,
    shifts: Sequence[float],
    goals: list[Goal],
    vector: Array,
    rtol: float,
    loosest: float,
    most_steps: int,
) -> tuple[Array, Array]:
    """Each goal's function applied to the vector, and estimates of the errors in the sense of ``rtol``.

    The shifts are used in turn. Without ``solvers`` they must be infinite. The iteration aims at
    ``loosest`` if that is below ``rtol``.

    Raises
    ------
    ValueError
        If the iteration ends on a Ritz value at which a function is not defined.
    """
    space = _Space(pencil)
    if not (length := space.extend(vector)):
        return np.zeros((len(goals), len(vector))), np.zeros(len(goals))
    monitor, next_check = _Monitor(goals, pencil.gershgorin, rtol, min(rtol, loosest)), 2
    solve_rtol = SOLVE_SHARE * min(rtol, loosest) / float(magnification(max(goal.gain for goal in goals)))
    for shift in cycle(shifts):
        size = space.size
        grew = space.grow(solvers, shift, max(solve_rtol, 1e-14))
        if grew and size < min(next_check, most_steps):
            continue
        next_check = size + max(3, size // 6)  # a check costs O(size³)
        with np.errstate(all="ignore"):  # f may overflow at a passing Ritz value
            finished = monitor.check(space.projected, shift if grew else None)
        gives_up = monitor.has_stalled and pencil.size > most_steps  # a small space can be exhausted
        if finished or gives_up or not grew or size >= most_steps:
            break
    logger.info("Arnoldi: %d steps, estimated error %.1e", size, monitor.errors.max())
    if not monitor.errors.max() <= rtol and monitor.complaint:
        raise ValueError(monitor.complaint)
    coordinates = np.nan_to_num(monitor.coordinates.real, posinf=0, neginf=0)  # the errors tell of those
    return length * coordinates @ space.vectors[: coordinates.shape[1]], monitor.errors


class _Space:
    """An M-orthonormal basis V, and ``projected`` = VᵀAV."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil, self.size = pencil, 0
        self._basis, self._images = (np.empty((32, len(pencil.diagonal_M))) for _ in range(2))
        self.projected = np.empty((0, 0))

    @property
    def vectors(self) -> Array:
        return self._basis[: self.size]

    def grow(self, solvers: GeneralSolvers | None, shift: float, rtol: float) -> bool:
        """Take one step. False means that the space is invariant under L."""
        pencil, images = self._pencil, self._images[: self.size]
        if solvers is None:
            return self.extend(solve_mass(pencil, images[-1:])[0]) > 0
        # Solving only for what the space lacks keeps an inexact solve from swamping that part.
        identity = np.eye(self.size)
        weights = _solve_small(self.projected + shift * identity, identity[-1])[None]
        load = pencil.M(self.vectors[-1:] - shift * weights @ self.vectors) - weights @ images
        if pencil.any(load) and self.extend(solvers.solve(shift, load, rtol)[0]):
            return True
        # One resolvent can lie in the space by chance; the image of a generic vector does not.
        return self.extend(solve_mass(pencil, np.cos(np.arange(self.size))[None] @ images)[0]) > 0

    def extend(self, vector: Array) -> float:
        """Add the new part of a vector and return its length, which is 0 if there is none."""
        pencil, new = self._pencil, vector[None]
        length = original = pencil.norm(vector)
        # A pass magnifies the basis's loss of orthogonality by the ratio of what it removes to what it
        # leaves. It is repeated until that ratio is below 1/2, so that the loss cannot build up.
        for _ in range(3):
            new = new - pencil.gram(pencil.M(new), self.vectors) @ self.vectors
            before, length = length, pencil.norm(new[0])
            if length > 0.9 * before:
                break
        if length <= 4 * EPS * original or self.size == pencil.size:
            return 0.0
        if self.size == len(self._basis):
            self._basis, self._images = (
                np.concatenate([rows, np.empty_like(rows)]) for rows in (self._basis, self._images)
            )
        new = new / length
        self._basis[self.size], self._images[self.size] = new[0], pencil.A(new)[0]
        self.size += 1
        self.projected = np.pad(self.projected, (0, 1))
        self.projected[-1] = pencil.gram(new, self._images[: self.size])[0]
        self.projected[:, -1] = pencil.gram(self._images[self.size - 1][None], self.vectors)[0]
        return length


class _Monitor:
    """The latest approximation in the basis, and the estimates of its error."""

    def __init__(self, goals: list[Goal], norm: float, rtol: float, aim: float) -> None:
        self._goals, self._rtol, self._aim = goals, rtol, aim
        self._noise = None if goals[0].at_zero is None else 100 * EPS * norm
        self.coordinates: Numbers = np.zeros((len(goals), 0))
        self.errors, self._changes = np.full((2, len(goals)), np.inf)
        self.complaint, self.has_stalled = "", False
        self._milestone, self._milestone_size = np.inf, 0
        self._undefined_at = np.inf

    def check(self, projected: Array, shift: float | None) -> bool:
        """Whether to stop. ``projected`` includes the vector made with ``shift``, if there was one."""
        matrix = projected if shift is None else projected[:-1, :-1]
        projection, size = SchurForm(matrix, self._noise), len(matrix)
        coordinates = np.array([goal.of_matrix(matrix, lambda: projection) for goal in self._goals])
        scales = np.maximum(_norms(coordinates), [max(goal.floor, 1e-300) for goal in self._goals])
        gains = np.array([goal.gain for goal in self._goals]) / scales
        errors = _norms(coordinates.imag) / scales
        is_settled = self._note_undefined(projection, errors, invariant=shift is None)
        if shift is not None:
            errors += self._extrapolated_changes(coordinates, scales)
            if errors.max() <= self._rtol:
                residuals = self._residuals(projection, projected, shift, coordinates, scales)
                errors = np.maximum(errors, residuals * magnification(gains))
        self.coordinates, self.errors = coordinates, np.nan_to_num(errors / SAFETY, nan=np.inf, posinf=np.inf)

        has_converged = self.errors.max() <= self._aim
        if self.errors.max() <= self._rtol:
            self.errors = np.maximum(self.errors, self._rounding(matrix) / scales + 4 * EPS * gains)
        if has_converged:
            return True  # more steps would not reduce the rounding errors
        if self.errors.max() < self._milestone / 2:
            self._milestone, self._milestone_size = self.errors.max(), size
        waited = size - self._milestone_size
        # A polynomial or an oscillation needs many steps before the error begins to fall.
        self.has_stalled = self._milestone < 1e-3 and waited > max(
            STALLED_ARNOLDI_STEPS, self._milestone_size
        )
        return is_settled

    def _extrapolated_changes(self, coordinates: Numbers, scales: Array) -> Array:
        earlier = np.pad(self.coordinates, ((0, 0), (0, coordinates.shape[1] - self.coordinates.shape[1])))
        changes = _norms(coordinates - earlier) / scales
        ratios = np.fmin(changes / self._changes, 0.9)
        self._changes = changes
        return changes * np.maximum(1, ratios / (1 - ratios))

    def _residuals(
        self, projection: SchurForm, projected: Array, shift: float, coordinates: Numbers, scales: Array
    ) -> Array:
        # Scale r to have the component 1 along the newest vector. Then w is the last row of H.
        weights, identity = projected[-1, :-1], np.eye(len(projected))
        estimates = []
        for goal, result, scale in zip(self._goals, coordinates, scales, strict=True):
            points = goal.places(projection.eigenvalues, is_polynomial=not np.isfinite(shift))
            values, rows = goal.of_points(points), projection.resolvent_rows(weights, points)
            psi = abs(rows @ result - rows[:, 0] * values)
            if np.isfinite(shift):
                smoothed = _solve_small(projected + shift * identity, identity[-1])
                psi *= abs(points + shift) * np.linalg.norm(smoothed)
            # Whether anything grows as much as f does at z is for the gain to tell.
            psi /= np.maximum(scale, abs(values)) if goal.floor and goal.at_zero is None else scale
            estimates.append(np.max(psi[np.isfinite(values)], initial=0))
        return np.array(estimates)

    def _rounding(self, matrix: Array) -> Array:
        """A shift moves every Ritz value alike, and random signs turn the Ritz vectors."""
        moves = np.random.default_rng(0).choice([-1.0, 1.0], matrix.shape)
        np.fill_diagonal(moves, -1)
        disturbed = matrix + 4 * EPS * abs(matrix).max() * moves
        projection = cache(partial(SchurForm, disturbed, self._noise, seed=1))
        others = np.array([goal.of_matrix(disturbed, projection) for goal in self._goals])
        return np.nan_to_num(_norms(others - self.coordinates), nan=np.inf)

    def _note_undefined(self, projection: SchurForm, imaginary_parts: Array, invariant: bool) -> bool:
        """Whether a real Ritz value at which f is undefined has stopped moving, so is an eigenvalue."""
        self.complaint = ""
        real = np.sort(projection.eigenvalues[projection.eigenvalues.imag == 0].real)
        for goal, part in zip(self._goals, imaginary_parts, strict=True):
            if isinstance(goal.function, Formula) and goal.function.is_exponential:
                continue  # it can only overflow
            values = evaluate_complex(goal.function, real.astype(complex))
            undefined = real[~np.isfinite(values) | (abs(values.imag) > 1e-8 * abs(values))]
            if invariant and goal.at_zero is not None and np.isnan(part) and not len(undefined):
                undefined = np.zeros(1)  # a Jordan block there would need the derivatives of f
            if len(undefined) and not part <= self._rtol:
                moved = abs(undefined - self._undefined_at).min() / abs(undefined).max()
                self._undefined_at = undefined[0]
                if invariant or moved <= 1e-2:
                    self.complaint = (
                        f"{name_of(goal.function)} is not defined, or not finite, on the spectrum of A, "
                        "or on that of a matrix very close to it"
                    )
                return bool(moved <= 1e-8)
        return False


def _solve_small(matrix: Array, right: Array) -> Numbers:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:  # a Ritz value has hit the pole
        return np.linalg.lstsq(matrix, right, rcond=None)[0]


def _norms(rows: Numbers) -> Array:
    return np.hypot.reduce(abs(rows), axis=1)  # squares could overflow
