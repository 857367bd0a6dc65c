"""The tables of a Darcy–Stokes sweep."""

import math
from dataclasses import dataclass
from typing import Any

import click

from ratprec.cli.report import print_table

Run = dict[str, Any]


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
    rows = (
        [run[name] for name in keys]
        + [run[name] if run["converged"] else "-" for name in sweep.fluxes]
        + [steps_label(run)] * one_mu
        for run in sweep.runs
    )
    print_table([*keys, "interface", "exchange", *boundaries, *["steps"] * one_mu], rows, keys=len(keys))
    if not one_mu:
        click.echo("\nIterations")
        _print_steps(sweep)
    click.echo()
    _print_checks(sweep.runs)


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
        errors = "error not estimated" if math.isnan(error) else f"worst error {_small(error)}"
        among = ", of the points that converged" if len(good) < len(runs) else ""
        click.echo(f"{errors}, worst mass balance {_small(balance)}{among}")


def _small(value: float) -> str:
    return f"{value:.1e}" if value else "0"
