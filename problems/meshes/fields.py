"""Evaluating the data that users give on a mesh."""

from typing import Any

import numpy as np

from ratprec._types import Array
from ratprec.darcy_stokes.forms.simplex_geometry import place


def values_at(name: str, data: Any, x: Array, vector: bool = False) -> Array:
    """A constant, or a function of points of shape (dim, n), at points of shape (dim, ...)."""
    dim, flat = len(x), np.array(x).reshape(len(x), -1)
    given = data(flat) if callable(data) else data
    if vector and isinstance(given, list | tuple):  # each component may be a function of its own
        given = [component(flat) if callable(component) else component for component in given]
        if len(given) == 1 and np.isscalar(given[0]):
            given = given[0]
    try:
        if not vector:
            values = _spread(given, flat.shape[1])
        elif np.isscalar(given) and given == 0:
            values = np.zeros(flat.shape)
        else:
            values = np.array([_spread(component, flat.shape[1]) for component in given])
        values = values.reshape(x.shape if vector else x.shape[1:])
    except (TypeError, ValueError):
        if not vector and isinstance(given, np.ndarray) and given.shape not in ((), flat.shape[1:]):
            raise ValueError(
                f"{name} must be a real number, or one for each of {flat.shape[1]} points, "
                f"not an array of shape {given.shape}"
            ) from None
        expected = f"{dim} real components" if vector else "a real number"
        raise ValueError(
            f"{name} must be {expected}, or a function of x ({dim} rows) that gives such"
        ) from None
    if not np.isfinite(values).all():
        first = np.argmin(np.isfinite(values).reshape(-1, flat.shape[1]).all(axis=0))
        raise ValueError(f"{name} has values that are NaN or infinite, the first at {place(flat[:, first])}")
    return values


def _spread(values: Any, count: int) -> Array:
    return np.broadcast_to(values, count).astype(float, casting="same_kind")
