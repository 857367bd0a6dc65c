"""Tables, progress, JSON and figures."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any

import click
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from ..files.output import FilePath, replacing
from .spelling import spelled

PAGE_WIDTH = 80
GAP = "  "


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], keys: int = 1) -> None:
    """A table that is too wide continues in further blocks, which repeat its first ``keys`` columns."""
    encoding = getattr(sys.stdout, "encoding", None)
    lines = [[spelled(_cell(value), encoding) for value in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip_longest(*lines, fillvalue="")]
    blocks = []
    for columns in _blocks(widths, keys):
        names, *body = (
            GAP.join(" " * (widths[j] - cell_len(line[j])) + line[j] for j in columns if j < len(line))
            for line in lines
        )
        blocks.append("\n".join([names, spelled("─" * cell_len(names), encoding), *body]))
    click.echo("\n\n".join(blocks))


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _blocks(widths: list[int], keys: int) -> list[list[int]]:
    """The columns of each block. A block has at least one besides the keys, however wide."""
    repeated = list(range(min(keys, len(widths))))
    blocks = [repeated.copy()]
    for j in range(len(repeated), len(widths)):
        width = sum(widths[k] + len(GAP) for k in blocks[-1]) + widths[j]
        if width > PAGE_WIDTH and blocks[-1] != repeated:
            blocks.append(repeated.copy())
        blocks[-1].append(j)
    return blocks


def print_json(report: dict[str, Any]) -> None:
    click.echo(json.dumps(_plain(report), allow_nan=False))


@contextmanager
def progress(
    description: str, total: float | None = None, shown: bool = True
) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much is done. The bar appears only on a terminal."""
    console = Console(file=sys.stderr)
    if not (shown and console.is_terminal):
        yield lambda done: None
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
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
