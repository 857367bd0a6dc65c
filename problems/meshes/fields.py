"""Data on a mesh: evaluating what users give, and writing it for ParaView."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import meshio
import numpy as np

from ratprec._types import Array, Indices
from ratprec.darcy_stokes.forms.simplex_geometry import place, signed_sizes
from ratprec.files.output import FilePath, replacing

SERIES_START = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
SERIES_END = b"</Collection>\n</VTKFile>\n"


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


def write_vtu(
    path: FilePath,
    points: Array,
    cells: Indices,
    point_data: Mapping[str, Any],
    cell_data: Mapping[str, Any] | None = None,
) -> None:
    """Write scalars (n,), vectors (n, dim) and tensors (n, dim, dim) on a mesh or a surface."""
    # meshio copies names into the XML as they are, in the encoding of the locale.
    mesh = meshio.Mesh(
        in_space(points),
        [("triangle" if cells.shape[1] == 3 else "tetra", oriented(points, cells))],
        point_data={as_attribute(name): in_space(values) for name, values in point_data.items()},
        cell_data={as_attribute(name): [in_space(values)] for name, values in (cell_data or {}).items()},
    )
    with replacing(path, [".vtu"]) as draft:
        meshio.vtu.write(draft, mesh)


class Series:
    """A .pvd file, which tells ParaView the time of each file, and grows by a line for each frame."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self._end: int | None = None  # where the closing tags begin

    def add(self, t: float, file: str) -> None:
        """List one more file. The first call replaces any older series."""
        line = _frame(t, file)
        if self._end is None:
            write_series(self.path, {t: file})
            self._end = len(SERIES_START)
        else:
            with self.path.open("r+b", buffering=0) as stream:
                # Blanks after the closing tags are valid XML. They claim the space first, so that
                # a full disk cannot cut short the one write that moves those tags.
                stream.seek(self._end + len(SERIES_END))
                if stream.write(b" " * len(line)) != len(line):
                    raise ValueError(f"cannot write {self.path}: there is no space left")
                stream.seek(self._end)
                stream.write(line + SERIES_END)
        self._end += len(line)


def write_series(path: FilePath, files: Mapping[float, str]) -> None:
    """A whole .pvd file at once."""
    with replacing(path) as draft:
        draft.write_bytes(b"".join([SERIES_START, *map(_frame, files, files.values()), SERIES_END]))


def _frame(t: float, file: str) -> bytes:
    return f'<DataSet timestep="{float(t)!r}" file="{as_attribute(file)}"/>\n'.encode()


def as_attribute(name: str) -> str:
    """The name in ASCII, fit to stand between double quotes in XML."""
    if not isinstance(name, str):
        raise TypeError(f"a field's name must be a string, not {type(name).__name__}")
    if not name or re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", name):
        raise ValueError(f"the name {name!r} is empty or has a control character, which VTK cannot store")
    escaped = escape(name, {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"})
    return escaped.encode("ascii", "xmlcharrefreplace").decode()


def in_space(values: Array) -> Array:
    """VTK's points and vectors have three components, and its tensors nine, row by row."""
    values = np.asarray(values)
    if values.dtype == bool:
        values = values.astype(np.uint8)
    if values.ndim == 1:
        return values
    padding = [(0, 0), *((0, max(3 - size, 0)) for size in values.shape[1:])]
    return np.pad(values, padding).reshape(len(values), -1)


def oriented(points: Array, cells: Indices) -> Indices:
    """ParaView's integrals count a cell of the other orientation as negative. Surfaces stay as they are."""
    inverted = signed_sizes(points, cells)[0] < 0
    return np.where(inverted[:, None], cells[:, [1, 0, *range(2, cells.shape[1])]], cells)
