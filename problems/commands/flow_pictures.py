"""Drawing one flow: its speed with streamlines, its pressure, and a close-up of a thin region."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox, BboxTransformTo

from ratprec._types import Array, Mask

from .flow_section import FlowSection, Pixels

# In inches: the room for a panel. A mesh that is more slender than MOST_ASPECT is stretched to fill it.
PANEL = np.array([6.0, 2.7])
MOST_ASPECT = 6
# A region is thin if it is narrower than this on the page, in inches. A close-up spans CLOSE_UP widths.
THIN, CLOSE_UP = 0.05, 4
# Speed vanishes at walls, so each region's slowest pixels, by percent, stay below the colour scale.
SLOWEST = 2
FEWEST_DECADES, MOST_DECADES = 1, 16
INTERFACE_COLOUR = "red"
TITLE = {"fontsize": 10, "pad": 9}


class FlowPicture:
    """The panels of one solution, on common colour scales."""

    def __init__(self, flow: FlowSection, title: str, pressure_title: str = "pressure") -> None:
        self._flow, self._pixels = flow, flow.pixels()
        self._title, self._pressure_title = title, pressure_title
        fitting = PANEL / flow.size
        is_slender = flow.size.max() > MOST_ASPECT * flow.size.min()
        self._scales = fitting if is_slender else np.full(2, fitting.min())  # inches for a unit of length
        regions = (~flow.is_porous, flow.is_porous)
        self._thin = next((part for part in regions if flow.thickness(part, self._scales) < THIN), None)
        self._speeds = _speed_scale(flow, self._pixels)

    @property
    def panels(self) -> int:
        return 2 if self._thin is None else 3

    @property
    def panel_size(self) -> Array:
        return self._flow.size * self._scales

    def draw(self, panels: Sequence[Any]) -> None:
        self._draw_overview(panels[0])
        if self._thin is not None:
            self._draw_close_up(panels[1], self._thin)
        self._draw_pressure(panels[-1])

    def _draw_overview(self, axes: Any) -> None:
        flow, pixels, thin = self._flow, self._pixels, self._thin
        hidden = np.zeros_like(pixels.is_porous)
        if thin is None:
            _draw_interface(axes, flow)
        else:
            # Pixels would miss the region, and the interface would cover it. Its cells are drawn bold.
            speeds = flow.speed[thin].max(axis=1)
            order = np.argsort(speeds)
            cells = PolyCollection(list(flow.corners[thin][order]), norm=self._speeds, zorder=4)
            cells.set(array=speeds[order].clip(min=self._speeds.vmin), edgecolor="face", linewidth=2)
            axes.add_collection(cells)
            hidden = pixels.is_porous == flow.is_porous[thin][0]
        self._draw_speed(axes, pixels, hidden)
        if not flow.speed.any():
            detail = "nothing moves"
        else:
            detail = "the interface is red" if thin is None else "thin region widened"
        axes.set_title(f"{self._title}: {detail}", **TITLE)
        self._frame(axes, pixels.extent, self._scales[1] / self._scales[0])

    def _draw_close_up(self, axes: Any, thin: Mask) -> None:
        flow = self._flow
        centres = flow.corners[thin].mean(axis=1)
        centre = centres[np.argmin(np.linalg.norm(centres - centres.mean(axis=0), axis=1))]
        reach = CLOSE_UP * flow.thickness(thin, np.ones(2)) / 2 * self.panel_size / self.panel_size.min()
        lower, upper = centre - reach, centre + reach
        pixels = flow.within(lower, upper).pixels()
        self._draw_speed(axes, pixels, np.zeros_like(pixels.is_porous))
        _draw_interface(axes, flow)
        axes.set_title("close-up: the interface is red", **TITLE)
        self._frame(axes, (lower[0], upper[0], lower[1], upper[1]), 1.0)

    def _draw_speed(self, axes: Any, pixels: Pixels, hidden: Mask) -> None:
        speed = pixels.speed.clip(min=self._speeds.vmin)
        is_cut = self._flow.speed.min() < self._speeds.vmin
        _draw_image(axes, speed, pixels, self._speeds, "viridis", "speed", "min" if is_cut else "neither")
        _draw_streamlines(axes, pixels, hidden)

    def _draw_pressure(self, axes: Any) -> None:
        low, high = self._flow.pressure.min(), self._flow.pressure.max()
        margin = 0 if low < high else abs(low) / 10 or 1
        scale = Normalize(low - margin, high + margin)
        _draw_image(axes, self._pixels.pressure, self._pixels, scale, "cividis", "pressure", "neither")
        _draw_interface(axes, self._flow)
        axes.set_title(self._pressure_title, **TITLE)
        self._frame(axes, self._pixels.extent, self._scales[1] / self._scales[0])

    def _frame(self, axes: Any, extent: Sequence[float], stretch: float) -> None:
        plane = self._flow.plane
        across, up = "x", "y" if plane is None else "z"
        if stretch > 1:
            up += f", stretched {stretch:.3g} times"
        elif stretch < 1:
            across += f", stretched {1 / stretch:.3g} times"
        if plane is not None:
            # The middle of a symmetric mesh is zero but for the mesher's rounding.
            across += f", in the plane y = {plane if abs(plane) > 1e-3 * self._flow.size.min() else 0:.3g}"
        axes.set(xlim=extent[:2], ylim=extent[2:], xlabel=across, ylabel=up, aspect=stretch)
        axes.locator_params(nbins=5)


def _speed_scale(flow: FlowSection, pixels: Pixels) -> Any:
    """Logarithmic, since the rock is often a million times slower than the fluid."""
    fastest = flow.speed.max()
    if not fastest:
        return Normalize(0, 1)
    moving = [pixels.speed[part & (pixels.speed > 0)] for part in (pixels.is_porous, ~pixels.is_porous)]
    slowest = min((np.percentile(speeds, SLOWEST) for speeds in moving if speeds.size), default=fastest)
    return LogNorm(np.clip(slowest, fastest / 10**MOST_DECADES, fastest / 10**FEWEST_DECADES), fastest)


def _draw_image(
    axes: Any, values: Array, pixels: Pixels, scale: Any, colours: str, label: str, arrows: str
) -> None:
    image = axes.imshow(values, colours, scale, extent=pixels.extent, origin="lower", interpolation="nearest")
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.03, 1)), label=label, extend=arrows)


def _draw_interface(axes: Any, flow: FlowSection) -> None:
    lines = LineCollection(
        list(flow.interface), colors=INTERFACE_COLOUR, linewidths=0.9, zorder=3, snap=False
    )
    axes.add_collection(lines)


def _draw_streamlines(axes: Any, pixels: Pixels, hidden: Mask) -> None:
    """White with a dark edge, which shows on every colour. Only the direction counts, however slow."""
    # Lines are traced in the unit square, so that stretching does not move their arrows.
    box = Bbox(np.reshape(pixels.extent, (2, 2)).T)
    directions, to_page = pixels.in_plane / box.size, BboxTransformTo(box) + axes.transData
    sizes = np.linalg.norm(directions, axis=2)
    moving = (sizes > 0) & ~hidden
    if not moving.any():
        return
    u, v = np.moveaxis(directions, 2, 0) / np.where(moving, sizes, np.nan)
    shares = (np.arange(len(sizes)) + 0.5) / len(sizes)
    style = {"color": "white", "linewidth": 0.7, "arrowsize": 0.6}
    lines = axes.streamplot(shares, shares, u, v, density=(0.6, 0.7), transform=to_page, **style).lines
    # The lines come in short pieces, whose edges would cut into their neighbours.
    edges = LineCollection(lines.get_segments(), colors="0.15", linewidths=1.5, zorder=1.5, transform=to_page)
    axes.add_collection(edges)
    for arrow in axes.patches:
        arrow.shrinkA = arrow.shrinkB = 0  # shrinking would turn a short arrow round
        arrow.set_path_effects([withStroke(linewidth=1.5, foreground="0.15")])
