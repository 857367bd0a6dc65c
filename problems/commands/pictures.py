"""Drawing flows. A three-dimensional mesh is cut through its middle."""

from typing import Any

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

from ratprec._types import Array

from ..darcy_stokes.solution import DarcyStokesSolution, at_vertices
from .field_pictures import draw_field, section


def draw_flow(axes: Any, solution: DarcyStokesSolution) -> None:
    points, cells, nodal = at_vertices(solution)
    draw_field(axes, points, cells, nodal["pressure"], "pressure")
    porous = cells[:, 0] >= len(solution.stokes.points)
    for part, colour in ((~porous, "white"), (porous, "orange")):
        corners, velocity = section(points, cells[part], nodal["velocity"][:, [0, -1]])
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
