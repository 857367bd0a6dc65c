"""``ratprec field``."""

import time
from pathlib import Path
from typing import Any

import click
import numpy as np

from ratprec._types import Array
from ratprec.cli import options
from ratprec.cli.report import print_json, print_table, progress
from ratprec.darcy_stokes.forms.simplex_geometry import measures

from ..random_fields.matern import SAMPLING_RTOL, MaternField, checked_parameters
from ..random_fields.smoothing import SOLVERS
from .mesh_options import mesh_arguments, mesh_options, tag_options, warn_of_unused_tags


@click.command()
@click.option(
    "--nu", "nus", type=options.NUMBERS, default="1", show_default=True, help="The smoothness, or several."
)
@click.option(
    "--range",
    "length",
    type=float,
    help="Where the correlation has fallen to about 0.14.  [default: a quarter of the mesh's longest side]",
)
@click.option("--sigma", type=float, default=1.0, show_default=True, help="The standard deviation.")
@click.option("--samples", type=click.IntRange(1), default=1, show_default=True, help="Fields for each nu.")
@click.option("--seed", type=click.IntRange(0), help="Of the white noise.  [default: a new one, printed]")
@mesh_options("128, or 32 in 3D")
@tag_options
@click.option("--dirichlet", metavar="TAG", multiple=True, help="Where u = 0.  [default: nowhere]")
@options.rtol_option(SAMPLING_RTOL, "The error of each sample.")
@click.option("--solver", type=click.Choice(SOLVERS), default="amg", show_default=True)
@click.option("-o", "--output", type=options.output_path(".vtu"), help="Write the samples (.vtu).")
@options.plot_option
@options.json_option
def command(
    nus: list[float],
    length: float | None,
    sigma: float,
    samples: int,
    seed: int | None,
    mesh: str | None,
    cells: int | None,
    dim: int | None,
    output: Path | None,
    plot: Path | None,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Sample Gaussian random fields of Matern covariance. Every nu gets the same white noise."""
    for nu in nus:
        checked_parameters(nu, 1.0 if length is None else length, sigma)
    warn_of_unused_tags(arguments["dirichlet"], arguments["facets"], arguments["boundaries"])
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
    start = time.perf_counter()
    with progress("sampling", len(nus)) as advance:
        field = MaternField(**mesh_arguments(mesh, cells, dim, (128, 32)), **arguments)
        length = float(np.ptp(field.points, axis=0).max() / 4) if length is None else length
        drawn = []
        for nu in nus:
            drawn.append((nu, field.sample(nu, length, sigma, size=samples, rng=seed)))
            advance(len(drawn))
    seconds = time.perf_counter() - start
    runs = [{"nu": nu, **_statistics(field, block)} for nu, block in drawn]
    each = [(nu, k, u) for nu, block in drawn for k, u in enumerate(block)]
    if output is not None:
        digits = len(str(samples - 1))
        field.save(output, {f"u_nu{nu:.14g}_{k:0{digits}}": u for nu, k, u in each})
    if plot is not None:
        from .field_pictures import plot_fields

        plot_fields(plot, field.points, field.cells, [(f"nu = {nu:g}, sample {k}", u) for nu, k, u in each])
    vertices = len(field.points)
    if as_json:
        settings = {"range": length, "sigma": sigma, "samples": samples, "seed": seed}
        print_json({"vertices": vertices, **settings, "seconds": seconds, "runs": runs})
    else:
        click.echo(
            f"{vertices} vertices, range {length:g}, {samples} sample(s), seed {seed}: {seconds:.2f} s"
        )
        print_table(list(runs[0]), (list(run.values()) for run in runs))


def _statistics(field: MaternField, samples: Array) -> dict[str, float]:
    """Over all samples and the whole mesh, with each vertex weighted by the cells around it."""
    sizes = np.repeat(measures(field.points[field.cells]), field.cells.shape[1])
    weights = np.bincount(field.cells.ravel(), sizes) / sizes.sum()
    mean, square = (float(np.mean(values @ weights)) for values in (samples, samples**2))
    return {"mean": mean, "rms": square**0.5, "min": samples.min(), "max": samples.max()}
