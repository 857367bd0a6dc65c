"""Vectors as people and spreadsheets write them in text."""

import re

import numpy as np

from .._types import Array

NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
COMMENT = re.compile(r"(^|\s)(#(?![A-Z/]{3,}[0!?]*(\s|[;,]|$))|%|//|!).*")  # but not a spreadsheet's #N/A
DECIMAL_COMMA = re.compile(r'"?[+-]?\d+(,\d+)?([ed][+-]?\d+)?"?', re.IGNORECASE)
WORD = r"[^\s\d.,;|+-]\S*?"  # nothing that starts like a number, so that no value is lost with a label
LABEL = re.compile(rf'^("[^"]*"|{WORD}( +{WORD})*) *(?=[,;|\t])')
INDEX_NAMES = ("", "i", "id", "index", "node", "row")


def parse_columns(text: str, size: int) -> Array:
    """One column for each vector. ``size`` is their expected length, which settles some layouts."""
    lines = [(number, COMMENT.sub("", line).strip(" ")) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(' \t,;"')]
    if not any(_is_numeric(line) for _, line in lines):
        lines = [(number, LABEL.sub("", line)) for number, line in lines]
    first = next((k for k, (_, line) in enumerate(lines) if _is_numeric(line)), None)
    if first is None:
        raise ValueError("no line consists of numbers alone; only the first column may be text")
    separator = _separator([line for _, line in lines[first:]])
    rows = [(number, _split(line, separator)) for number, line in lines[first:]]
    _check_decimal_marks([cell for _, cells in rows for cell in cells])
    table = [[_number(cell, number) for cell in cells] for number, cells in rows]
    if separator is None and len(table) != size and sum(map(len, table)) == size and len(table[0]) > 2:
        return np.concatenate(table)  # a row, or a list that was wrapped
    for (number, _), row in zip(rows, table, strict=True):
        if len(row) != len(table[0]):
            raise ValueError(
                f"line {number} has {len(row)} values, but line {rows[0][0]} has {len(table[0])}"
            )
    if first and 1 < len(table) < size:
        number, line = lines[first - 1]
        raise ValueError(
            f"it has {len(table)} rows of numbers, not {size}, "
            f"after the header {line[:30]!r} on line {number}"
        )
    values = np.array(table)
    names = _split(lines[first - 1][1], separator, keep_leading=True) if first else []
    counts = values.shape[1] > 1 and values[0, 0] in (0, 1) and (np.diff(values[:, 0]) == 1).all()
    return (
        values[:, 1:]
        if counts and len(names) == values.shape[1] and names[0].lower() in INDEX_NAMES
        else values
    )


def _is_numeric(line: str) -> bool:
    cells = [cell for cell in re.split(r'[\s,;"|]+', line) if cell]
    return bool(cells) and all(NUMBER.fullmatch(_plain(cell)) for cell in cells)


def _separator(lines: list[str]) -> str | None:
    """None stands for white space. Commas are decimal marks unless they separate."""
    for mark in ";|":
        if any(mark in line for line in lines):
            return mark
    with_commas = [line for line in lines if "," in line]
    if not with_commas:
        return "\t" if any("\t" in line and " " not in line for line in lines) else None
    if not all(DECIMAL_COMMA.fullmatch(word) for line in lines for word in line.split()):
        return ","
    if any(len(line.split()) > 1 or re.fullmatch(r'"[^"]*"', line) for line in with_commas):
        return None
    # No whole number is written with a leading zero, and a table has no short rows.
    if len(with_commas) < len(lines) or any(re.search(r",0\d|-0,", line) for line in lines):
        return None
    raise ValueError(
        f"{with_commas[0]!r} may be one number with a decimal comma, or two columns; "
        "write decimal points, or separate the columns with semicolons"
    )


def _split(line: str, separator: str | None, keep_leading: bool = False) -> list[str]:
    cells = [cell.strip().strip('"').strip() for cell in line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    while cells and not cells[0] and not keep_leading:
        cells.pop(0)
    return cells


def _check_decimal_marks(cells: list[str]) -> None:
    with_comma, with_point = ([cell for cell in cells if mark in cell] for mark in ",.")
    if with_comma and with_point:
        raise ValueError(
            f"{with_comma[0]!r} and {with_point[0]!r} mix commas and points; leave out thousands marks"
        )


def _plain(cell: str) -> str:
    return cell.replace(",", ".").replace("D", "e").replace("d", "e")


def _number(cell: str, line: int) -> float:
    if not NUMBER.fullmatch(plain := _plain(cell)):
        raise ValueError(f"line {line} has {cell[:30]!r} where a number should be")
    return float(plain)
