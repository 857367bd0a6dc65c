"""Vectors as people and spreadsheets write them in text."""

import re
from typing import Any

import numpy as np

from .._warnings import warn

UNSIGNED = r"((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)"
NUMBER = re.compile(rf"[+-]?{UNSIGNED}", re.IGNORECASE | re.ASCII)
# As Python, NumPy and MATLAB write them: 2j, (1+2j), 1+2i.
COMPLEX = re.compile(rf"\(?([+-]?{UNSIGNED}[+-]|[+-]?){UNSIGNED}[ij]\)?", re.IGNORECASE | re.ASCII)
COMMENT = re.compile(r"(^|\s)(#(?![A-Z/]{3,}[0!?]*(\s|[;,]|$))|%|//|!).*")  # but not a spreadsheet's #N/A
DECIMAL_COMMA = re.compile(r'"?[+-]?\d+(,\d+)?([ed][+-]?\d+)?"?', re.IGNORECASE)
# Nothing that starts like a number, so that no value is lost with a label.
WORD = r"(?!\([+-]?[\d.])[^\s\d.,;|+-]\S*?"
LABEL = re.compile(rf'^("[^"]*"|{WORD}( +{WORD})*) *(?=[,;|\t])')
INDEX_NAMES = ("i", "id", "index", "node", "row")
UNNAMED = ("", "unnamed: 0")  # what pandas and R call their index

Lines = list[tuple[int, str]]  # with their numbers in the file


def parse_square(text: str) -> Any:
    """A dense matrix, with one row a line."""
    rows = [line for line in text.split("\n") if _is_numeric(line)] if text.count("\n") < 10**5 else []
    width = len(re.findall(r"[^\s,;|]+", rows[-1])) if rows else 0
    if width < 2 or not len(rows) - 2 <= width <= 2 * len(rows) + 1:  # a decimal comma counts twice
        raise ValueError(
            "it does not start with %%MatrixMarket, and is neither a square table of numbers nor a "
            "Harwell-Boeing, .npz, .npy, .mat or PETSc file"
        )
    values = parse_columns(text, None)
    if values.shape[0] != values.shape[1]:
        raise ValueError(
            f"its table has {values.shape[0]} rows and {values.shape[1]} columns, so it is not square"
        )
    return values


def parse_columns(text: str, size: int | None) -> Any:
    """One column for each vector. ``size``, their length, settles some layouts; None is for a square."""
    lines = [(number, COMMENT.sub("", line).strip(" ")) for number, line in enumerate(text.split("\n"), 1)]
    lines = _name_numbered_columns([(number, line) for number, line in lines if line.strip(' \t,;"')], size)
    if not any(_is_numeric(line) for _, line in lines):
        lines = [(number, LABEL.sub("", line)) for number, line in lines]
    first = next((k for k, (_, line) in enumerate(lines) if _is_numeric(line)), None)
    if first is None:
        raise ValueError("no line consists of numbers alone; only the first column may be text")
    header = lines[first - 1][1] if first else ""
    # A header that starts with a comma is pandas' or R's, so the commas below it separate columns.
    is_csv = re.match(r'("")?,', header) and ";" not in header
    separator = "," if is_csv else _separator([line for _, line in lines[first:]])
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
    if first and 1 < len(table) < (size or 0):
        number, line = lines[first - 1]
        raise ValueError(
            f"it has {len(table)} rows of numbers, not {size}, "
            f"after the header {line[:30]!r} on line {number}"
        )
    names = _split(header, separator, keep_leading=True)
    top = lines[first][1]
    if separator and top.endswith(separator) and len(names) > len(_split(top, separator, keep_leading=True)):
        raise ValueError(f"the last of its {len(names)} columns has a header but no values")
    return _without_index(np.array(table), names)


def _name_numbered_columns(lines: Lines, size: int | None) -> Lines:
    """pandas heads the columns of an array with 0, 1, ..., which must not be taken for its first row."""
    first = next((k for k, (_, line) in enumerate(lines[:-1]) if _is_numeric(line)), None)
    if first is None:
        return lines
    number, header = lines[first]
    mark = next((mark for mark in ";\t|" if mark in header), ",")
    names = _split(header, mark, keep_leading=True)
    rows = (_split(line, mark, keep_leading=True) for _, line in lines[first + 1 :])
    if names[0] == "":  # the index has no name, but each row has one
        is_header = all(row and row[0] for row in rows) and mark in lines[-1][1]
    elif names == [str(k) for k in range(len(names))] and len(lines) - first - 1 == (size or len(names)):
        # pandas writes 2.0 and never 2, so a bare 0 is not among its values.
        cells = [cell for row in rows for cell in row]
        is_header = len(names) > 2 or not any(re.fullmatch(r"[+-]?\d+", cell) for cell in cells)
        if is_header and len(names) == 1 and not any(cell.endswith(".0") for cell in cells):
            warn(f"the 0 on line {number} is taken for pandas' header, not for a value")
    else:
        is_header = False
    named = number, mark.join(name and "column" for name in names)
    return [*lines[:first], named, *lines[first + 1 :]] if is_header else lines


def _without_index(values: Any, names: list[str]) -> Any:
    """``names`` are those in the header."""
    if not 1 < values.shape[1] == len(names):
        return values
    counts = values[0, 0] in (0, 1) and (values[:, 0] == values[0, 0] + np.arange(len(values))).all()
    name = names[0].lower()
    return values[:, 1:] if name in UNNAMED or (counts and name in INDEX_NAMES) else values


def _is_numeric(line: str) -> bool:
    cells = [cell for cell in re.split(r'[\s,;"|]+', line) if cell]
    return bool(cells) and all(NUMBER.fullmatch(_plain(cell)) or COMPLEX.fullmatch(cell) for cell in cells)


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


def _number(cell: str, line: int) -> float | complex:
    if NUMBER.fullmatch(plain := _plain(cell)):
        return float(plain)
    if COMPLEX.fullmatch(plain):
        return complex(plain.strip("()")[:-1] + "j")
    raise ValueError(f"line {line} has {cell[:30]!r} where a number should be")
