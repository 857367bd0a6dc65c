"""Files for ParaView: a .vtu for each set of fields, and a .pvd for a series of them in time.

meshio cannot write data that come piece by piece, as those of several ranks do. An array in VTK's
compressed form is a header and then its blocks, each encoded in base64. The header lists the number of
blocks, the plain sizes of the first and of the last, and the compressed size of each.
"""

import re
import sys
import zlib
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeAlias
from xml.sax.saxutils import escape

import numpy as np

from ratprec._types import Array, Indices
from ratprec.darcy_stokes.forms.simplex_geometry import signed_sizes
from ratprec.files.output import FilePath, replacing

Rows: TypeAlias = Array | Iterator[Array]


class CellType(NamedTuple):
    number: int  # VTK's
    corners: int
    mirrored: list[int]  # the order of the nodes that turns the cell over


# By the number of nodes. Quadratic cells list their corners, and then the midpoints of `simplices.EDGES`.
CELL_TYPES = {
    3: CellType(5, 3, [1, 0, 2]),
    4: CellType(10, 4, [1, 0, 2, 3]),
    6: CellType(22, 3, [1, 0, 2, 3, 5, 4]),
    10: CellType(24, 4, [1, 0, 2, 3, 4, 6, 5, 8, 7, 9]),
}
VTK_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
# The rows of each piece but the last.
PIECE = 2**15
SERIES_START = b'<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
SERIES_END = b"</Collection>\n</VTKFile>\n"


def write_vtu(
    path: FilePath,
    points: Array,
    cells: Indices,
    point_data: Mapping[str, Rows],
    cell_data: Mapping[str, Rows] | None = None,
) -> None:
    """Write scalars (n,), vectors (n, dim) and tensors (n, dim, dim) on a mesh or a surface.

    A field is an array, or an iterator of its pieces. The fields are read one after the other.
    """
    nodes = cells.shape[1]
    topology: dict[str, Any] = {
        "connectivity": (_oriented(points, piece).ravel() for piece in _pieces(cells)),
        "offsets": nodes * np.arange(1, len(cells) + 1),
        "types": np.full(len(cells), CELL_TYPES[nodes].number, dtype=np.uint8),
    }
    sections: list[tuple[str, int, Mapping[str, Rows]]] = [
        ("Points", len(points), {"Points": points}),
        ("Cells", len(cells), topology),
        ("PointData", len(points), point_data),
        ("CellData", len(cells), cell_data or {}),
    ]
    with replacing(path, [".vtu"]) as draft, draft.open("wb") as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" '
            f'byte_order="{sys.byteorder.title()}Endian" compressor="vtkZLibDataCompressor">\n'
            "<UnstructuredGrid>\n".encode()
        )
        file.write(f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">\n'.encode())
        for tag, count, arrays in sections:
            file.write(f"<{tag}>\n".encode())
            for name, values in arrays.items():
                pieces = values if isinstance(values, Iterator) else _pieces(values)
                _write_array(file, name, map(in_space, pieces), blocks=-(-count // PIECE))
            file.write(f"</{tag}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _pieces(values: Any) -> Iterator[Any]:
    return (values[start : start + PIECE] for start in range(0, len(values), PIECE))


def _write_array(file: BinaryIO, name: str, pieces: Iterable[Array], blocks: int) -> None:
    """Each piece is one block. The header is known only at the end, so its place is kept free."""
    header, pending = np.zeros(3 + blocks, dtype=np.uint32), b""
    for block, piece in zip(range(blocks), pieces, strict=True):
        if block == 0:
            kind = f"{VTK_KINDS[piece.dtype.kind]}{8 * piece.itemsize}"
            width = f' NumberOfComponents="{piece.shape[1]}"' if piece.ndim == 2 else ""
            file.write(
                f'<DataArray type="{kind}" Name="{as_attribute(name)}"{width} format="binary">\n'.encode()
            )
            header[:2], header_start = (blocks, piece.nbytes), file.tell()
            file.write(b64encode(header.tobytes()))
        compressed = zlib.compress(piece.tobytes())
        header[2], header[3 + block] = piece.nbytes, len(compressed)
        pending += compressed
        whole_triples = len(pending) - len(pending) % 3  # base64 would pad any other length
        file.write(b64encode(pending[:whole_triples]))
        pending = pending[whole_triples:]
    file.write(b64encode(pending) + b"\n</DataArray>\n")
    end = file.tell()
    file.seek(header_start)
    file.write(b64encode(header.tobytes()))
    file.seek(end)


class Series:
    """A .pvd file, which tells ParaView the time of each file, and grows by a line for each frame."""

    def __init__(self, path: FilePath) -> None:
        self.path = Path(path)
        self._end: int | None = None  # where the closing tags begin

    def add(self, t: float, file: str) -> None:
        """List one more file. The first call replaces any older series."""
        line = _frame(t, file)
        if self._end is None:
            write_series(self.path, {t: file})
            self._end = len(SERIES_START)
        else:
            with self.path.open("r+b", buffering=0) as stream:
                # Blanks after the closing tags are valid XML. They claim the space first, so that
                # a full disk cannot cut short the one write that moves those tags.
                stream.seek(self._end + len(SERIES_END))
                if stream.write(b" " * len(line)) != len(line):
                    raise ValueError(f"cannot write {self.path}: there is no space left")
                stream.seek(self._end)
                stream.write(line + SERIES_END)
        self._end += len(line)


def write_series(path: FilePath, files: Mapping[float, str]) -> None:
    """A whole .pvd file at once."""
    with replacing(path) as draft:
        draft.write_bytes(b"".join([SERIES_START, *map(_frame, files, files.values()), SERIES_END]))


def _frame(t: float, file: str) -> bytes:
    return f'<DataSet timestep="{float(t)!r}" file="{as_attribute(file)}"/>\n'.encode()


def as_attribute(name: str) -> str:
    """The name in ASCII, fit to stand between double quotes in XML."""
    if not isinstance(name, str):
        raise TypeError(f"a field's name must be a string, not {type(name).__name__}")
    if not name or re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", name):
        raise ValueError(f"the name {name!r} is empty or has a control character, which VTK cannot store")
    escaped = escape(name, {'"': "&quot;", "\n": "&#10;", "\r": "&#13;", "\t": "&#9;"})
    return escaped.encode("ascii", "xmlcharrefreplace").decode()


def in_space(values: Array) -> Array:
    """VTK's points and vectors have three components, and its tensors nine, row by row."""
    values = np.asarray(values)
    if values.dtype == bool:
        values = values.astype(np.uint8)
    if values.ndim == 1:
        return values
    padding = [(0, 0), *((0, max(3 - size, 0)) for size in values.shape[1:])]
    return np.pad(values, padding).reshape(len(values), -1)


def _oriented(points: Array, cells: Indices) -> Indices:
    """ParaView's integrals count a cell of the other orientation as negative. Surfaces stay as they are."""
    kind = CELL_TYPES[cells.shape[1]]
    inverted = signed_sizes(points, cells[:, : kind.corners])[0] < 0
    return np.where(inverted[:, None], cells[:, kind.mirrored], cells)
