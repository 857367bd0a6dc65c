"""Writing a .vtu file from data that come piece by piece, which meshio cannot.

An array in VTK's compressed form is a header and then its blocks, each encoded in base64. The header
lists the number of blocks, the plain sizes of the first and of the last, and the compressed size of each.
"""

import sys
import zlib
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np

from ratprec._types import Array, Indices
from ratprec.files.output import FilePath, replacing

from .fields import as_attribute, in_space, oriented

# The rows of each piece but the last.
PIECE = 2**15
VTK_TRIANGLE, VTK_TETRAHEDRON = 5, 10
VTK_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


def stream_vtu(
    path: FilePath,
    points: Array,
    cells: Indices,
    point_data: Mapping[str, Iterable[Array]],
    cell_data: Mapping[str, Iterable[Array]],
) -> None:
    """As `write_vtu`, but each field comes in pieces. They are read one field after the other."""
    corners, ends = cells.shape[1], np.arange(1, len(cells) + 1)
    kinds = np.full(len(cells), VTK_TRIANGLE if corners == 3 else VTK_TETRAHEDRON, dtype=np.uint8)
    topology = {
        "connectivity": (oriented(points, piece).ravel() for piece in _pieces(cells)),
        "offsets": (corners * piece for piece in _pieces(ends)),
        "types": _pieces(kinds),
    }
    sections: list[tuple[str, int, Mapping[str, Iterable[Array]]]] = [
        ("Points", len(points), {"Points": _pieces(points)}),
        ("Cells", len(cells), topology),
        ("PointData", len(points), point_data),
        ("CellData", len(cells), cell_data),
    ]
    with replacing(path, [".vtu"]) as draft, draft.open("wb") as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" '
            f'byte_order="{sys.byteorder.title()}Endian" compressor="vtkZLibDataCompressor">\n'
            "<UnstructuredGrid>\n".encode()
        )
        file.write(f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">\n'.encode())
        for tag, rows, arrays in sections:
            file.write(f"<{tag}>\n".encode())
            for name, pieces in arrays.items():
                _write_array(file, name, map(in_space, pieces), blocks=-(-rows // PIECE))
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
