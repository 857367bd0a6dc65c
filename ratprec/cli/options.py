"""Option types that the subcommands share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import numpy as np

from .._formula import Formula
from .._specification import FORMS, parse_function
from ..files.output import check_output

MOST_VALUES = 10_000


class Parsed(click.ParamType):  # type: ignore[type-arg, unused-ignore]  # generic only in new releases
    """Turns a parser's ValueError into a message that names the option."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def parse_numbers(text: str, logarithmic: bool = False) -> list[float]:
    """Numbers and ranges FIRST:LAST:COUNT. Logarithmic ranges default to one a decade."""
    values: list[float] = []
    for item in text.split(","):
        try:
            first, *rest = map(float, item.split(":"))
        except ValueError:
            raise ValueError(f"{item!r} is neither a number nor a range FIRST:LAST:COUNT") from None
        if not np.isfinite([first, *rest]).all() or (logarithmic and min(first, *rest[:1], 1) <= 0):
            raise ValueError(f"{item!r} must be finite{' and positive' * logarithmic}")
        if len(rest) == 1 and logarithmic:
            rest.append(1.0 + round(abs(np.log10(rest[0]) - np.log10(first))))
        if rest and not (len(rest) == 2 and rest[1].is_integer() and 1 <= rest[1] <= MOST_VALUES):
            raise ValueError(
                f"the range {item!r} must be FIRST:LAST:COUNT, with a count from 1 to {MOST_VALUES}"
            )
        spread: Any = (
            (np.geomspace if logarithmic else np.linspace)(first, rest[0], int(rest[1])) if rest else []
        )
        values += [float(f"{value:.14g}") for value in spread] or [first]
    return values


def output_path(*suffixes: str) -> Parsed:
    return Parsed("file", lambda text: check_output(text, suffixes))


def _plot_path(text: str) -> Path:
    if find_spec("matplotlib") is None:
        raise ValueError("plots need matplotlib: pip install 'ratprec[plot]'")
    return check_output(text, (".png", ".pdf", ".svg"))


def _parse_functions(ctx: click.Context, param: click.Parameter, texts: Sequence[str]) -> tuple[Formula, ...]:
    """Names round their parameters. Functions that would share one are named as the user wrote them."""
    try:
        functions = [parse_function(text) for text in texts]
    except ValueError as error:
        raise click.BadParameter(str(error)) from None
    return tuple(
        replace(f, name=text) if any(g.name == f.name and g != f for g in functions) else f
        for f, text in zip(functions, texts, strict=True)
    )


def solver_option(names: Sequence[str]) -> Any:
    return click.option("--solver", type=click.Choice(names), default="auto", show_default=True)


def rtol_option(default: float, meaning: str) -> Any:
    return click.option("--rtol", type=float, default=default, show_default=True, help=meaning)


NUMBERS = Parsed("numbers", parse_numbers)
POSITIVE_NUMBERS = Parsed("numbers", lambda text: parse_numbers(text, logarithmic=True))

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object in place of the table."
)
plot_option = click.option(
    "--plot", type=Parsed("file", _plot_path), help="Draw a picture (.png, .pdf or .svg)."
)
function_option = click.option(
    "--function",
    "functions",
    metavar="FUNCTION",
    callback=_parse_functions,
    multiple=True,
    default=["power:-0.5"],
    show_default=True,
    help=f"One of {', '.join(FORMS.values())}. It may be repeated.",
)
