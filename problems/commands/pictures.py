"""The picture of a Darcy–Stokes sweep: fluxes and iterations on the left, and one flow on the right."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ratprec.cli.report import figure
from ratprec.files.output import FilePath

from ..darcy_stokes.solution import DarcyStokesSolution
from .flow_pictures import FlowPicture
from .flow_section import FlowSection
from .sweep_report import Run, Sweep, steps_label

# In inches: the width of the curves, the room for a flow panel's labels, and the least size of a figure.
CURVES_WIDTH = 4.8
MARGINS = np.array([2.8, 0.8])
LEAST_WIDTH, LEAST_HEIGHT = 5.0, 5.6
MOST_MARKERS, MOST_TICKS = 30, 9
SYMBOLS = {"mu": "μ", "K": "K"}


def plot_sweep(
    path: FilePath,
    sweep: Sweep,
    shown: DarcyStokesSolution | None,
    gravity: Sequence[float] | None = None,
) -> None:
    """A single point gets only its flow. If no point converged, only the iterations are drawn."""
    if shown is None:
        with figure(path, CURVES_WIDTH, LEAST_HEIGHT / 2) as picture:
            draw_iteration_map(picture.subplots(), sweep)
        return
    flow = FlowPicture(
        FlowSection.of(shown, gravity),
        f"μ = {shown.mu:.4g}, K = {shown.K:.4g}",
        "pressure" if gravity is None else "pressure less its hydrostatic part",
    )
    width, height = np.maximum(flow.panel_size + MARGINS, [LEAST_WIDTH, 0])
    if len(sweep.runs) == 1:
        is_wide = flow.panel_size[0] > 1.5 * flow.panel_size[1]
        rows, columns = (flow.panels, 1) if is_wide else (1, flow.panels)
        with figure(path, columns * width, rows * height) as picture:
            flow.draw(picture.subplots(rows, columns))
        return
    with figure(path, CURVES_WIDTH + width, max(flow.panels * height, LEAST_HEIGHT)) as picture:
        left, right = picture.subfigures(1, 2, width_ratios=[CURVES_WIDTH, width])
        flow.draw(right.subplots(flow.panels))
        upper, lower = left.subplots(2, height_ratios=[2.2, 1])
        swept, fixed = ("K", "mu") if len(sweep.Ks) > 1 else ("mu", "K")
        runs = sorted(
            (run for run in sweep.runs if run[fixed] == getattr(shown, fixed)), key=lambda run: run[swept]
        )
        draw_fluxes(upper, swept, runs, sweep.fluxes)
        upper.set_title(f"fluxes for {SYMBOLS[fixed]} = {getattr(shown, fixed):.4g}")
        if len(runs) == len(sweep.runs):
            draw_iterations(lower, swept, runs)
        else:
            draw_iteration_map(lower, sweep)


def draw_fluxes(axes: Any, swept: str, runs: list[Run], names: list[str]) -> None:
    """Sizes on logarithmic axes. A flux that changes sign goes on as a second, dashed curve."""
    x, marker = [run[swept] for run in runs], "o" if len(runs) <= MOST_MARKERS else ""
    for number, name in enumerate(names):
        fluxes = np.array([run[name] if run["converged"] else np.nan for run in runs])
        # Fluxes are often equal, so each curve is thinner than the one that it may cover.
        width = 1 + 3.5 * (1 - (number + 1) / len(names))
        style = {"color": f"C{number}", "linewidth": width, "marker": marker, "markersize": 2 + 1.5 * width}
        for sign, line, label in zip((1, -1), ("-", "--"), _directions(name), strict=True):
            if (sign * fluxes > 0).any():
                axes.plot(x, np.where(sign * fluxes > 0, abs(fluxes), np.nan), line, label=label, **style)
    axes.set(xscale="log", xlabel=SYMBOLS[swept], ylabel="volume in unit time")
    if axes.lines:
        axes.set_yscale("log")
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, frameon=False)
    else:
        axes.set(xlim=(x[0], x[-1]), yticks=[])
        axes.text(0.5, 0.5, "all fluxes are 0", ha="center", transform=axes.transAxes)


def _directions(name: str) -> tuple[str, str]:
    """What a positive flux means, and what a negative one."""
    if name == "interface_flux":
        return "into the porous region, net", "out of the porous region, net"
    if name == "exchange_flux":
        return "exchange", "exchange"
    tag = name.removeprefix("flux_").replace("$", r"\$")
    return f"out through {tag}", f"in through {tag}"


def draw_iterations(axes: Any, swept: str, runs: list[Run]) -> None:
    kinds = {
        "solved": ("C0o", [run for run in runs if run["converged"] and not run["predicted"]]),
        "predicted": ("C2.", [run for run in runs if run["converged"] and run["predicted"]]),
        "failed": ("C3x", [run for run in runs if not run["converged"]]),
    }
    for label, (style, chosen) in kinds.items():
        if chosen:
            x, steps = ([run[name] for run in chosen] for name in (swept, "iterations"))
            axes.plot(x, steps, style, label=label, clip_on=False)
    most = max(run["iterations"] for run in runs)
    axes.set(xscale="log", xlabel=SYMBOLS[swept], ylabel="iterations", ylim=(0, 1.4 * most + 1))
    if len(kinds["solved"][1]) < len(runs):
        axes.legend(fontsize=8, ncols=3, loc="upper center")


def draw_iteration_map(axes: Any, sweep: Sweep) -> None:
    """With a label in each cell if they fit, and otherwise with a colour bar. Failed points are red."""
    grid = sweep.by_mu
    counts = np.array([[run["iterations"] if run["converged"] else np.nan for run in row] for row in grid])
    has_labels = len(sweep.Ks) <= 13 and len(sweep.mus) <= 8
    most = np.nanmax(counts, initial=1) * (2 if has_labels else 1)
    image = axes.imshow(counts, cmap="Blues", vmin=0, vmax=most, aspect="auto", interpolation="nearest")
    axes.set(xlabel="K", ylabel="μ", title="iterations", facecolor="lightcoral")
    if has_labels:
        for i, j in np.ndindex(counts.shape):
            axes.text(j, i, steps_label(grid[i][j]), ha="center", va="center", fontsize=7)
        if any(run["predicted"] for run in sweep.runs):
            axes.set_title("iterations (* predicted)")
    else:
        axes.figure.colorbar(image, ax=axes)
    for axis, values in ((axes.xaxis, sweep.Ks), (axes.yaxis, sweep.mus)):
        ticks = range(0, len(values), -(-len(values) // MOST_TICKS))
        axis.set_ticks(ticks, [f"{values[k]:.2g}" for k in ticks], fontsize=7)
