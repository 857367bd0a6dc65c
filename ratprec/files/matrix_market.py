"""Matrix Market text.

SciPy's reader takes 1.5D+03 and 1,5 for 1.5 and 1 without a word, so the numbers go through
`numpy.loadtxt`, which is strict.
"""

import io
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._memory import require_memory

BANNER = re.compile(r"\s*%+MatrixMarket\b([^\n]*)\n(?:[ \t]*(?:%[^\n]*)?\n)*([^\n]*)", re.IGNORECASE)
REAL = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
VALUE_COLUMNS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
MIRRORS = {"general": None, "symmetric": np.positive, "hermitian": np.conj, "skew-symmetric": np.negative}


def parse_matrix_market(text: str) -> Any:
    """A sparse array for the coordinate format, and a dense one for the array format."""
    header = BANNER.match(text)
    if header is None:
        raise ValueError(
            "it does not start with %%MatrixMarket, and is no .npz, .npy, .mat or PETSc file either"
        )
    words, counts = header[1].lower().split(), header[2].split()
    if (
        len(words) != 4
        or words[1] not in ("coordinate", "array")
        or words[2] not in VALUE_COLUMNS
        or words[3] not in MIRRORS
    ):
        raise ValueError(f"the Matrix Market kind {header[1].strip()!r} is unknown")
    is_sparse, mirror = words[1] == "coordinate", MIRRORS[words[3]]
    if len(counts) != 2 + is_sparse or not all(count.isascii() and count.isdecimal() for count in counts):
        raise ValueError(f"the size line must have {2 + is_sparse} whole numbers, not {header[2][:40]!r}")
    rows, columns = int(counts[0]), int(counts[1])
    require_memory(f"a matrix of {rows} by {columns}", 100 * min(max(rows, columns), 10**30))
    if (mirror and rows != columns) or not (is_sparse or VALUE_COLUMNS[words[2]]):
        raise ValueError(f"a {rows} by {columns} {words[1]} matrix cannot be {words[2]} {words[3]}")

    strict = words[3] == "skew-symmetric"
    expected = (
        int(counts[2]) if is_sparse else rows * (rows + 1 - 2 * strict) // 2 if mirror else rows * columns
    )
    table = _numbers(text[header.end() :], expected, 2 * is_sparse + VALUE_COLUMNS[words[2]])
    parts = table[:, 2 * is_sparse :]
    values = parts @ np.array([1, 1j]) if parts.shape[1] == 2 else parts.prod(axis=1)
    if not is_sparse and not mirror:
        return values.reshape(columns, rows).T
    if is_sparse:
        indices = table[:, :2]
        if (
            bad := ((indices < 1) | (indices > (rows, columns)) | (indices != np.floor(indices))).any(axis=1)
        ).any():
            i, j = indices[np.argmax(bad)]
            raise ValueError(f"entry ({i:g}, {j:g}) lies outside the matrix; indices start at 1")
        i, j = indices.T.astype(np.int64) - 1
    else:
        j, i = np.triu_indices(rows, int(strict))
    matrix = sp.csr_array((values, (i, j)), (rows, columns))
    if mirror:
        image = sp.csr_array((mirror(values[i != j]), (j[i != j], i[i != j])), matrix.shape)
        if matrix.multiply(image).count_nonzero():
            raise ValueError(f"it is marked {words[3]} but lists both triangles; mark it general")
        matrix += image
    return matrix if is_sparse else matrix.toarray()


def _numbers(body: str, count: int, width: int) -> Any:
    if not count and not body.strip():
        return np.empty((0, width))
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
