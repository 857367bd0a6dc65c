"""Rational Krylov on the prebuilt solvers: no cancellation, and one basis for all functions of a vector.

Let L = M⁻¹A, let V be an M-orthonormal basis of the rational Krylov space of v, and H = VᵀAV, with the
Ritz pairs (θ_j, y_j). The approximation is ‖v‖ V f(H) e₁ (Güttel, GAMM-Mitteilungen 36, 2013). Its
error is estimated as the sum of `_truncation_errors` and `_rounding_errors`.
"""

from itertools import cycle, islice

import numpy as np

from ..._formula import Formula
from ..._log import logger
from ..._types import EPS, Array, Indices, Target
from ...approximation.grids import decades, sample_points, scan_points
from ...approximation.targets import Samples, evaluate, is_singular_at_zero, sample
from ...solvers.pencils.pencil import Pencil, indefinite
from ...solvers.shifted import ShiftedSolvers
from ...solvers.spectrum.bounds import Spectrum

MOST_KRYLOV_STEPS = 250
# Give up once this many steps have not halved the error estimate.
STALLED_KRYLOV_STEPS = 30


def rational_krylov(
    solvers: ShiftedSolvers, spectrum: Spectrum, functions: list[Target], vector: Array, rtol: float
) -> tuple[Array, Array]:
    """f(M⁻¹A) v for each function, and estimates of the errors in the sense of ``rtol``."""
    pencil = solvers.pencil
    space = _Space(pencil, spectrum)
    length = space.extend(vector)
    if length == 0:
        return np.zeros((len(functions), len(vector))), np.zeros(len(functions))
    points = sample_points(spectrum.interval, 200 + int(30 * decades(spectrum.interval)))
    targets = [sample(f, points) for f in functions]
    best: tuple[Array, Array] = np.zeros((len(functions), 1)), np.full(len(functions), np.inf)
    milestone, waited = np.inf, 0
    needs_scan = not all(isinstance(f, Formula) for f in functions)

    for pole in islice(cycle(_far_apart(solvers.shifts)), MOST_KRYLOV_STEPS):
        shift, last = solvers.shifts[pole], space.size - 1
        ritz_values, ritz_vectors = space.ritz_pairs()
        grew = space.extend(_new_direction(solvers, spectrum, space, pole, rtol)) > 0

        values = np.array([evaluate(f, ritz_values) for f in functions])
        norms = np.linalg.norm(values * ritz_vectors[0], axis=1)
        scales = np.maximum(norms, [max(t.floor, 1e-300) for t in targets])
        energies = space.energies[: last + 1, : last + 1]
        errors = (
            _rounding_errors(functions, ritz_values, values, ritz_vectors, energies, space.noise) / scales
        )
        if grew:
            ritz = ritz_values, values, ritz_vectors, space.energies, shift
            truncation = _truncation_errors(targets, *ritz) / scales
            if needs_scan and (errors + truncation).max() <= rtol:
                # A callable may have a feature between the points. If so, all later steps look there.
                fine = [sample(f, scan_points(spectrum.interval), True) for f in functions]
                truncation = _truncation_errors(fine, *ritz) / scales
                if (errors + truncation).max() > rtol:
                    targets = [_joined(*pair) for pair in zip(targets, fine, strict=True)]
                    best, needs_scan = (best[0], np.full(len(functions), np.inf)), False
            errors += truncation
        if errors.max() < best[1].max():
            best = (values * ritz_vectors[0]) @ ritz_vectors.T, errors
        milestone, waited = (errors.max(), 0) if errors.max() < milestone / 2 else (milestone, waited + 1)
        if errors.max() <= rtol / 2 or not grew or waited > STALLED_KRYLOV_STEPS:
            break
    coordinates, errors = best
    logger.info("rational Krylov: %d steps, estimated error %.1e", space.size - 1, errors.max())
    return length * coordinates @ space.vectors[: coordinates.shape[1]], errors


def _joined(coarse: Samples, fine: Samples) -> Samples:
    """The values of both, with the measure of error of the first."""
    points, values = np.append(coarse.points, fine.points), np.append(coarse.values, fine.values)
    return Samples(points, values, coarse.sizes, coarse.relative)


def _new_direction(
    solvers: ShiftedSolvers, spectrum: Spectrum, space: "_Space", pole: int, rtol: float
) -> Array:
    """What the space lacks of the resolvent of its last vector.

    Solving for that part alone keeps an inexact solve from swamping it, however small it is.
    """
    pencil, shift, identity = solvers.pencil, solvers.shifts[pole], np.eye(space.size)
    known = np.linalg.solve(space.energies + shift * identity, identity[-1])[None] @ space.vectors
    load = pencil.M(space.vectors[-1:] - shift * known) - pencil.A(known)
    guide = load / pencil.diagonal_M
    length = pencil.lumped_norms(guide)
    if length[0] == 0:
        return guide[0]
    least_size = length / (pencil.dot(guide, pencil.A(guide)) / length**2 + shift)
    tolerance = max(rtol / 20, 4 * EPS) * least_size
    return solvers.solve(np.array([pole]), load, np.zeros(1, int), tolerance, spectrum)[0][0]


