"""Drawing fields. A three-dimensional mesh is cut through its middle."""

from itertools import combinations
from typing import Any

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

from ratprec._types import Array, Indices

from ..darcy_stokes.solution import DarcyStokesSolution


def draw_field(axes: Any, points: Array, cells: Indices, values: Array, label: str) -> None:
    corners, data = _section(points, cells, values[:, None])
    triangles = np.arange(3 * len(corners)).reshape(-1, 3)
    colours = axes.tripcolor(
        *corners.reshape(-1, 2).T, triangles, data.ravel(), shading="gouraud", rasterized=True
    )
    colours.set_clim(*np.percentile(data, [0.2, 99.8]))  # corner singularities would take up the scale
    axes.figure.colorbar(colours, ax=axes, label=label, shrink=0.8)
    axes.set(aspect="equal", xlabel="x", ylabel="y" if points.shape[1] == 2 else "z")
    axes.margins(0)


def draw_flow(axes: Any, solution: DarcyStokesSolution) -> None:
    points, cells, nodal = solution._at_vertices()
    draw_field(axes, points, cells, nodal["pressure"], "pressure")
    porous = cells[:, 0] >= len(solution.stokes.points)
    for part, colour in ((~porous, "white"), (porous, "orange")):
        corners, velocity = _section(points, cells[part], nodal["velocity"][:, [0, -1]])
        if len(corners) and abs(velocity).max() > 0:
            _draw_streamlines(axes, corners, velocity / abs(velocity).max(), colour)
    axes.set_title(f"μ = {solution.mu:g}, K = {solution.K:g}: free (white) and porous (orange) flow")


def draw_iterations(axes: Any, mus: list[float], Ks: list[float], labels: list[list[str]]) -> None:
    counts = np.array([[float(label) if label.isdecimal() else np.nan for label in row] for row in labels])
    axes.imshow(counts, cmap="Blues", vmin=0, vmax=2 * np.nanmax(counts, initial=1), aspect="auto")
    for (i, j), label in np.ndenumerate(np.array(labels) if counts.size <= 400 else []):
        axes.text(j, i, label, ha="center", va="center")
    axes.set_xticks(range(len(Ks)), [f"{K:.3g}" for K in Ks])
    axes.set_yticks(range(len(mus)), [f"{mu:.3g}" for mu in mus])
    axes.tick_params(labelsize=8)
    axes.set(xlabel="K", ylabel="μ", title="iterations")


def _draw_streamlines(axes: Any, corners: Array, velocity: Array, colour: str) -> None:
    points, centres = corners.reshape(-1, 2), corners.mean(axis=1)
    x, y = np.linspace(points.min(axis=0), points.max(axis=0), 200).T
    grid = np.stack(np.meshgrid(x, y), axis=-1)
    field = LinearNDInterpolator(points, velocity.reshape(-1, 2))(grid)
    distances, nearest = KDTree(centres).query(grid)
    field[distances > np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)[nearest]] = np.nan
    axes.streamplot(
        x, y, field[..., 0], field[..., 1], color=colour, density=0.6, linewidth=0.8, arrowsize=0.7
    )


def _section(points: Array, cells: Indices, values: Array) -> tuple[Array, Array]:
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
