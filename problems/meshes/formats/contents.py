"""Cells, groups and arrays as a file lists them, before any check or split."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ratprec._types import Array, Indices

from ..tagged import Group

# The dimension and the number of corners. In every format the corners are a cell's first nodes.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
NO_NODE = -1


@dataclass
class Layer:
    """The cells of one dimension. A group's members are rows of ``corners``.

    Rows of cells with fewer corners than others end in ``NO_NODE``.
    """

    corners: Indices
    groups: list[Group] = field(default_factory=list)
    arrays: dict[str, Array] = field(default_factory=dict)
    higher_order: bool = False
    tag_trouble: str = ""


@dataclass
class Contents:
    points: Array
    layers: dict[int, Layer]  # by dimension; none is empty
    loose: bool = False  # whether the format may repeat a vertex for each face
    doubt: str = ""  # why the file may be incomplete, though it could be read


def from_arrays(points: ArrayLike, cells: ArrayLike) -> Contents:
    """A mesh without tags. Four corners make a tetrahedron in space, and a quadrilateral in the plane."""
    nodes, corners = np.asarray(points), np.asarray(cells)
    if nodes.ndim != 2 or nodes.shape[1] not in (2, 3) or nodes.dtype.kind not in "fiu":
        raise ValueError(
            "the points of a mesh need a row of 2 or 3 real coordinates each, "
            f"not shape {nodes.shape} and type {nodes.dtype}"
        )
    if (
        corners.ndim != 2
        or corners.shape[1] not in (3, 4)
        or corners.dtype.kind not in "iu"
        or not corners.size
    ):
        raise ValueError(
            "the cells of a mesh need a row of 3 or 4 vertex numbers each, "
            f"not shape {corners.shape} and type {corners.dtype}"
        )
    dim = min(nodes.shape[1], corners.shape[1] - 1)
    return Contents(nodes.astype(float), {dim: Layer(stacked([corners]))})


def shape_of(kind: str) -> str | None:
    """``triangle`` for meshio's ``triangle6`` and the like, and None for a shape that is not known."""
    name = re.sub(r"^vtk_lagrange_|\d+$", "", kind.lower())
    name = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(name, name)
    return name if name in SHAPES else None


def stacked(blocks: Sequence[Indices]) -> Indices:
    """Blocks of cells in one table."""
    if any(block.size and block.min() < 0 for block in blocks):
        raise ValueError("a cell refers to a node that does not exist")
    return _padded(blocks)


def _padded(blocks: Sequence[Indices]) -> Indices:
    table = np.full((sum(map(len, blocks)), max(block.shape[1] for block in blocks)), NO_NODE, dtype=np.int64)
    start = 0
    for block in blocks:
        table[start : start + len(block), : block.shape[1]] = block
        start += len(block)
    return table


def rows_by_value(values: Indices) -> dict[int, Indices]:
    """For each number, where it stands."""
    order = np.argsort(values, kind="stable")
    numbers, starts = np.unique(values[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(order, starts[1:]), strict=True)) if len(values) else {}


def add_facets(
    contents: Contents, dim: int, name: str | None, number: int | None, blocks: list[Indices]
) -> None:
    """A group of facets that the file gives as sides of cells, not as cells of their own."""
    count = sum(map(len, blocks))
    if not count:
        return
    new = stacked(blocks)
    layer = contents.layers.setdefault(dim, Layer(new[:0]))
    layer.groups.append(Group(name, number, len(layer.corners) + np.arange(count)))
    layer.corners = _padded([layer.corners, new])


def text_of(raw: bytes) -> str:
    """A name from a file that does not declare its encoding: UTF-8, or else that of Western Windows."""
    raw = raw.partition(b"\0")[0].strip()
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
