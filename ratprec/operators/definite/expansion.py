"""A function of the pencil, expanded on the prebuilt poles."""

from dataclasses import dataclass, replace

import numpy as np

from ..._errors import Singular
from ..._formula import Formula
from ..._types import Array, Interval, Target
from ...approximation import minimax
from ...approximation.fraction import PartialFraction
from ...approximation.grids import sample_points
from ...approximation.targets import Samples, evaluate, is_singular_at_zero, name_of, sample, value_at_zero
from ...solvers.spectrum.bounds import Spectrum
from ...solvers.spectrum.nullspace import NullSpace


@dataclass(frozen=True)
class Expansion:
    """``f(x) ≈ r(x)``, or ``x r(x)`` if ``lifted``; ``samples`` are of f itself."""

    function: Target
    fraction: PartialFraction
    lifted: bool
    samples: Samples


def sample_on_spectrum(f: Target, interval: Interval) -> Samples:
    if interval[0] == 0 and not np.isfinite(value_at_zero(f)):
        raise unbounded_at_zero(f)
    return sample(f, sample_points(interval, 100))


def value_on_null_space(f: Target, spectrum: Spectrum) -> float:
    return float(null_values([f], spectrum.null)[0])


def null_values(functions: list[Target], null: NullSpace) -> Array:
    """f(0), or 0 as in a pseudo-inverse if that is infinite and the user declared the null space."""
    values = np.array([value_at_zero(f) if null.dimension else 0.0 for f in functions])
    if not null.declared and not np.isfinite(values).all():
        raise unbounded_at_zero(functions[np.argmin(np.isfinite(values))])
    return np.where(np.isfinite(values), values, 0)


def grows(samples: Samples) -> bool:
    """Decaying terms reach a growing f only by cancelling; f(x) / x needs less of that, or none."""
    return (
        samples.relative
        and samples.points[0] > 0
        and abs(samples.values[-1]) > 1.001 * abs(samples.values[0])
    )


def divided_by_x(f: Target) -> Target:
    return lambda x: evaluate(f, x) / x


def expand(f: Target, shifts: Array, interval: Interval, enough: float) -> Expansion:
    """Fit the form that suits f, and the other one too if the first is not accurate ``enough``."""
    samples = sample_on_spectrum(f, interval)
    forms = [grows(samples)]
    if samples.relative and interval[0] > 0:
        forms.append(not forms[0])
    tried = []
    for lifted in forms:
        fraction = minimax.fit(divided_by_x(f) if lifted else f, shifts, interval, samples.relative or None)
        if fraction.error <= enough and not isinstance(f, Formula):
            fraction = minimax.scanned(fraction, divided_by_x(f) if lifted else f)
        if interval[0] == 0 and not is_singular_at_zero(f):
            fraction = replace(fraction, error=max(fraction.error, _error_near_zero(f, fraction, samples)))
        tried.append(Expansion(f, fraction, lifted, samples))
        if fraction.error <= enough:
            break
    return min(tried, key=lambda expansion: expansion.fraction.error)


def _error_near_zero(f: Target, fraction: PartialFraction, samples: Samples) -> float:
    """Between 0 and the next sample, where a very long decay takes place unseen by the fit."""
    points = samples.points[1] * np.geomspace(1e-30, 1, 61)
    values = evaluate(f, points)
    return float(np.max(abs(fraction(points) - values) / samples.sizes[0]))


def unbounded_at_zero(f: Target) -> Singular:
    return Singular(f"A is singular to working precision, and {name_of(f)} is unbounded at 0")