class _Space:
    """An M-orthonormal basis, and the projection of A onto it."""

    def __init__(self, pencil: Pencil, spectrum: Spectrum) -> None:
        self._pencil, self._spectrum = pencil, spectrum
        self._storage = np.empty((32, len(pencil.diagonal_A)))
        self.energies = np.empty((0, 0))
        self.size, self.noise = 0, 8 * EPS * spectrum.upper

    @property
    def vectors(self) -> Array:
        return self._storage[: self.size]

    def extend(self, vector: Array) -> float:
        """Add the new part of a vector and return its length, which is 0 if there is none."""
        pencil, new = self._pencil, vector[None]
        before = pencil.lumped_norms(new)[0]
        for _ in range(2):
            new = self._spectrum.null.remove(new - pencil.gram(pencil.M(new), self.vectors) @ self.vectors)
        length = float(np.sqrt(pencil.dot(new, pencil.M(new))[0]))
        if length <= 4 * EPS * before or self.size + self._spectrum.null.dimension >= pencil.size:
            return 0.0
        if self.size == len(self._storage):
            self._storage = np.concatenate([self._storage, np.empty_like(self._storage)])
        self._storage[self.size] = new[0] / length
        self.size += 1
        self.energies = np.pad(self.energies, (0, 1))
        self.energies[-1] = self.energies[:, -1] = pencil.gram(pencil.A(self.vectors[-1:]), self.vectors)[0]
        return length

    def ritz_pairs(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self.energies)
        noise = self.noise
        if values[0] < -100 * noise:
            raise indefinite("x·Ax is negative for some x")
        # Functions such as exp(-sqrt(x)) would magnify the rounding error of a zero eigenvalue.
        return np.where(values > noise, values, 0) if self._spectrum.lower == 0 else values.clip(
            self._spectrum.lower
        ), vectors


def _truncation_errors(
    targets: list[Samples],
    ritz_values: Array,
    values: Array,
    ritz_vectors: Array,
    energies: Array,
    shift: float,
) -> Array:
    """Bounds that hold for any spectrum within the interval, so slow progress cannot pass for convergence.

    The residual L V - V H = r wᵀ has rank one. Expanding v in Ritz vectors gives the error

        f(L) v - V f(H) e₁ = ψ(L) r,    ψ(x) = Σ_j (w·y_j) (y_j·e₁) f[x, θ_j],

    where f[x, θ] = (f(x) - f(θ)) / (x - θ). Scale r to have the component 1 along the newest basis
    vector; then w is the last row of ``energies``, the projection H⁺ onto the enlarged space. That
    vector was made with the shift b, so u = (L + b)⁻¹ r lies in the enlarged space, with the coordinates
    s = (H⁺ + b)⁻¹ e_last. Hence ‖u‖ = ‖s‖ and (u, (L + b) u) = s_last, and the error is at most both

        ‖s‖ max |ψ(x)| (x + b)    and    √s_last max |ψ(x)| √(x + b).

    The maxima are taken over the sample points, and the solves are taken to be exact.
    """
    points = targets[0].points
    weights = (energies[-1, :-1] @ ritz_vectors) * ritz_vectors[0]
    smoothed = np.linalg.solve(energies + shift * np.eye(len(energies)), np.eye(len(energies))[-1])
    gaps = points[:, None] - ritz_values
    apart = (abs(gaps) > 1e-4 * ritz_values).all(axis=1)  # elsewhere the divided differences are mostly noise
    terms, x = weights / gaps[apart], points[apart]
    psi = abs(np.array([t.values[apart] for t in targets]) * terms.sum(axis=1) - values @ terms.T)
    in_mass_norm = np.linalg.norm(smoothed) * np.max(psi * (x + shift), axis=1, initial=0)
    in_energy_norm = np.sqrt(abs(smoothed[-1])) * np.max(psi * np.sqrt(x + shift), axis=1, initial=0)
    return np.minimum(in_mass_norm, in_energy_norm)


def _rounding_errors(
    functions: list[Target],
    ritz_values: Array,
    values: Array,
    ritz_vectors: Array,
    energies: Array,
    noise: float,
) -> Array:
    """What the results would change by if the Ritz values moved by their rounding errors.

    The entries of H carry errors of about ε max|H|, and by Weyl's inequality so do its eigenvalues.
    To first order, the result changes by f(θ_j + δ) - f(θ_j) along each Ritz vector. This estimate
    takes δ = 3 ε max|H|. The turning of the Ritz vectors lets ε max|f| into the result.

    Ritz values below ``noise`` were set to 0. A function with a branch point there needs that to be
    exact, and takes A to be singular. For any other, such as a long decay, they may lie up to ``noise``.
    """
    moved = np.where(ritz_values > 0, ritz_values + 3 * EPS * abs(energies).max(), noise)
    changes = np.array([evaluate(f, moved) for f in functions]) - values
    if not ritz_values.all():
        changes[np.ix_([is_singular_at_zero(f) for f in functions], ritz_values == 0)] = 0
    return np.linalg.norm(changes * ritz_vectors[0], axis=1) + EPS * abs(values).max(axis=1)


def _far_apart(shifts: Array) -> Indices:
    """An order in which every beginning covers the shifts' range evenly."""
    logs = np.log(shifts)
    order = [int(np.argsort(logs)[len(logs) // 2])]
    distances = abs(logs - logs[order[0]])
    while len(order) < len(shifts):
        distances[order] = -1
        order.append(int(np.argmax(distances)))
        distances = np.minimum(distances, abs(logs - logs[order[-1]]))
    return np.array(order)
