"""The paper's meshes of (-1, 1)², graded towards the boundary by newest-vertex bisection."""

import numpy as np
from skfem import MeshTri

from ratprec import _checks
from ratprec._memory import require_memory
from ratprec._types import Array, Indices, Mask
from ratprec.darcy_stokes.forms.simplex_geometry import measures

from .boxes import box
from .tagged import simplex_mesh


def graded_square(vertices: int) -> MeshTri:
    """A scikit-fem mesh with at least this many vertices (section 5.3 of Li and Li).

    From 32 cells a side, a triangle is bisected while its area exceeds ``6 log10(N) / N`` times
    its distance from the boundary.

    Parameters
    ----------
    vertices : int

    Returns
    -------
    skfem.MeshTri

    Raises
    ------
    ValueError
        If ``vertices`` is below 1, or the mesh would not fit in memory.

    See Also
    --------
    FractionalDiffusion : Its solutions have the boundary layers that this mesh resolves.

    Examples
    --------
    >>> from ratprec.problems import graded_square
    >>> graded_square(2000).p.shape[1] >= 2000
    True
    """
    vertices = _checks.integer("vertices", vertices)
    require_memory(f"a mesh of {vertices} vertices", 3e3 * min(vertices, 10**30))
    start = box(32, 2, -1, 1)
    points, corners = start.points, start.points[start.cells]
    # The first vertex is the newest: it faces the edge that is cut next.
    opposite = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=2)
    cells = np.take_along_axis(start.cells, (opposite.argmax(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    while (count := len(points)) < vertices:
        distances = 1 - abs(points[cells].mean(axis=1)).max(axis=1)
        marked = measures(points[cells]) > 6 * np.log10(count) / count * distances
        points, cells = _bisect(points, cells, marked)
    return simplex_mesh(points, cells)


def _bisect(points: Array, cells: Indices, marked: Mask) -> tuple[Array, Indices]:
    ends = np.sort(cells[:, [[1, 2], [2, 0], [0, 1]]], axis=2).astype(np.int64)
    keys, sides = np.unique(ends @ [len(points), 1], return_inverse=True)
    sides, cut = sides.reshape(-1, 3), np.zeros(len(keys), dtype=bool)
    while marked.any():  # no hanging nodes: a cell with any cut edge has its base cut too
        cut[sides[marked, 0]] = True
        marked = cut[sides].any(axis=1) & ~cut[sides[:, 0]]
    middles = np.where(cut, len(points) + np.cumsum(cut) - 1, -1)[sides]
    points = np.concatenate([points, points[np.array(np.divmod(keys[cut], len(points)))].mean(axis=0)])
    bases = middles[:, 0]
    for children_bases in (middles[bases >= 0][:, [2, 1]].T.ravel(), None):
        split = bases >= 0
        (a, b, c), new = cells[split].T, bases[split]
        cells = np.concatenate([cells[~split], np.column_stack([new, a, b]), np.column_stack([new, c, a])])
        if children_bases is not None:
            bases = np.concatenate([bases[~split], children_bases])
    return points, cells
