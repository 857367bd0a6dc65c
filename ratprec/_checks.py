"""Checks of scalar arguments, with messages that name the argument."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._errors import AccuracyError
from ._types import Array, Interval
from ._warnings import warn

SMALLEST_RTOL = 1e-14


def real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return float(value)


def nonnegative(name: str, value: Any) -> float:
    if real(name, value) < 0:
        raise ValueError(f"{name} must not be negative, not {value}")
    return float(value)


def integer(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most}, not {value}")
    return int(value)


def order(value: Any) -> float:
    """A fractional order s."""
    if not 0 < real("s", value) <= 1:
        raise ValueError(f"s must lie in (0, 1], not {value}")
    return float(value)


def tolerance(value: Any, name: str = "rtol") -> float:
    if not 0 < real(name, value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value}")
    if value < SMALLEST_RTOL:
        raise AccuracyError(f"{name}={value:g} is beyond double precision; ask for {SMALLEST_RTOL:g} or more")
    return float(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def not_mapping(name: str, value: Any) -> None:
    """Iterating over a dict gives its keys, and would drop its values unseen."""
    if isinstance(value, Mapping):
        raise TypeError(f"{name} must be a list, not a {type(value).__name__}; pass its keys or its values")


def no_effect(name: str, reason: str) -> None:
    """Warn of an argument that is not used."""
    warn(f"{name} has no effect, as {reason}")


def pair(name: str, value: Any) -> Interval:
    not_mapping(name, value)
    try:
        lower, upper = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair of numbers, not {value!r}") from None
    return real(name, lower), real(name, upper)


def interval(value: Any) -> Interval:
    lower, upper = pair("interval", value)
    if not 0 < lower < upper:
        raise ValueError(f"interval must satisfy 0 < lower < upper, not ({lower:g}, {upper:g})")
    return lower, upper


def positive_values(name: str, values: Any) -> Array:
    """A non-empty list of positive numbers; one number counts as a list."""
    not_mapping(name, values)
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not listed:
        raise ValueError(f"{name} is empty")
    return np.array([positive(name, value) for value in listed])
