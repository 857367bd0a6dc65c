"""Harwell–Boeing and Rutherford–Boeing text: compressed columns in Fortran's fixed-width fields.

SciPy's reader takes only real unsymmetric matrices, and most of those in the collections are symmetric.
"""

import math
import re
from typing import Any

import numpy as np

from .sparse import assemble, require_shape

HEADER = re.compile(
    r"""\A(?:.*\n)??.*\n\s*                                        # the title
    (?P<lines>\d+(?:[ \t]+\d+){3,4})[ \t]*\n\s*                    # lines in all, and of each section
    (?P<kind>[rcipq][suhzr][ae])(?P<sizes>(?:[ \t]+\d+){3,4})[ \t]*\n\s*
    (?P<formats>\(.*)\n""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
# Such as (16I5) or (1P,4D20.12): the fields on a line, and their width.
FORMAT = re.compile(r"\((?:(?P<scale>-?\d+)P,?)?(?P<fields>\d*)\(?(?:\d+P)?(?P<type>[IDEFG])S?(?P<width>\d+)")
SYMMETRIES = {"s": "symmetric", "h": "hermitian", "z": "skew-symmetric", "u": "general", "r": "general"}


def parse_harwell_boeing(text: str) -> dict[str, Any] | None:
    """The matrix ``A`` and any dense right-hand sides ``b``, or None for other text."""
    if (header := HEADER.match(text[:2000])) is None:
        return None
    field, symmetry, storage = list(header["kind"].lower())
    if storage == "e":
        raise ValueError("it holds element matrices; only assembled matrices are supported")
    if field == "q":
        raise ValueError("it holds only the pattern of a matrix whose values are in another file")
    rows, columns, entries = map(int, header["sizes"].split()[:3])
    require_shape((rows, columns))
    formats = FORMAT.finditer(header["formats"].upper().replace(" ", ""))
    lines = [line for line in text[header.end() :].split("\n") if line.strip()]
    has_sides = any(map(int, header["lines"].split()[4:]))
    sides = lines.pop(0).upper().split() if has_sides and lines else []  # their kind and their number

    def section(name: str, count: int, is_complex: bool = False) -> Any:
        if (form := next(formats, None)) is None:
            raise ValueError(f"the Fortran format of its {name} is missing or not supported")
        values = _take(lines, name, count * (1 + is_complex), form)
        return values.view(complex) if is_complex else values

    pointers = section("column pointers", columns + 1)
    lengths = np.diff(pointers)
    if pointers[0] != 1 or pointers[-1] != entries + 1 or (lengths < 0).any():
        raise ValueError(f"its column pointers do not rise from 1 to {entries + 1}")
    i = section("row indices", entries)
    j = np.repeat(np.arange(1, columns + 1), lengths.astype(np.int64))
    values = np.ones(entries) if field == "p" else section("values", entries, field == "c")
    arrays = {"A": assemble(values, np.column_stack([i, j]), (rows, columns), SYMMETRIES[symmetry])}
    if len(sides) > 1 and sides[0].startswith("F") and sides[1].isdecimal():
        arrays["b"] = section("right-hand sides", rows * int(sides[1]), field == "c").reshape(-1, rows).T
    return arrays


def _take(lines: list[str], name: str, count: int, form: re.Match[str]) -> Any:
    """Remove the lines of ``count`` numbers from the front of ``lines``."""
    fields, width = max(int(form["fields"] or 1), 1), max(int(form["width"]), 1)
    taken = lines[: math.ceil(count / fields)]
    del lines[: len(taken)]
    # Writers in C and Python do not all keep to the width, but they do leave spaces.
    words = " ".join(taken).split()
    if len(words) != count or any(word[-1] in "DEde" for word in words):
        starts = range(0, min(fields * width, max(map(len, taken), default=0)), width)
        words = [word for line in taken for k in starts if (word := line[k : k + width].replace(" ", ""))]
    if len(words) != count:
        raise ValueError(
            f"it is truncated or misaligned: {count} {name} are promised, but {len(words)} found"
        )
    if form["type"] == "I":
        return np.array([_integer(word, name) for word in words], dtype=float)
    has_exponents = [re.search(r"\d\.?[DEde]?[+-]\d|[DEde]\d", word) is not None for word in words[-2:]]
    if form["type"] in "DE" and has_exponents == [True, False]:
        raise ValueError(f"it is truncated: the last of its {name} is {words[-1]!r}")
    return np.array([_real(word, name, int(form["scale"] or 0)) for word in words], dtype=float)


def _integer(word: str, name: str) -> int:
    try:
        return int(word)
    except ValueError:
        raise ValueError(f"{word[:30]!r} among its {name} is not a whole number") from None


def _real(word: str, name: str, scale: int) -> float:
    """A scale factor kP counts only for a number without an exponent."""
    plain = word.upper().replace("D", "E")
    if "E" not in plain:  # Fortran leaves the letter out of an exponent of three digits
        plain = re.sub(r"(?<=[\d.])(?=[+-])", "E", plain)
    try:
        return float(plain if "E" in plain else f"{plain}E{-scale}")
    except ValueError:
        raise ValueError(f"{word[:30]!r} among its {name} is not a number") from None
