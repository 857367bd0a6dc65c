"""The ``ratprec`` command. Exit status: 0, 1 for a run that did not converge, 2 for bad input."""

import copy
import os
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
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
            return ratprec.main(arguments, "ratprec", standalone_mode=False, obj=flags) or 0
        except click.ClickException as error:
            return _say("error", error.format_message(), 2)
        except click.Abort:
            return _say("error", "interrupted", 130)
        except (AccuracyError, ConvergenceError) as error:
            return _say("error", with_flags(str(error), flags), 1)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except MemoryError as error:
            return _say("error", with_flags(f"out of memory: {error}", flags), 2)
        except (ValueError, TypeError, OSError, ImportError) as error:
            return _say("error", with_flags(str(error), flags), 2)


def _show_warning(message: object, *details: Any, **more: Any) -> None:
    _say("warning", message)


def _say(kind: str, message: object, status: int = 0) -> int:
    click.echo(f"ratprec: {kind}: {' '.join(str(message).split())}", err=True)
    return status
