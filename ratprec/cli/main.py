"""The ``ratprec`` command. Exit status: 0, 1 for a run that did not converge, 2 for bad input."""

import copy
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from itertools import pairwise
from typing import Any

import click

from .. import AccuracyError, ConvergenceError, __version__
from .advice import with_flags
from .spelling import spelling
from .verbose import verbose_option

# A subcommand's module is imported only when it runs, so the help lines are kept here.
COMMANDS = {
    "apply": ("ratprec.cli.apply", "Apply a function of a matrix to a vector."),
    "darcy-stokes": ("ratprec.problems.commands.darcy_stokes", "Sweep viscosity and permeability."),
    "field": ("ratprec.problems.commands.field", "Sample Gaussian random fields of Matérn covariance."),
    "fit": ("ratprec.cli.fit", "Choose poles for some functions, and fit them."),
    "fractional": ("ratprec.problems.commands.fractional", "Solve a fractional elliptic problem for many s."),
    "heat": ("ratprec.problems.commands.heat", "Integrate the fractional heat equation."),
}


class LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            ctx.fail(f"no command {cmd_name!r}; choose one of {', '.join(COMMANDS)}")
        command = copy.copy(import_module(COMMANDS[cmd_name][0]).command)
        command.params = [*command.params, verbose_option()]
        ctx.ensure_object(set).update(flag for option in command.params for flag in option.opts)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in COMMANDS.items()])


@click.group(
    cls=LazyGroup,
    params=[verbose_option()],
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="ratprec")
@click.pass_context
def ratprec(ctx: click.Context) -> None:
    """Rational preconditioners and functions of sparse matrices."""
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help())


def main(arguments: list[str] | None = None) -> int:
    flags: set[str] = set()  # those of the subcommand, once it is known
    with (
        warnings.catch_warnings(),
        redirect_stdout(spelling(sys.stdout)),
        redirect_stderr(spelling(sys.stderr)),
    ):
        warnings.showwarning = _show_warning
        try:
            with _on_the_first_rank_only(sys.argv[1:] if arguments is None else arguments):
                return _run(arguments, flags)
        except MemoryError as error:  # this may strike one rank alone, so each reports its own
            return _say("error", f"out of memory: {with_flags(error, flags)}", 2)


def _run(arguments: list[str] | None, flags: set[str]) -> int:
    try:
        return ratprec.main(arguments, "ratprec", standalone_mode=False, obj=flags) or 0
    except click.ClickException as error:
        return _say("error", error.format_message(), 2)
    except click.Abort:
        return _say("error", "interrupted", 130)
    except (AccuracyError, ConvergenceError) as error:
        return _say("error", with_flags(error, flags), 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError) as error:
        return _say("error", with_flags(error, flags), 2)


@contextmanager
def _on_the_first_rank_only(arguments: list[str]) -> Iterator[None]:
    """Silence the other ranks. All meet the same errors and warnings, and would repeat them."""
    if _rank(arguments) == 0:
        yield
        return
    with (
        open(os.devnull, "w", encoding="utf-8") as nowhere,
        redirect_stdout(nowhere),
        redirect_stderr(nowhere),
    ):
        yield


def _rank(arguments: list[str]) -> int:
    """Without PETSc's back end, each process works alone. The arguments may yet prove impossible to parse."""
    if "--backend=petsc" not in arguments and ("--backend", "petsc") not in pairwise(arguments):
        return 0
    try:
        from ..petsc.parallel.collective import Ranks
    except ImportError:  # the command reports it
        return 0
    return Ranks().rank


def _show_warning(message: object, *details: Any, **more: Any) -> None:
    _say("warning", message)


def _say(kind: str, message: object, status: int = 0) -> int:
    click.echo(f"ratprec: {kind}: {' '.join(str(message).split())}", err=True)
    return status
