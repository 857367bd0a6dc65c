"""Drawing vertex values. A solid is cut through its middle, and a surface is seen from outside."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ratprec._types import Array, Indices, Interval
from ratprec._warnings import warn
from ratprec.cli.report import figure
from ratprec.files.output import FilePath

from .raster import rasterise

MOST_PANELS, MOST_COLUMNS = 12, 4
# Directions from which a surface may be seen. The first is kept unless another shows much more.
VIEWS = np.array([[2, -3, 2], [3, 2, 2], [-3, -2, 2], [1, -1, 4]])
MUCH_MORE = 1.5
# A picture that is longer than this for its width would be a line, so it is stretched.
MOST_ELONGATION = 10
# A solution that varies by less than this share of its size shows mostly the error of its solves.
LEVEL = 1e-6


def plot_fields(path: FilePath, points: Array, cells: Indices, fields: Sequence[tuple[str, Array]]) -> None:
    """One panel for each title and its values, with a warning if there are too many."""
    shown = np.unique(np.linspace(0, len(fields) - 1, MOST_PANELS).round().astype(int))
    rows = -(-len(shown) // MOST_COLUMNS)
    columns = -(-len(shown) // rows)
    with figure(path, 4.4 * columns, 3.6 * rows) as picture:
        if len(shown) < len(fields):
            titles = "; ".join(fields[k][0] for k in shown)
            picture.suptitle(f"{len(shown)} of {len(fields)} fields")
            warn(f"the plot shows only {len(shown)} of {len(fields)} fields: {titles}")
        for panel, k in enumerate(shown, 1):
            title, values = fields[k]
            axes = picture.add_subplot(rows, columns, panel, title=title)
            draw_field(axes, points, cells, without_noise(values), "u")


def without_noise(values: Array) -> Array:
    is_level = np.ptp(values) <= LEVEL * abs(values).max()
    return np.full_like(values, values.mean()) if is_level else values


def draw_field(axes: Any, points: Array, cells: Indices, values: Array, label: str) -> None:
    """Values are interpolated to pixels and then coloured. Blended colours would not be on the colour bar."""
    if points.shape[1] == cells.shape[1] == 3:
        frame = _viewing_frame(points[cells])
        seen = (points @ frame.T)[cells]
        corners, heights, data = seen[..., :2], seen[..., 2], values[cells]
        _draw_directions(axes, frame)
    else:
        order = [0, 1] if points.shape[1] == 2 else _cutting_order(points)
        corners, columns = section(points[:, order], cells, values[:, None])
        if not len(corners):
            raise ValueError(
                "the plane through the middle misses the mesh; write a .vtu file in place of a plot"
            )
        data = columns[..., 0]
        heights = np.zeros(data.shape)
        if points.shape[1] == 2:
            axes.set(xlabel="x", ylabel="y")
        else:
            across, normal, up = ("xyz"[axis] for axis in order)
            axes.set(xlabel=f"{across}, in the plane {normal} = {_middle(points[:, order[1]])}", ylabel=up)
    image, extent = rasterise(corners, heights, data)
    (low, high), arrows = _colour_scale(data)
    colours = axes.imshow(image, extent=extent, origin="lower", interpolation="nearest", vmin=low, vmax=high)
    sides = np.ptp(corners, axis=(0, 1))
    if axes.axison and sides.max() > MOST_ELONGATION * sides.min():
        axes.set_aspect("auto")
    axes.locator_params(axis="x", nbins=3)  # map coordinates have long labels
    axes.figure.colorbar(colours, ax=axes, label=label, shrink=0.8, extend=arrows)
    axes.margins(0)  # for what is drawn on top


def _cutting_order(points: Array) -> list[int]:
    """The axes across the picture, normal to it and up it. A slab is cut along its broad side."""
    extents = np.ptp(points, axis=0)
    normal = int(np.argmin(extents)) if extents[1] > MUCH_MORE * extents.min() else 1
    across, up = (axis for axis in range(3) if axis != normal)
    return [across, normal, up]


def _middle(coordinates: Array) -> str:
    """To about a thousandth of their extent, however far they are from the origin."""
    decimals = 3 - int(np.ceil(np.log10(np.ptp(coordinates))))
    return f"{round(float(coordinates.min() + coordinates.max()) / 2, decimals) + 0.0:.12g}"


def _colour_scale(values: Array) -> tuple[Interval, str]:
    """The whole range, unless a singularity would take up most of it. An arrow marks an end that is cut."""
    least, greatest = values.min(), values.max()
    if least == greatest:
        margin = abs(least) / 10 or 1
        return (least - margin, least + margin), "neither"
    low, high = np.percentile(values, [0.2, 99.8])
    bulk = high - low
    below, above = (bool(0 < bulk < tail) for tail in (low - least, greatest - high))
    arrows = ("neither", "min", "max", "both")[below + 2 * above]
    return (low if below else least, high if above else greatest), arrows


def _viewing_frame(corners: Array) -> Array:
    """Unit vectors, as rows: to the right, upwards, and towards the viewer."""
    views = VIEWS / np.linalg.norm(VIEWS, axis=1, keepdims=True)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = abs(normals @ views.T).sum(axis=0)
    towards = views[np.argmax(areas) if areas.max() > MUCH_MORE * areas[0] else 0]
    right = np.cross([0, 0, 1], towards)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def _draw_directions(axes: Any, frame: Array) -> None:
    """The directions of x, y and z, beside the surface, in place of the axes."""
    axes.set_axis_off()
    triad = axes.inset_axes((-0.16, 0, 0.22, 0.22), xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")
    triad.set_axis_off()
    for name, direction in zip("xyz", frame[:2].T, strict=True):
        triad.plot([0, direction[0]], [0, direction[1]], color="black", linewidth=0.8)
        triad.text(*1.35 * direction, name, ha="center", va="center", fontsize=8)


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
