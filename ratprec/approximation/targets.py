"""Sampling a target function, and the measure of its error."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._formula import Formula
from .._types import Array, Numbers, Target
from . import limits

# Errors are measured against 1, or against this many times the amplitude of f if that is less.
AMPLITUDE_MARGIN = 10


class NotFinite(ValueError):
    """A function is NaN or infinite at a sample point."""


@dataclass(frozen=True)
class Samples:
    """A function's ``values`` at ``points``. Error means ``|difference| / sizes``."""

    points: Array
    values: Array
    sizes: Array
    relative: bool

    @property
    def floor(self) -> float:
        """The error of f(A) v is relative to the result, or to this times ‖v‖ if that is larger."""
        return 0.0 if self.relative else min(1.0, float(self.sizes[0]))

    def error(self, approximation: Array) -> float:
        return float(np.max(abs(approximation - self.values) / self.sizes))


@dataclass(frozen=True)
class Part:
    """The real or imaginary part of f on the real axis, continued analytically."""

    function: Target
    imaginary: bool

    @property
    def __name__(self) -> str:
        return name_of(self.function)

    def __call__(self, x: Array) -> Any:
        values = self.function(x)
        if not np.iscomplexobj(x):
            return np.imag(values) if self.imaginary else np.real(values)
        mirrored = np.conj(self.function(x.conj()))
        return (values - mirrored) / 2j if self.imaginary else (values + mirrored) / 2


@dataclass(frozen=True)
class Reflected:
    """``x -> f(-x)``."""

    function: Target

    @property
    def __name__(self) -> str:
        return f"{name_of(self.function)}(-x)"

    def __call__(self, x: Array) -> Any:
        return self.function(-x)


def name_of(f: Target) -> str:
    return str(getattr(f, "__name__", f))


def as_family(family: Any, name: str = "family") -> list[Target]:
    """A non-empty list of functions; one function counts as a list."""
    _checks.not_mapping(name, family)
    members = list(family) if isinstance(family, Iterable) and not isinstance(family, str) else [family]
    if not members:
        raise ValueError(f"{name} is empty; give at least one function")
    for f in members:
        if not callable(f):
            raise TypeError(f"{name} must consist of functions, such as functions.power(-0.5), not {f!r}")
    return members


def evaluate(f: Target, points: Array) -> Array:
    """The values of f, which may be infinite or NaN."""
    values = _call(f, points, "be vectorised")
    if values.dtype.kind == "c" and not values.imag[points > 0].any():  # a root of a negative number
        values = np.where(values.imag == 0, values.real, np.nan)
    if values.dtype.kind == "c":
        raise TypeError(f"the function {name_of(f)} must return real numbers, not {values.dtype}")
    return values.astype(float)


def evaluate_complex(f: Target, points: Numbers) -> Numbers:
    """The values off the real axis, where a matrix that is not Hermitian may have eigenvalues."""
    if not isinstance(f, Formula) and not points.imag.any():
        values = _call(f, points.real, "be vectorised")
        if np.isfinite(values).all():
            return values.astype(complex)
    return _call(f, points.astype(complex), "accept complex numbers, as A is not Hermitian").astype(complex)


def _call(f: Target, points: Any, duty: str) -> Any:
    if not callable(f):
        raise TypeError(f"f must be a function, such as functions.power(-0.5), not {f!r}")
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(f(points.copy()))
    except (TypeError, ValueError) as error:
        raise TypeError(f"the function {name_of(f)} must {duty}; on an array: {error}") from error
    if values.dtype.kind not in "biufc":
        raise TypeError(f"the function {name_of(f)} must return numbers, not {values.dtype}")
    if values.shape not in ((), points.shape):
        raise ValueError(f"the function {name_of(f)} must return one value per point, not {values.shape}")
    return np.broadcast_to(values, points.shape)


def is_complex_valued(f: Target) -> bool:
    try:
        return not isinstance(f, Formula) and np.iscomplexobj(_call(f, np.array([0.5, 1.0]), ""))
    except TypeError:  # these points may lie outside its domain
        return False


