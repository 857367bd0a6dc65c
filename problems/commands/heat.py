"""``ratprec heat``."""

import time
from pathlib import Path
from typing import Any

import click
import numpy as np

from ratprec import _checks
from ratprec._types import Array
from ratprec._warnings import warn
from ratprec.cli import options
from ratprec.cli.report import figure, print_json, print_table, progress

from ..meshes.expressions import Expression
from ..meshes.fields import values_at
from ..meshes.vtu import Series
from .mesh_options import diffusion_options, diffusion_problem, expression_option


@click.command()
@click.option("--s", type=float, default=0.5, show_default=True, help="The order.")
@click.option("--end", type=float, default=1.0, show_default=True, help="The final time.")
@expression_option("--initial", 0.0, "The initial value.")
@expression_option("--source", 1.0, "f, which does not change in time.")
@click.option("--scheme", type=click.Choice(["euler", "bdf2"]), default="euler", show_default=True)
@click.option("--step", type=float, help="A fixed step size.  [default: controlled]")
@click.option(
    "--tol", type=float, help="The L2 error of a controlled step.  [default: 1e-4 of the solution's size]"
)
@click.option(
    "--frames", type=click.IntRange(1, 10**5), default=10, show_default=True, help="Times to report."
)
@diffusion_options
@click.option(
    "-o", "--output", type=options.output_path(".pvd"), help="Write a time series for ParaView (.pvd)."
)
@options.plot_option
@options.json_option
def command(
    s: float,
    end: float,
    initial: float | Expression,
    source: float | Expression,
    scheme: str,
    step: float | None,
    tol: float | None,
    frames: int,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Integrate u' + L^s u = f, on solvers built once for all step sizes.

    The data, the coefficients and the boundary values are numbers or expressions in x, y and z.
    """
    if tol is not None and step is not None:
        warn("--tol has no effect on the fixed steps of --step")
    s, end, start = _checks.order(s), _checks.positive("--end", end), time.perf_counter()
    problem = diffusion_problem(**arguments)
    rows: list[dict[str, float]] = []
    series = None if output is None else Series(output)

    def record(t: float, u: Array) -> None:
        if output is not None and series is not None:
            name = f"{output.stem}_{len(rows):05}.vtu"
            problem.save(output.with_name(name), {"u": u})
            series.add(t, name)
        rows.append({"t": t, "norm": problem.norm(u), "min": u.min(), "max": u.max()})
        advance(t)

    with progress("stepping", end) as advance:
        times = np.linspace(0, end, frames + 1)
        run = problem.heat(
            s,
            (0, end),
            values_at("--initial", initial, problem.points.T),
            source=values_at("--source", source, problem.points.T),
            method=scheme,
            step=step,
            tol=tol,
            t_eval=times,
            callback=record,
        )
    seconds, unknowns = time.perf_counter() - start, len(problem.free)
    if plot is not None:
        from .field_pictures import draw_field, without_noise

        with figure(plot, 10, 3.8) as picture:
            left, right = picture.subplots(1, 2)
            left.semilogy(*run.steps.T, ".-", label="accepted")
            left.semilogy(*run.rejections.T, "x", label="rejected")
            left.set(xlabel="t", ylabel="step size")
            left.ticklabel_format(axis="x", scilimits=(-2, 4))
            left.legend()
            draw_field(right, problem.points, problem.cells, without_noise(run.y[:, -1]), f"u at t = {end:g}")
    if as_json:
        counts = {"accepted": run.accepted, "rejected": run.rejected}
        print_json({"unknowns": unknowns, "s": s, **counts, "seconds": seconds, "frames": rows})
    else:
        click.echo(
            f"{unknowns} unknowns, {run.accepted} steps accepted and {run.rejected} rejected: {seconds:.2f} s"
        )
        print_table(list(rows[0]), (list(row.values()) for row in rows))
