"""``ratprec darcy-stokes``."""

from pathlib import Path
from typing import Any

import click

from ratprec import _checks
from ratprec.cli import options
from ratprec.cli.report import figure, print_json, print_table, progress
from ratprec.files.output import write_table

from ..darcy_stokes.problem import DarcyStokes
from ..darcy_stokes.solution import DarcyStokesSolution
from .mesh_options import mesh_arguments, mesh_options, together

CONDITIONS = {
    "pressure": ("TAG=P", "The pressure on a boundary."),
    "inflow": ("TAG=SPEED", "The mean inward speed, with a developed profile."),
    "velocity": ("TAG=U,V[,W]", "A velocity; 0 is no slip."),
    "traction": ("TAG=X,Y[,Z]", "A traction on the Stokes region."),
    "flux": ("TAG=Q", "The outward flux density on the Darcy region."),
}


def _assignment(text: str) -> tuple[str, Any]:
    tag, equals, value = text.rpartition("=")
    if not equals:
        raise ValueError(f"{text!r} must have the form TAG=VALUE")
    numbers = options.parse_numbers(value)
    return tag, numbers[0] if len(numbers) == 1 else numbers


@click.command(
    epilog="Lists take ranges: 1e-8:1 has one value a decade, and 1e-8:1:5 has five. "
    "Conditions may be repeated; other boundaries are walls. "
    "With none, the pressure is 1 on inlet, and 0 on outlet and aquifer."
)
@mesh_options("32, or 8 in 3D")
@click.option("--stokes", metavar="TAG", default="stokes", show_default=True, help="The free-flow region.")
@click.option("--darcy", metavar="TAG", default="darcy", show_default=True, help="The porous region.")
@click.option("--mu", "mus", type=options.POSITIVE_NUMBERS, default="1e-6,1e-3,1", show_default=True)
@click.option("--K", "Ks", type=options.POSITIVE_NUMBERS, default="1e-8,1e-4,1", show_default=True)
@together(
    *(
        click.option(
            f"--{kind}", type=options.Parsed(form, _assignment), metavar=form, multiple=True, help=meaning
        )
        for kind, (form, meaning) in CONDITIONS.items()
    )
)
@click.option("--force", type=options.NUMBERS, metavar="X,Y[,Z]", help="A body force in both regions.")
@click.option("--stokes-source", type=float, help="The divergence of the free velocity.")
@click.option("--darcy-source", type=float, help="The divergence of the porous flux.")
@click.option("--alpha", type=float, default=1.0, show_default=True, help="The slip coefficient.")
@options.solver_option(["auto", "direct", "amg"])
@click.option("--method", type=click.Choice(["minres", "gmres"]), default="minres", show_default=True)
@click.option("--backend", type=click.Choice(["scipy", "petsc"]), default="scipy", show_default=True)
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
    Ks: list[float],
    rtol: float,
    maxiter: int,
    outputs: tuple[Path, ...],
    plot: Path | None,
    as_json: bool,
    **arguments: Any,
) -> int:
    """Solve coupled free and porous flow for every viscosity and permeability, on solvers built once."""
    _checks.tolerance(rtol)
    mus, Ks, speaks = list(dict.fromkeys(mus)), list(dict.fromkeys(Ks)), _is_first_rank(arguments["backend"])
    with progress("assembling and building the solvers", shown=speaks):
        problem = DarcyStokes(**_problem_arguments(**arguments))
    runs: list[dict[str, Any]] = []
    failures: list[str] = []
    shown, middle = None, (mus[len(mus) // 2], Ks[len(Ks) // 2])
    with progress("solving", len(mus) * len(Ks), shown=speaks) as advance:
        for solution in problem.sweep(mus, Ks, rtol=rtol, maxiter=maxiter):
            runs.append(solution.summary())
            if not solution.converged:
                failures.append(f"ratprec: for mu={solution.mu:g} and K={solution.K:g} {solution.failure}")
            if solution.converged and (shown is None or (solution.mu, solution.K) == middle):
                shown = solution
            for path in outputs if speaks else ():
                _write(path, runs, solution, alone=len(mus) * len(Ks) == 1)
            advance(len(runs))
    if speaks:
        for failure in failures:
            click.echo(failure, err=True)
        _report(problem, mus, Ks, runs, as_json)
        if plot is not None:
            _plot(plot, mus, Ks, runs, shown)
    return 1 if failures else 0


def _is_first_rank(backend: str) -> bool:
    if backend != "petsc":
        return True
    from ratprec.petsc._bindings import PETSc

    return bool(PETSc.COMM_WORLD.rank == 0)


def _problem_arguments(mesh: Any, cells: Any, dim: Any, force: Any, **rest: Any) -> dict[str, Any]:
    for kind in CONDITIONS:
        if len(dict(rest[kind])) < len(rest[kind]):
            raise ValueError(f"--{kind} names a tag twice")
        rest[kind] = dict(rest[kind]) or None
    return {**mesh_arguments(mesh, cells, dim, (32, 8)), "stokes_force": force, "darcy_force": force, **rest}


def _write(path: Path, runs: list[dict[str, Any]], solution: DarcyStokesSolution, alone: bool) -> None:
    if path.suffix.lower() == ".csv":
        write_table(path, runs)
    elif solution.converged:
        solution.save(
            path if alone else path.with_stem(f"{path.stem}_mu{solution.mu:.14g}_K{solution.K:.14g}")
        )


def _labels(mus: list[float], runs: list[dict[str, Any]]) -> list[list[str]]:
    return [
        [str(run["iterations"]) if run["converged"] else "failed" for run in runs if run["mu"] == mu]
        for mu in mus
    ]


def _report(
    problem: DarcyStokes, mus: list[float], Ks: list[float], runs: list[dict[str, Any]], as_json: bool
) -> None:
    if as_json:
        summary = {
            "unknowns": problem.unknowns,
            "solver": problem.solver,
            "setup_seconds": problem.setup_seconds,
        }
        print_json({**summary, "runs": runs})
        return
    click.echo("Fluxes: into the porous region, net and gross, and out of each boundary")
    names = [name for name in runs[0] if name in ("mu", "K") or "flux" in name]
    header = [
        name.removeprefix("flux_") if name.startswith("flux_") else name.removesuffix("_flux")
        for name in names
    ]
    print_table(header, ([run[name] for name in names] for run in runs if run["converged"]))
    click.echo("\nIterations")
    print_table(
        ["mu \\ K", *(f"{K:g}" for K in Ks)],
        ([mu, *row] for mu, row in zip(mus, _labels(mus, runs), strict=True)),
    )
    click.echo(
        f"\n{problem.unknowns} unknowns, {problem.solver} blocks: "
        f"set-up {problem.setup_seconds:.2f} s, once; "
        f"all solves {sum(run['seconds'] for run in runs):.2f} s"
    )


def _plot(
    path: Path,
    mus: list[float],
    Ks: list[float],
    runs: list[dict[str, Any]],
    shown: DarcyStokesSolution | None,
) -> None:
    from .pictures import draw_flow, draw_iterations

    with figure(path, 12, 3.9) as picture:
        left, right = picture.subplots(1, 2, width_ratios=[1, 1.7])
        draw_iterations(left, mus, Ks, _labels(mus, runs))
        if shown is not None:
            draw_flow(right, shown)
