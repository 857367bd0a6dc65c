"""Drawing vertex values. A three-dimensional mesh is cut through its middle."""

from itertools import combinations
from typing import Any

import numpy as np

from ratprec._types import Array, Indices


def draw_field(axes: Any, points: Array, cells: Indices, values: Array, label: str) -> None:
    corners, data = section(points, cells, values[:, None])
    triangles = np.arange(3 * len(corners)).reshape(-1, 3)
    colours = axes.tripcolor(
        *corners.reshape(-1, 2).T, triangles, data.ravel(), shading="gouraud", rasterized=True
    )
    colours.set_clim(*np.percentile(data, [0.2, 99.8]))  # corner singularities would take up the scale
    axes.figure.colorbar(colours, ax=axes, label=label, shrink=0.8)
    axes.set(aspect="equal", xlabel="x", ylabel="y" if points.shape[1] == 2 else "z")
    axes.margins(0)


def section(points: Array, cells: Indices, values: Array) -> tuple[Array, Array]:
    """The corners of plane triangles, and the values there."""
    if points.shape[1] == 2:
        return points[cells], values[cells]
    heights = points[:, 1] - points[:, 1].min() - 0.5001 * np.ptp(points[:, 1])
    data, above = np.column_stack([points[:, [0, 2]], values]), heights > 0
    cells = cells[above[cells].any(axis=1) & ~above[cells].all(axis=1)]
    edges = cells[:, list(combinations(range(4), 2))]
    crossing = above[edges[..., 0]] != above[edges[..., 1]]
    # A tetrahedron has three or four cut edges; in this order, 012 and 123 cover the cut.
    chosen = np.argsort(~crossing, axis=1, kind="stable")
    chosen[:, 3] = np.where(crossing.sum(axis=1) == 4, chosen[:, 3], chosen[:, 0])
    a, b = np.moveaxis(np.take_along_axis(edges, chosen[:, :4, None], axis=1), 2, 0)
    cuts = data[a] + (heights[a] / (heights[a] - heights[b]))[..., None] * (data[b] - data[a])
    triangles = np.concatenate([cuts[:, :3], cuts[:, 1:]])
    return triangles[..., :2], triangles[..., 2:]
