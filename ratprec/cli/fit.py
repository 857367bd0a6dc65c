"""``ratprec fit``."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import PartialFraction, select_poles
from ..approximation.targets import sample
from ..files.output import write_table
from . import options
from .report import figure, print_json, print_table, progress


@click.command()
@click.option("--interval", type=options.NUMBERS, default="1e-6,1", show_default=True, metavar="LOWER,UPPER")
@options.function_option
@click.option("--rtol", type=float, help="Use the fewest poles that reach this error.  [default: 1e-6]")
@click.option("--poles", "n", type=int, help="Use this many poles.")
@click.option(
    "-o", "--output", type=options.output_path(".csv"), help="Write the shifts and residues (.csv)."
)
@options.plot_option
@options.json_option
def command(
    interval: Any,
    functions: tuple[Any, ...],
    rtol: float | None,
    n: int | None,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Find shifts b, and for each function residues c, with f(x) ≈ Σ c / (x + b)."""
    with progress("choosing poles"):
        poles = select_poles(interval, functions, rtol=rtol, n=n)
    fits = {f: poles.fit(f) for f in functions}
    header = ["shift", *map(str, fits)]
    rows = sorted(np.column_stack([poles.shifts, *(fit.residues for fit in fits.values())]).tolist())
    if output is not None:
        write_table(output, (dict(zip(header, row, strict=True)) for row in rows))
    if plot is not None:
        _plot_errors(plot, fits)
    if as_json:
        described = [
            {"function": str(f), "residues": fit.residues, "error": fit.error, "relative": fit.relative}
            for f, fit in fits.items()
        ]
        print_json({"interval": poles.interval, "shifts": poles.shifts, "fits": described})
        return
    print_table(header, ([f"{value:.16e}" for value in row] for row in rows))
    for f, fit in fits.items():
        click.echo(
            f"{f}: {'relative' if fit.relative else 'absolute'} error {fit.error:.1e} with {len(poles)} poles"
        )


def _plot_errors(path: Path, fits: dict[Any, PartialFraction]) -> None:
    with figure(path, 7, 4) as picture:
        axes = picture.subplots()
        for f, fit in fits.items():
            exact = sample(f, np.geomspace(*fit.interval, 2000), fit.relative)
            axes.loglog(
                exact.points, abs(fit(exact.points) - exact.values) / exact.sizes + 1e-17, label=str(f)
            )
        axes.set(xlabel="x", ylabel="error")
        axes.legend()
