"""Sampling a target function, and the measure of its error."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._formula import Formula
from .._types import Array, Target


@dataclass(frozen=True)
class Samples:
    """A function's ``values`` at ``points``. Error means ``|difference| / sizes``."""

    points: Array
    values: Array
    sizes: Array
    relative: bool

    def error(self, approximation: Array) -> float:
        return float(np.max(abs(approximation - self.values) / self.sizes))


def name_of(f: Target) -> str:
    return str(getattr(f, "__name__", f))


def as_family(family: Any, name: str = "family") -> list[Target]:
    """A non-empty list of functions; one function counts as a list."""
    members = list(family) if isinstance(family, Iterable) and not isinstance(family, str) else [family]
    if not members:
        raise ValueError(f"{name} is empty; give at least one function")
    for f in members:
        if not callable(f):
            raise TypeError(f"{name} must consist of functions, such as functions.power(-0.5), not {f!r}")
    return members


def evaluate(f: Target, points: Array) -> Array:
    """The values of f, which may be infinite."""
    if not callable(f):
        raise TypeError(f"f must be a function, such as functions.power(-0.5), not {f!r}")
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(f(points.copy()))
    except (TypeError, ValueError) as error:
        raise TypeError(f"the function {name_of(f)} must be vectorised; on an array: {error}") from error
    if values.dtype.kind not in "biuf":
        raise TypeError(f"the function {name_of(f)} must return real numbers, not {values.dtype}")
    if values.shape not in ((), points.shape):
        raise ValueError(f"the function {name_of(f)} must return one value per point, not {values.shape}")
    return np.broadcast_to(values, points.shape).astype(float)


def value_at_zero(f: Target) -> float:
    return float(evaluate(f, np.zeros(1))[0])


def sample(f: Target, points: Array, relative: bool | None = None) -> Samples:
    """Sample f at ascending points. Unless told, measure relatively wherever that makes sense."""
    values = evaluate(f, points)
    if not np.isfinite(values).all():
        where = points[~np.isfinite(values)][0]
        raise ValueError(f"the function {name_of(f)} is not finite at x = {where:g}")
    if relative is None:
        relative = not (isinstance(f, Formula) and f.decays) and not _vanishes(points, values)
    sizes = abs(values) if relative else np.full_like(values, max(1.0, abs(values).max()))
    return Samples(points, values, sizes, relative)


def _vanishes(points: Array, values: Array) -> bool:
    """Whether f changes sign, touches zero, or dies away faster than any modest power."""
    if values.min() <= 0 <= values.max():
        return True
    sizes, x = abs(values[points > 0]), points[points > 0]
    steep = abs(np.diff(np.log(sizes))) > 6 * np.diff(np.log(x))
    return bool(steep.any() and sizes.min() < 1e-4 * sizes.max())
