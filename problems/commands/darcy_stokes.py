"""``ratprec darcy-stokes``."""

from pathlib import Path
from typing import Any

import click

from ratprec import _checks
from ratprec._warnings import warn
from ratprec.cli import options
from ratprec.cli.advice import with_flags
from ratprec.cli.report import print_json, progress
from ratprec.files.output import GrowingTable

from ..darcy_stokes.problem import DarcyStokes
from ..darcy_stokes.solution import DarcyStokesSolution
from .flow_options import forcing_options, medium_options, problem_arguments
from .sweep_report import Sweep, print_sweep

DEFAULT_KS = [1e-8, 1e-4, 1.0]
MOST_FAILURES_SHOWN = 10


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
@options.plot_option
@options.json_option
def command(
    mus: list[float],
    Ks: list[float] | None,
    accuracy: float | None,
    rtol: float,
    maxiter: int,
    outputs: tuple[Path, ...],
    plot: Path | None,
    as_json: bool,
    **arguments: Any,
) -> int:
    """Solve coupled free and porous flow for every viscosity and permeability, on solvers built once."""
    _checks.tolerance(rtol)
    Ks = Ks or ([1.0] if arguments["permeability"] else DEFAULT_KS)
    mus, Ks, speaks = list(dict.fromkeys(mus)), list(dict.fromkeys(Ks)), _is_first_rank(arguments["backend"])
    with progress("assembling and building the solvers", shown=speaks):
        problem = DarcyStokes(**problem_arguments(**arguments))
    sweep, files = Sweep(mus, Ks, []), _Files(outputs, len(mus) * len(Ks) == 1, speaks)
    failures: list[str] = []
    shown, middle = None, (mus[len(mus) // 2], Ks[len(Ks) // 2])
    with progress("solving", len(mus) * len(Ks), shown=speaks) as advance:
        for solution in problem.sweep(mus, Ks, rtol=rtol, maxiter=maxiter, accuracy=accuracy, gather=False):
            sweep.runs.append(solution.summary())
            files.write(solution)
            if not solution.converged:
                failures.append(f"for mu={solution.mu:g} and K={solution.K:g} {solution.failure}")
            elif shown is None or (solution.mu, solution.K) == middle:
                shown = solution
            advance(len(sweep.runs))
    if plot is not None and shown is not None:
        shown = shown.gathered()
    if speaks:
        _report_failures(failures)
        _report(problem, sweep, as_json)
        if plot is not None:
            _plot(plot, sweep, shown, arguments["force"])
    return 1 if failures else 0


class _Files:
    """A row in each table, and the fields in a file of their own, as soon as a point is done.

    All ranks write the fields together, and the first one writes the tables.
    """

    def __init__(self, paths: tuple[Path, ...], alone: bool, is_first_rank: bool) -> None:
        # Two names for one table would put each row in twice.
        tables = {path.resolve(): path for path in paths if path.suffix.lower() == ".csv"}
        self._tables = [GrowingTable(path) for path in tables.values() if is_first_rank]
        self._fields = [path for path in paths if path.suffix.lower() == ".vtu"]
        self._alone = alone

    def write(self, solution: DarcyStokesSolution) -> None:
        for table in self._tables:
            table.add(solution.summary())
        point = "" if self._alone else f"_mu{solution.mu:.14g}_K{solution.K:.14g}"
        for path in self._fields if solution.converged else ():
            solution.save(path.with_stem(path.stem + point))


def _is_first_rank(backend: str) -> bool:
    if backend != "petsc":
        return True
    from ratprec.petsc.parallel.collective import Ranks

    return Ranks().rank == 0


def _report_failures(failures: list[str]) -> None:
    flags = {flag for option in command.params for flag in option.opts}
    for failure in failures[:MOST_FAILURES_SHOWN]:
        click.echo(f"ratprec: {with_flags(failure, flags)}", err=True)
    if len(failures) > MOST_FAILURES_SHOWN:
        click.echo(f"ratprec: {len(failures) - MOST_FAILURES_SHOWN} more failed; see the table", err=True)


def _report(problem: DarcyStokes, sweep: Sweep, as_json: bool) -> None:
    if as_json:
        summary = {
            "unknowns": problem.unknowns,
            "solver": problem.solver,
            "setup_seconds": problem.setup_seconds,
        }
        print_json({**summary, "runs": sweep.runs})
        return
    print_sweep(sweep)
    click.echo(
        f"{problem.unknowns} unknowns, {problem.solver} blocks: "
        f"set-up {problem.setup_seconds:.2f} s, once; "
        f"all solves {sum(run['seconds'] for run in sweep.runs):.2f} s"
    )


def _plot(path: Path, sweep: Sweep, shown: DarcyStokesSolution | None, force: list[Any] | None) -> None:
    from .pictures import plot_sweep

    if shown is None:
        warn("no point converged, so the plot shows no flow")
    is_gravity = force is not None and any(force) and not any(map(callable, force))
    plot_sweep(path, sweep, shown, force if is_gravity else None)
