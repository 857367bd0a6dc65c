"""Data on a mesh: evaluating what users give, and writing it for ParaView."""

from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from ratprec._types import Array, Indices
from ratprec.files.output import FilePath, replacing


def values_at(name: str, data: Any, x: Array, vector: bool = False) -> Array:
    """A constant, or a function of points of shape (dim, n), at points of shape (dim, ...)."""
    dim, flat = len(x), np.array(x).reshape(len(x), -1)
    given = data(flat) if callable(data) else data
    try:
        if not vector:
            values = _spread(given, flat.shape[1])
        elif np.isscalar(given) and given == 0:
            values = np.zeros(flat.shape)
        else:
            values = np.array([_spread(component, flat.shape[1]) for component in given])
        values = values.reshape(x.shape if vector else x.shape[1:])
    except (TypeError, ValueError):
        expected = f"{dim} real components" if vector else "a real number"
        raise ValueError(
            f"{name} must be {expected}, or a function of x ({dim} rows) that gives such"
        ) from None
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has values that are NaN or infinite")
    return values


def _spread(values: Any, count: int) -> Array:
    return np.broadcast_to(values, count).astype(float, casting="same_kind")


def write_vtu(
    path: FilePath,
    points: Array,
    cells: Indices,
    point_data: dict[str, Any],
    cell_data: dict[str, Any] | None = None,
) -> None:
    mesh = meshio.Mesh(
        _in_space(points),
        [("triangle" if cells.shape[1] == 3 else "tetra", _oriented(points, cells))],
        point_data={name: _in_space(values) for name, values in point_data.items()},
        cell_data={name: [_in_space(values)] for name, values in (cell_data or {}).items()},
    )
    with replacing(path, [".vtu"]) as draft:
        meshio.write(draft, mesh)


def write_series(path: FilePath, files: dict[float, str]) -> None:
    """A .pvd file, which tells ParaView the time of each file."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for t, name in files.items():
        ElementTree.SubElement(collection, "DataSet", timestep=repr(t), file=name)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)


def _in_space(values: Array) -> Array:
    """VTK's points and vectors have three components."""
    return values if values.ndim == 1 else np.pad(values, ((0, 0), (0, 3 - values.shape[1])))


def _oriented(points: Array, cells: Indices) -> Indices:
    """ParaView's integrals count a cell of the other orientation as negative."""
    inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    return np.where(inverted[:, None], cells[:, [1, 0, *range(2, cells.shape[1])]], cells)
