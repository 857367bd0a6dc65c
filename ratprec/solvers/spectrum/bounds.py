"""Safe bounds on the spectrum of (A, M)."""

from dataclasses import dataclass, replace

import numpy as np

from ..._errors import ConvergenceError
from ..._types import Array, Interval, Map
from ..krylov.cg import Stalled
from ..pencils.mass import mass_bounds, solve_mass
from ..pencils.pencil import Pencil, indefinite
from .nullspace import NullSpace
from .ritz_values import extreme_ritz_values, has_settled

# A Rayleigh quotient lies above the least eigenvalue; a settled one by much less than this factor.
SAFETY = 2.5
# Energies below this fraction of the energy in the diagonal of A are rounding errors.
ROUNDING = 2e-15
MOST_BOUNDING_STEPS = 2000


@dataclass(frozen=True)
class Spectrum:
    """Outside ``null``, the eigenvalues lie in ``[lower, upper]``; ``lower`` is 0 if A is singular there."""

    lower: float
    upper: float
    mass: Interval
    null: NullSpace

    @property
    def interval(self) -> Interval:
        return self.lower, self.upper


def probe_shift(pencil: Pencil) -> float:
    """A shift that makes a semidefinite A definite, but changes little else."""
    return max(1e-14, 4 * pencil.null_error) * pencil.gershgorin


def bound_above(pencil: Pencil, null: NullSpace) -> Spectrum:
    """The bounds that need no solver."""
    mass = mass_bounds(pencil)
    return Spectrum(0.0, 1.001 * pencil.gershgorin / mass[0], mass, null)


def bound_spectrum(pencil: Pencil, inverse: Map, null: NullSpace, claimed: Interval | None) -> Spectrum:
    """Bound the spectrum, given an approximate inverse of A. A ``claimed`` interval is checked, then used."""
    spectrum = bound_above(pencil, null)
    least = _least_eigenvalue(pencil, inverse, null, within=0.25)
    if least == 0 and not null.declared and not null.dimension:
        spectrum = replace(spectrum, null=NullSpace.of_constants(pencil))
        if spectrum.null.dimension:
            least = _least_eigenvalue(pencil, inverse, spectrum.null, within=0.25)
    spectrum = replace(spectrum, lower=min(least, spectrum.upper) / SAFETY)
    if claimed is None:
        return spectrum

    lower, upper = claimed
    missed = f"interval=({lower:g}, {upper:g}) misses the spectrum, which reaches"
    if lower > spectrum.lower:
        least = least and _least_eigenvalue(pencil, inverse, spectrum.null, within=1e-4)
        if least < lower * (1 - 1e-6):
            raise ValueError(f"{missed} down to {least:.6g} or below")
        lower = max(0.995 * lower, spectrum.lower)
    if upper < spectrum.upper:
        greatest = _greatest_eigenvalue(pencil)
        if greatest > upper * (1 + 1e-6):
            raise ValueError(f"{missed} up to {greatest:.6g} or above")
        upper = min(max(upper, 1.005 * greatest), spectrum.upper)
    return replace(spectrum, lower=lower, upper=upper)


def _least_eigenvalue(pencil: Pencil, inverse: Map, null: NullSpace, within: float) -> float:
    """LOBPCG on one vector. Returns 0 for a singular A."""
    if null.dimension >= pencil.size:
        return pencil.gershgorin
    # Noise reaches localised modes on every scale; the mean speeds up the usual, positive, mode.
    start = null.remove((pencil.noise() + 0.3) / np.sqrt(pencil.diagonal_M))
    search = null.remove(inverse(pencil.M(start)))
    # Rows: the iterate, the preconditioned residual and the last step; then their images under A and M.
    basis = np.zeros((3, 3, search.shape[1]))
    estimates: list[float] = []
    while len(estimates) < MOST_BOUNDING_STEPS:
        basis[0, 1], basis[1, 1], basis[2, 1] = search[0], pencil.A(search)[0], pencil.M(search)[0]
        value, weights = _lowest_ritz_pair(*(pencil.gram(basis[0], images) for images in basis[1:]))
        for iterates, searches, steps in basis:
            steps *= weights[2]
            steps += weights[1] * searches
            iterates *= weights[0]
            iterates += steps
        iterate = basis[0, :1]
        rounding = ROUNDING * pencil.dot(iterate, iterate * pencil.diagonal_A)[0]
        rounding = max(rounding, 1e-18 * pencil.gershgorin)  # the iterate may live on rows of zeros
        if value <= 1e4 * rounding:  # the updated images are too inexact to tell the sign
            basis[1, 0] = pencil.A(iterate)[0]
            value = float(pencil.dot(iterate, basis[1, :1])[0])
            if value < -50 * rounding:
                raise indefinite("x·Ax is negative for some x")
            if value <= rounding:
                return 0.0
        estimates.append(value)
        if has_settled(estimates, least_steps=5, within=within):
            return value
        search = null.remove(inverse(basis[1, :1] - value * basis[2, :1]))
    raise Stalled("the least eigenvalue did not settle, as multigrid suits A badly")


def _lowest_ritz_pair(energies: Array, masses: Array) -> tuple[float, Array]:
    if not np.isfinite(energies).all():
        raise ConvergenceError("the solver for A returned NaN or infinite values")
    scales = np.sqrt(np.divide(1, masses.diagonal(), out=np.zeros(3), where=masses.diagonal() > 0))
    values, vectors = np.linalg.eigh(masses * np.outer(scales, scales))
    independent = values > 1e-8
    orthonormal = scales[:, None] * vectors[:, independent] / np.sqrt(values[independent])
    values, vectors = np.linalg.eigh(orthonormal.T @ energies @ orthonormal)
    return float(values[0]), orthonormal @ vectors[:, 0]


def _greatest_eigenvalue(pencil: Pencil) -> float:
    return extreme_ritz_values(
        pencil.A,
        lambda residual: solve_mass(pencil, residual, rtol=1e-8),
        pencil.noise() * np.sqrt(pencil.diagonal_M),
        pencil.inner,
        lambda history: has_settled([pair[1] for pair in history], least_steps=40, within=3e-3),
    )[1]
