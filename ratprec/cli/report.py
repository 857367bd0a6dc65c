"""Tables, progress, JSON and figures."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from ..files.output import FilePath, replacing


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in header:
        table.add_column(name, justify="right")
    for row in rows:
        table.add_row(*(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row))
    # A narrow terminal must not cut numbers short.
    Console(width=10**5, markup=False, highlight=False).print(table)


def print_json(report: dict[str, Any]) -> None:
    click.echo(json.dumps(_plain(report), allow_nan=False))


@contextmanager
def progress(
    description: str, total: float | None = None, shown: bool = True
) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much is done. The bar appears only on a terminal."""
    console = Console(file=sys.stderr)
    columns = TextColumn(description), BarColumn(), TimeElapsedColumn()
    hidden = not (shown and console.is_terminal)
    with Progress(*columns, console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def figure(path: FilePath, width: float, height: float) -> Iterator[Any]:
    from matplotlib.figure import Figure

    picture = Figure((width, height), layout="constrained")
    yield picture
    with replacing(path) as draft:
        picture.savefig(draft, dpi=110)


def _plain(value: Any) -> Any:
    """JSON has no NaN, so that becomes null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return None if isinstance(value, float) and not math.isfinite(value) else value