def is_defined_at(f: Target, x: float) -> bool:
    try:
        return bool(np.isfinite(_call(f, np.array([x]), "")[0]))
    except TypeError:
        return False


def is_singular_at_zero(f: Target) -> bool:
    """Whether f has a pole or a branch point there."""
    return not np.isfinite(evaluate(f, np.array([0.0, -1e-30]))).all()


def undefined_at(f: Target, eigenvalue: float) -> ValueError:
    """The error names the user's own function and eigenvalue, also where A was negated."""
    if isinstance(f, Formula) and f.is_exponential:  # it may stand for np.exp of -A
        return ValueError(f"{f} is not finite on the spectrum of A, as it overflows")
    while isinstance(f, Part | Reflected | limits.Continued):
        f, eigenvalue = f.function, 0.0 - eigenvalue if isinstance(f, Reflected) else eigenvalue
    return ValueError(
        f"{name_of(f)} is not defined, or not finite, on the spectrum of A, which has the eigenvalue "
        f"{eigenvalue:.6g}"
    )


def value_at_zero(f: Target) -> float:
    """f(0), or the limit if that is 0/0."""
    return float(evaluate(with_limit_at_zero(f), np.zeros(1))[0])


def with_limit_at_zero(f: Target) -> Target:
    """f, with a removable singularity at 0 removed."""
    try:
        if isinstance(f, Formula) or not np.isnan(evaluate(f, np.zeros(1))[0]):
            return f
        return limits.continued(f, evaluate(f, limits.POINTS))
    except TypeError:  # 0 may lie outside its domain
        return f


def sample(f: Target, points: Array, relative: bool | None = None) -> Samples:
    """Sample f at ascending points. Unless told, measure relatively wherever that makes sense."""
    values = evaluate(f, points)
    if not np.isfinite(values).all():
        where = points[~np.isfinite(values)][0]
        raise NotFinite(f"the function {name_of(f)} is not finite at x = {where:g}")
    if relative is None:
        relative = not (isinstance(f, Formula) and f.decays) and not _vanishes(points, values)
    sizes = abs(values) if relative else np.full_like(values, _absolute_size(f, points, values))
    return Samples(points, values, sizes, relative)


def error_floor(f: Target, points: Array) -> float:
    """`Samples.floor`, from those of the ascending points at which f is finite."""
    points = points[np.isfinite(evaluate(f, points))]
    return sample(f, points).floor if len(points) else 0.0


def _absolute_size(f: Target, points: Array, values: Array) -> float:
    """max(1, max|f|), unless f is small by its units, as 1e-12 exp(-x) is. Then 0 would pass for it.

    A function that is small only because it has died away shows its amplitude nearer to 0, or nearby.
    """
    largest = float(abs(values).max())
    if isinstance(f, Formula) or AMPLITUDE_MARGIN * largest >= 1:
        return max(1.0, largest)
    reach = 2 * abs(points).max() or 1.0
    around = np.append(np.linspace(2 * min(points[0], 0), reach, 4096), reach * np.geomspace(1e-16, 1, 1024))
    try:
        sizes = abs(_call(f.function if isinstance(f, Part) else f, around, ""))
    except TypeError:  # these points may lie outside its domain
        sizes = abs(values)
    amplitude = max(largest, float(np.max(sizes, where=np.isfinite(sizes), initial=0)))
    return min(1.0, AMPLITUDE_MARGIN * amplitude) if amplitude > 1e-100 else 1.0  # no unit is that small


def _vanishes(points: Array, values: Array) -> bool:
    """Whether f changes sign, touches zero, or dies away faster than any modest power."""
    if values.min() <= 0 <= values.max():
        return True
    if points[0] < 0:
        return bool(abs(values).min() < 1e-4 * abs(values).max())
    sizes, x = abs(values[points > 0]), points[points > 0]
    steep = abs(np.diff(np.log(sizes))) > 6 * np.diff(np.log(x))
    return bool(steep.any() and sizes.min() < 1e-4 * sizes.max())
