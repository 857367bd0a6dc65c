"""Triangles and tetrahedra from other cells, with no new vertices and no hanging edges.

In 3D each quadrilateral face is cut through its lowest-numbered vertex, so the two cells that
share it agree. A cell is then the cone from its own lowest vertex over the faces that do not
touch that vertex. The faces that do touch it have it as their lowest too, so the cone cuts them
by the same rule. (This is known as a pulling triangulation.)
"""

import numpy as np

from ratprec._types import Array, Indices, Mask
from ratprec.darcy_stokes.forms.simplex_geometry import place, signed_sizes

# By dimension and number of corners. All face outwards, and they stand in Exodus's order of sides.
FACES: dict[tuple[int, int], list[list[int]]] = {
    (2, 3): [[0, 1], [1, 2], [2, 0]],
    (2, 4): [[0, 1], [1, 2], [2, 3], [3, 0]],
    (3, 4): [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    (3, 5): [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4], [0, 3, 2, 1]],
    (3, 6): [[0, 1, 4, 3], [1, 2, 5, 4], [0, 3, 5, 2], [0, 2, 1], [3, 4, 5]],
    (3, 8): [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [0, 4, 7, 3], [0, 3, 2, 1], [4, 5, 6, 7]],
}
NAMES = {(2, 4): "quadrilaterals", (3, 5): "pyramids", (3, 6): "prisms", (3, 8): "hexahedra"}
# The halves of a quadrilateral, for each of its diagonals.
HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])


def split_cells(points: Array, corners: Indices, dim: int) -> tuple[Indices, Indices]:
    """Simplices, and the row that each comes from. Short rows of ``corners`` end in -1."""
    if corners.shape[1] == dim + 1:
        return corners, np.arange(len(corners))
    counts = (corners >= 0).sum(axis=1)
    simplices, parents = [], []
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        cells = corners[rows, :count]
        if count > dim + 1:
            cells, owners = _halves(points, cells) if dim == 2 else _cones(points, cells)
            rows = rows[owners]
        simplices.append(cells)
        parents.append(rows)
    order = np.argsort(np.concatenate(parents), kind="stable")
    return np.concatenate(simplices)[order], np.concatenate(parents)[order]


def split_facets(corners: Indices) -> Indices:
    """Lines and triangles as they are, and quadrilaterals cut as the cells behind them are."""
    if corners.shape[1] < 4:
        return corners
    is_triangle = corners[:, 3] < 0
    halves = _cut_at_lowest(corners[~is_triangle]).reshape(-1, 3)
    return np.concatenate([corners[is_triangle, :3], halves[~has_repeats(halves)]])


def describe_split(corners: Indices, dim: int) -> str:
    """Such as "12 prisms and 3 hexahedra", or nothing."""
    counts = np.bincount((corners >= 0).sum(axis=1), minlength=9)
    return " and ".join(f"{counts[n]} {name}" for (d, n), name in NAMES.items() if d == dim and counts[n])


def has_repeats(simplices: Indices) -> Mask:
    """Some formats store a triangle as a quadrilateral with a corner twice. One half of that is empty."""
    return (np.diff(np.sort(simplices, axis=1), axis=1) == 0).any(axis=1)


def _halves(points: Array, quads: Indices) -> tuple[Indices, Indices]:
    """Cut along the diagonal whose worse triangle is the better, which also suits a dart."""
    x = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[quads]
    normals = np.cross(x[:, 2] - x[:, 0], x[:, 3] - x[:, 1])
    quality = np.empty((len(quads), 2, 2))
    for diagonal, half in np.ndindex(2, 2):
        a, b, c = (x[:, corner] for corner in HALVES[diagonal, half])
        # Area over squared edges, up to a factor for each cell. It is negative if the half is folded over.
        area = (np.cross(b - a, c - a) * normals).sum(axis=1)
        squares = ((b - a) ** 2 + (c - b) ** 2 + (a - c) ** 2).sum(axis=1)
        empty = has_repeats(quads[:, HALVES[diagonal, half]])
        quality[:, diagonal, half] = np.where(empty, np.inf, area / np.maximum(squares, np.finfo(float).tiny))
    worse = quality.min(axis=2)
    # The margin keeps rounding from choosing between the equal diagonals of a rectangle.
    second = worse[:, 1] > worse[:, 0] * (1 + 1e-6)
    best = worse[np.arange(len(quads)), second.astype(int)]
    _refuse(points, quads, (best <= 0) | np.isinf(best), 2)
    halves = np.where(second[:, None, None], quads[:, HALVES[1]], quads[:, HALVES[0]]).reshape(-1, 3)
    kept = np.flatnonzero(~has_repeats(halves))
    return halves[kept], kept // 2


def _cut_at_lowest(quads: Indices) -> Indices:
    odd = quads.argmin(axis=1) % 2 == 1
    return np.where(odd[:, None, None], quads[:, HALVES[1]], quads[:, HALVES[0]])


def _cones(points: Array, cells: Indices) -> tuple[Indices, Indices]:
    apexes = cells.min(axis=1)
    pieces, parents = [], []
    for face in FACES[3, cells.shape[1]]:
        rows = np.flatnonzero((cells[:, face] != apexes[:, None]).all(axis=1))
        bases = cells[rows][:, face]
        for triangles in _cut_at_lowest(bases).swapaxes(0, 1) if len(face) == 4 else [bases]:
            kept = ~has_repeats(triangles)
            pieces.append(np.column_stack([apexes[rows], triangles])[kept])
            parents.append(rows[kept])
    tetrahedra, owners = np.concatenate(pieces), np.concatenate(parents)
    # The pieces fill their cell without overlap if they all have one orientation.
    signs = np.sign(signed_sizes(points, tetrahedra)[0])
    count, agreeing = (np.bincount(owners, weights, len(cells)) for weights in (None, signs))
    _refuse(points, cells, (abs(agreeing) != count) | (count == 0), 3)
    return tetrahedra, owners


def _refuse(points: Array, cells: Indices, bad: Mask, dim: int) -> None:
    if bad.any():
        where = place(points[cells[np.argmax(bad)]].mean(axis=0))
        raise ValueError(
            f"{bad.sum()} of the mesh's {NAMES[dim, cells.shape[1]]} cannot be split, being flat or twisted, "
            f"the first near {where}; mesh it with {'triangles' if dim == 2 else 'tetrahedra'}"
        )
