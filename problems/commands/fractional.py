"""``ratprec fractional``."""

import time
from pathlib import Path
from typing import Any

import click

from ratprec import _checks
from ratprec.cli import options
from ratprec.cli.report import figure, print_json, print_table, progress

from .mesh_options import diffusion_options, diffusion_problem

MOST_PANELS = 4


@click.command()
@click.option(
    "--s", "orders", type=options.NUMBERS, default="0.25,0.5,0.75", show_default=True, help="The orders."
)
@click.option(
    "--source", type=float, help="The constant f.  [default: 1, or x less its mean if L is singular]"
)
@diffusion_options
@click.option("-o", "--output", type=options.output_path(".vtu"), help="Write the solutions (.vtu).")
@options.plot_option
@options.json_option
def command(
    orders: list[float],
    source: float | None,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Solve L^s u = f for every s, from one set of solves."""
    orders, start = [_checks.order(s) for s in orders], time.perf_counter()
    problem = diffusion_problem(**arguments)
    f: Any = 1.0 if source is None else source
    if source is None and arguments["neumann"] and not arguments["reaction"]:
        volumes = problem.M.sum(axis=0)
        f = problem.points[:, 0] - volumes @ problem.points[:, 0] / volumes.sum()
    with progress("solving"):
        solutions = problem.solve(orders, f)
    seconds = time.perf_counter() - start
    runs = [
        {"s": s, "norm": problem.norm(u), "min": u.min(), "max": u.max()}
        for s, u in zip(orders, solutions, strict=True)
    ]
    if output is not None:
        problem.save(output, {f"u_s{s:.14g}": u for s, u in zip(orders, solutions, strict=True)})
    if plot is not None:
        from .field_pictures import draw_field

        chosen = range(len(orders))[:: -(-len(orders) // MOST_PANELS)]
        with figure(plot, 4.4 * len(chosen), 3.6) as picture:
            for axes, k in zip(picture.subplots(1, len(chosen), squeeze=False)[0], chosen, strict=True):
                draw_field(axes, problem.points, problem.cells, solutions[k], "u")
                axes.set_title(f"s = {orders[k]:g}")
    unknowns, poles, solver = len(problem.free), len(problem.resolvents.shifts), problem.resolvents.solver
    if as_json:
        print_json({"unknowns": unknowns, "poles": poles, "solver": solver, "seconds": seconds, "runs": runs})
    else:
        click.echo(f"{unknowns} unknowns, {poles} poles, solver {solver}: {seconds:.2f} s")
        print_table(list(runs[0]), (list(run.values()) for run in runs))
