"""The tables of a Darcy–Stokes sweep."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click

from ratprec.cli.report import print_table

Run = dict[str, Any]
# How the columns of --probe and its like begin, and those of --check-mesh.
READINGS, MESH_ERROR = ("probe_", "force_", "pressure_", "through_"), "mesh_error_"
# From about this Reynolds number on, even the flow in a straight channel may be turbulent.
TURBULENT = 1000


@dataclass(frozen=True)
class Sweep:
    """``runs`` are the solutions' summaries: for each K in turn, each mu."""

    mus: list[float]
    Ks: list[float]
    runs: list[Run]

    @property
    def by_mu(self) -> list[list[Run]]:
        return [self.runs[first :: len(self.mus)] for first in range(len(self.mus))]

    @property
    def fluxes(self) -> list[str]:
        boundaries = [name for name in self.runs[0] if name.startswith("flux_")]
        return ["interface_flux", "exchange_flux", *boundaries]


def steps_label(run: Run) -> str:
    return f"{run['iterations']}{'*' if run['predicted'] else ''}" if run["converged"] else "failed"


def print_sweep(sweep: Sweep) -> None:
    """One row for each point. With one viscosity, the steps fit in beside the fluxes."""
    one_mu = len(sweep.mus) == 1
    keys = ["K"] if one_mu else ["mu", "K"]
    click.echo("Fluxes: into the porous region, net and gross, and out of each boundary")
    if one_mu:
        click.echo(f"mu = {sweep.mus[0]:g}")
    boundaries = [name.removeprefix("flux_") for name in sweep.fluxes[2:]]
    fluxes = zip(_rows(sweep, keys, sweep.fluxes), sweep.runs, strict=True)
    rows = (row + [steps_label(run)] * one_mu for row, run in fluxes)
    print_table([*keys, "interface", "exchange", *boundaries, *["steps"] * one_mu], rows, keys=len(keys))
    if not one_mu:
        click.echo("\nIterations")
        _print_steps(sweep)
    if readings := [name for name in sweep.runs[0] if name.startswith(READINGS)]:
        click.echo("\nReadings")
        print_table([*keys, *readings], _rows(sweep, keys, readings), keys=len(keys))
    if MESH_ERROR + sweep.fluxes[0] in sweep.runs[0]:
        click.echo("\nRelative change of each flux when the mesh is refined once")
        changes = _rows(sweep, keys, [MESH_ERROR + name for name in sweep.fluxes], "{:.2%}".format)
        print_table([*keys, "interface", "exchange", *boundaries], changes, keys=len(keys))
    click.echo()
    _print_checks(sweep.runs)


def _rows(
    sweep: Sweep, keys: list[str], names: list[str], shown: Callable[[float], Any] = float
) -> list[list[Any]]:
    """A point that failed has dashes."""
    return [
        [run[name] for name in keys]
        + [shown(run[name]) if run["converged"] and not math.isnan(run[name]) else "-" for name in names]
        for run in sweep.runs
    ]


def _print_steps(sweep: Sweep) -> None:
    """The longer list runs down the page."""
    labels = [[steps_label(run) for run in row] for row in sweep.by_mu]
    if len(sweep.Ks) > len(sweep.mus):
        rows = zip(sweep.Ks, *labels, strict=True)
        print_table(["K \\ mu", *(f"{mu:g}" for mu in sweep.mus)], rows)
    else:
        header = ["mu \\ K", *(f"{K:g}" for K in sweep.Ks)]
        print_table(header, ([mu, *row] for mu, row in zip(sweep.mus, labels, strict=True)))


def _print_checks(runs: list[Run]) -> None:
    good = [run for run in runs if run["converged"]]
    if predicted := sum(run["predicted"] for run in good):
        click.echo(f"* predicted from other points, and checked: {predicted} of {len(runs)}")
    if len(good) < len(runs):
        click.echo(f"failed: {len(runs) - len(good)} of {len(runs)}")
    if good:
        error, balance = (max(run[name] for run in good) for name in ("error", "mass_balance"))
        errors = (
            "error not estimated"
            if math.isnan(error)
            else f"worst error {_small(error)} (the solver's, not the mesh's)"
        )
        among = ",\nof the points that converged" if len(good) < len(runs) else ""
        click.echo(f"{errors}, mass balance {_small(balance)}{among}")


def print_model_checks(
    total_source: float | None, reynolds_per_density: float, density: float | None
) -> None:
    """``reynolds_per_density`` is that of the sweep's fastest point, and 0 if nothing moves."""
    if total_source is not None:
        click.echo(f"sources and wells add {total_source:.4g} in unit time")
    if reynolds_per_density and density:
        reynolds = density * reynolds_per_density
        caution = "; a real flow may be turbulent, unlike the model's" if reynolds > TURBULENT else ""
        click.echo(f"largest Reynolds number {reynolds:.3g}{caution}")
    elif reynolds_per_density:
        limit = 1 / reynolds_per_density
        click.echo(f"the Reynolds number reaches 1 at a density of {limit:.3g}; see --density")


def _small(value: float) -> str:
    return f"{value:.1e}" if value else "0"
