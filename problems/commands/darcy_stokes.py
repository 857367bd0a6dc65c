"""``ratprec darcy-stokes``."""

import math
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from ratprec import _checks
from ratprec._warnings import warn
from ratprec.cli import options
from ratprec.cli.advice import with_flags
from ratprec.cli.report import print_json, progress
from ratprec.files.output import GrowingTable

from ..darcy_stokes.prepared import ranks_of
from ..darcy_stokes.problem import DarcyStokes
from ..darcy_stokes.results.caveats import flux_changes
from ..darcy_stokes.solution import DarcyStokesSolution
from ..meshes.tagged import MeshWarning
from .flow_options import forcing_options, medium_options, problem_arguments
from .flow_readings import Readings, reading_options
from .sweep_report import MESH_ERROR, Run, Sweep, print_model_checks, print_sweep

DEFAULT_KS = [1e-8, 1e-4, 1.0]
MOST_FAILURES_SHOWN = 10
SOURCES = {"stokes_source", "darcy_source", "wells"}


def _accuracy(text: str) -> float | None:
    if text.strip().lower() == "none":
        return None
    try:
        number = float(text)
    except ValueError:
        raise ValueError(f"{text!r} is neither a number nor none") from None
    return _checks.tolerance(number, "accuracy")


@click.command(
    epilog="Lists take ranges: 1e-8:1 has one value a decade, and 1e-8:1:5 has five. "
    "Values may be expressions in x, y and z, as in --pressure 'outlet=-9810*y'. "
    "Options with a TAG may be repeated. Boundaries without a condition are walls. "
    "If nothing drives the flow, the pressure is 1 on inlet, and 0 on outlet and aquifer."
)
@medium_options
@click.option(
    "--refine", type=click.IntRange(0), default=0, metavar="N", help="Halve the mesh's edges N times."
)
@click.option(
    "--mu",
    "mus",
    type=options.POSITIVE_NUMBERS,
    default="1e-6,1e-3,1",
    show_default=True,
    help="The viscosities.",
)
@click.option(
    "--K",
    "Ks",
    type=options.POSITIVE_NUMBERS,
    help="The permeabilities.  [default: 1e-8,1e-4,1; or 1 with --permeability]",
)
@forcing_options
@reading_options
@click.option(
    "--check-mesh", is_flag=True, help="Solve on a refined mesh too, and report how each flux changes."
)
@options.solver_option(["auto", "direct", "amg"])
@click.option("--method", type=click.Choice(["minres", "gmres"]), default="minres", show_default=True)
@click.option("--backend", type=click.Choice(["scipy", "petsc"]), default="scipy", show_default=True)
@click.option(
    "--accuracy",
    type=options.Parsed("accuracy", _accuracy),
    metavar="FLOAT|none",
    default="1e-6",
    show_default=True,
    help="The relative error of each field and flux. With none, only --rtol is tested.",
)
@options.rtol_option(1e-8, "The relative residual.")
@click.option("--maxiter", type=click.IntRange(1), default=1000, show_default=True)
@click.option(
    "-o",
    "--output",
    "outputs",
    type=options.output_path(".csv", ".vtu"),
    multiple=True,
    help="Write the table (.csv) or the fields (.vtu, one file a point). It may be repeated.",
)
@click.option(
    "--quadratic", is_flag=True, help="Give .vtu files the velocity at the midpoints of the edges too."
)
@options.plot_option
@options.json_option
def command(
    mus: list[float],
    Ks: list[float] | None,
    refine: int,
    check_mesh: bool,
    accuracy: float | None,
    rtol: float,
    maxiter: int,
    outputs: tuple[Path, ...],
    quadratic: bool,
    plot: Path | None,
    as_json: bool,
    **rest: Any,
) -> int:
    """Solve coupled free and porous flow for every viscosity and permeability, on solvers built once."""
    _checks.tolerance(rtol)
    readings = Readings(*(rest.pop(each.name) for each in fields(Readings)))
    arguments, speaks = problem_arguments(**rest), ranks_of(rest["backend"]).rank == 0
    Ks = Ks or ([1.0] if "permeability" in arguments else DEFAULT_KS)
    mus, Ks = list(dict.fromkeys(mus)), list(dict.fromkeys(Ks))
    sweep, files = Sweep(mus, Ks, []), _Files(outputs, quadratic, len(mus) * len(Ks) == 1, speaks)
    with progress("assembling and building the solvers", shown=speaks):
        problem = _problem(arguments, refine)
        problems = [problem, problem._for_comparison()] if check_mesh else [problem]
    failures: list[str] = []
    shown, middle, reynolds_per_density = None, (mus[len(mus) // 2], Ks[len(Ks) // 2]), 0.0
    with progress("solving", 1, shown=speaks) as advance:
        options: dict[str, Any] = {"rtol": rtol, "maxiter": maxiter, "accuracy": accuracy, "gather": False}
        # The bar follows the finer mesh, if there is one, which takes most of the time.
        sweeps = [
            each.sweep(mus, Ks, **options, progress=advance if each is problems[-1] else None)
            for each in problems
        ]
        for solution, *finer in zip(*sweeps, strict=True):
            sweep.runs.append(_row(solution, finer, readings))
            files.write(solution, sweep.runs[-1])
            failures += _failures(solution, finer)
            if solution.converged:
                shown = solution if shown is None or (solution.mu, solution.K) == middle else shown
                reynolds_per_density = max(
                    reynolds_per_density, 0 if as_json else solution._reynolds_per_density()
                )
    if plot is not None and shown is not None:
        shown = shown.gathered()
    if speaks:
        _report_failures(failures)
        total_source = solution.total_source if SOURCES & arguments.keys() else None
        if as_json:
            _report_json(problem, sweep, total_source)
        else:
            print_sweep(sweep)
            print_model_checks(total_source, reynolds_per_density, rest["density"])
            _report_times(problem, sweep)
        if plot is not None:
            _plot(plot, sweep, shown, arguments.get("stokes_force"))
    return 1 if failures else 0


def _problem(arguments: dict[str, Any], refinements: int) -> DarcyStokes:
    """What the finest mesh has to say of itself replaces what the given one would."""
    if not refinements:
        return DarcyStokes(**arguments)
    with warnings.catch_warnings(action="ignore", category=MeshWarning):
        coarsest = DarcyStokes(**arguments)
    return coarsest.refined(refinements)


def _row(solution: DarcyStokesSolution, finer: list[DarcyStokesSolution], readings: Readings) -> Run:
    row = solution.summary() | readings.columns(solution)
    for fine in finer:
        is_known = solution.converged and fine.converged
        changes = flux_changes(solution, fine)
        row |= {MESH_ERROR + name: change if is_known else math.nan for name, change in changes.items()}
    return row


def _failures(solution: DarcyStokesSolution, finer: list[DarcyStokesSolution]) -> list[str]:
    runs = zip(("", "on the refined mesh, "), (solution, *finer), strict=False)
    return [
        f"{where}for mu={run.mu:g} and K={run.K:g} {run.failure}" for where, run in runs if not run.converged
    ]


class _Files:
    """A row in each table, and the fields in a file of their own, as soon as a point is done.

    All ranks write the fields together, and the first one writes the tables.
    """

    def __init__(self, paths: tuple[Path, ...], quadratic: bool, alone: bool, is_first_rank: bool) -> None:
        # Two names for one table would put each row in twice.
        tables = {path.resolve(): path for path in paths if path.suffix.lower() == ".csv"}
        self._tables = [GrowingTable(path) for path in tables.values() if is_first_rank]
        self._fields = [path for path in paths if path.suffix.lower() == ".vtu"]
        self._quadratic, self._alone = quadratic, alone
        if quadratic and not self._fields:
            _checks.no_effect("--quadratic", "no .vtu file is written")

    def write(self, solution: DarcyStokesSolution, row: Run) -> None:
        for table in self._tables:
            table.add(row)
        point = "" if self._alone else f"_mu{solution.mu:.14g}_K{solution.K:.14g}"
        for path in self._fields if solution.converged else ():
            solution.save(path.with_stem(path.stem + point), quadratic=self._quadratic)


def _report_failures(failures: list[str]) -> None:
    flags = {flag for option in command.params for flag in option.opts}
    for failure in failures[:MOST_FAILURES_SHOWN]:
        click.echo(f"ratprec: {with_flags(failure, flags)}", err=True)
    if len(failures) > MOST_FAILURES_SHOWN:
        click.echo(f"ratprec: {len(failures) - MOST_FAILURES_SHOWN} more failed; see the table", err=True)


def _report_json(problem: DarcyStokes, sweep: Sweep, total_source: float | None) -> None:
    report = {"unknowns": problem.unknowns, "solver": problem.solver, "setup_seconds": problem.setup_seconds}
    print_json(
        report | ({} if total_source is None else {"total_source": total_source}) | {"runs": sweep.runs}
    )


def _report_times(problem: DarcyStokes, sweep: Sweep) -> None:
    click.echo(
        f"{problem.unknowns} unknowns, {problem.solver} blocks: "
        f"set-up {problem.setup_seconds:.2f} s, once; "
        f"all solves {sum(run['seconds'] for run in sweep.runs):.2f} s"
    )


def _plot(path: Path, sweep: Sweep, shown: DarcyStokesSolution | None, force: Any) -> None:
    from .pictures import plot_sweep

    if shown is None:
        warn("no point converged, so the plot shows no flow")
    is_gravity = isinstance(force, list) and any(force) and not any(map(callable, force))
    plot_sweep(path, sweep, shown, force if is_gravity else None)
