"""``ratprec fractional``."""

import time
from pathlib import Path
from typing import Any

import click
import numpy as np

from ratprec import _checks
from ratprec._types import Array
from ratprec.cli import options
from ratprec.cli.report import print_json, print_table, progress

from ..fractional.problem import FractionalDiffusion
from ..meshes.expressions import Expression
from .mesh_options import diffusion_options, diffusion_problem, expression_option


@click.command()
@click.option(
    "--s", "orders", type=options.NUMBERS, default="0.25,0.5,0.75", show_default=True, help="The orders."
)
@expression_option("--source", None, "f.  [default: 1, or x less its mean where L is singular]")
@diffusion_options
@click.option("-o", "--output", type=options.output_path(".vtu"), help="Write the solutions (.vtu).")
@options.plot_option
@options.json_option
def command(
    orders: list[float],
    source: float | Expression | None,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Solve L^s u = f for every s, from one set of solves.

    The source, the coefficients and the boundary values are numbers or expressions in x, y and z.
    """
    orders, start = [_checks.order(s) for s in orders], time.perf_counter()
    problem = diffusion_problem(**arguments)
    with progress("solving"):
        solutions = problem.solve(orders, _default_source(problem) if source is None else source)
    seconds = time.perf_counter() - start
    runs = [
        {"s": s, "norm": problem.norm(u), "min": u.min(), "max": u.max()}
        for s, u in zip(orders, solutions, strict=True)
    ]
    if output is not None:
        problem.save(output, {f"u_s{s:.14g}": u for s, u in zip(orders, solutions, strict=True)})
    if plot is not None:
        from .field_pictures import plot_fields

        panels = [(f"s = {s:g}", u) for s, u in zip(orders, solutions, strict=True)]
        plot_fields(plot, problem.points, problem.cells, panels)
    unknowns, poles, solver = len(problem.free), len(problem.resolvents.shifts), problem.resolvents.solver
    if as_json:
        print_json({"unknowns": unknowns, "poles": poles, "solver": solver, "seconds": seconds, "runs": runs})
    else:
        click.echo(f"{unknowns} unknowns, {poles} poles, solver {solver}: {seconds:.2f} s")
        print_table(list(runs[0]), (list(run.values()) for run in runs))


def _default_source(problem: FractionalDiffusion) -> Array:
    """1, but x less its mean on each piece of the mesh where f must have zero mean."""
    x, pieces = problem.points[problem.free, 0], problem.nullspace
    weights = problem.M @ pieces
    means = x @ weights / weights.sum(axis=0)
    f = np.ones(len(problem.points))
    f[problem.free] = np.where(pieces.any(axis=1), x - pieces @ means, 1)
    return f
