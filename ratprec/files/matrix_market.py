"""Matrix Market text.

SciPy's reader takes 1.5D+03 and 1,5 for 1.5 and 1 without a word, so the numbers go through
`numpy.loadtxt`, which is strict.
"""

import io
import re
from collections.abc import Container
from typing import Any

import numpy as np

from .sparse import MIRRORS, assemble, require_shape

BANNER = re.compile(r"\s*%+MatrixMarket\b([^\n]*)\n(?:[ \t]*(?:%[^\n]*)?\n)*([^\n]*)", re.IGNORECASE)
ENTRY = re.compile(r"^[^\S\n]*[^\s%]", re.MULTILINE)
REAL = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
DIMENSIONS = {"matrix": 2, "vector": 1}
LAYOUTS = ("coordinate", "array")
VALUE_COLUMNS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}


def parse_matrix_market(text: str) -> Any | None:
    """A sparse array for the coordinate layout, a dense one for the array layout, or None for other text."""
    if (header := BANNER.match(text)) is None:
        if re.search(r"%MatrixMarket (matrix|vector)", text[:1000]):
            raise ValueError("%%MatrixMarket must begin its first line, and be followed by a line of sizes")
        return None
    words = header[1].lower().split()
    choices: tuple[Container[str], ...] = DIMENSIONS, LAYOUTS, VALUE_COLUMNS, MIRRORS
    if len(words) != 4 or not all(word in known for word, known in zip(words, choices, strict=True)):
        raise ValueError(f"the Matrix Market kind {header[1].strip()!r} is unknown")
    kind, layout, field, symmetry = words
    dimensions, is_sparse = DIMENSIONS[kind], layout == "coordinate"
    counts = _sizes(header[2], dimensions + is_sparse)
    shape = rows, columns = counts[0], counts[1] if kind == "matrix" else 1
    require_shape(shape)
    if (symmetry != "general" and rows != columns) or (field == "pattern" and not is_sparse):
        raise ValueError(f"a {rows} by {columns} {layout} matrix cannot be {field} {symmetry}")

    body = text[header.end() :]
    if is_sparse:
        table = _numbers(body, counts[-1], dimensions + VALUE_COLUMNS[field])
        indices = np.ones((len(table), 2))
        indices[:, :dimensions] = table[:, :dimensions]
        return assemble(_values(table[:, dimensions:]), indices, shape, symmetry)
    if symmetry == "general":
        return _values(_numbers(body, rows * columns, VALUE_COLUMNS[field])).reshape(columns, rows).T
    skipped = int(symmetry == "skew-symmetric")  # its diagonal is not listed
    values = _values(_numbers(body, rows * (rows + 1 - 2 * skipped) // 2, VALUE_COLUMNS[field]))
    lower_triangle = np.column_stack(np.triu_indices(rows, skipped)[::-1])
    return assemble(values, lower_triangle + 1, shape, symmetry).toarray()


def _sizes(line: str, count: int) -> list[int]:
    words = line.partition("%")[0].split()
    if len(words) != count or not all(word.isascii() and word.isdecimal() for word in words):
        raise ValueError(f"the size line must have {count} whole numbers, not {line[:40]!r}")
    return list(map(int, words))


def _values(parts: Any) -> Any:
    """From no column, one, or the real and the imaginary part."""
    return np.ascontiguousarray(parts).view(complex).ravel() if parts.shape[1] == 2 else parts.prod(axis=1)


def _numbers(body: str, count: int, width: int) -> Any:
    table = np.empty((0, width))
    if ENTRY.search(body):  # NumPy would warn of no data
        try:
            table = np.loadtxt(io.StringIO(body.replace("D", "e").replace("d", "e")), comments="%", ndmin=2)
        except ValueError:
            raise ValueError(f"an entry is malformed or cut short{_first_bad_line(body, width)}") from None
    if len(table) != count:
        cause = "it is truncated: " if len(table) < count else ""
        raise ValueError(f"{cause}the header promises {count} entries, but there are {len(table)}")
    if table.shape[1] != width:
        raise ValueError(f"each entry must have {width} numbers, not {table.shape[1]}")
    return table


def _first_bad_line(body: str, width: int) -> str:
    for line in body.split("\n"):
        words = line.partition("%")[0].split()
        if words and (len(words) != width or not all(map(REAL.fullmatch, words))):
            return f": {line.strip()[:60]!r} should be {width} numbers"
    return ""
