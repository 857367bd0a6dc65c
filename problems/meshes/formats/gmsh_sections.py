"""A Gmsh file as named sections, and their rewriting into the plain dialect that meshio reads.

The layouts are those of "MSH file format" in the Gmsh reference manual.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

import meshio
import numpy as np

from ratprec._types import Array
from ratprec.files.reading import decode

from .contents import SHAPES, shape_of


class Numbers:
    """The numbers of a section in turn, from text or from bytes."""

    def __init__(self, body: bytes, binary: bool, size_bytes: int = 8) -> None:
        self.body, self.binary, self.position = body, binary, 0
        self.size = "Q" if size_bytes == 8 else "I"
        self.words = [] if binary else body.split()

    def take(self, code: str, count: int) -> Array:
        """``code`` is i for an int, d for a double and z for a size_t."""
        start = self.position
        if self.binary:
            values = np.frombuffer(self.body, self.size if code == "z" else code, count, start)
            self.position += values.nbytes
        else:
            values = np.array(self.words[start : start + count], dtype=float)
            self.position += count
        if len(values) != count:
            raise ValueError("the section ends too soon")
        return values

    def one(self, code: str) -> int:
        return int(self.take(code, 1)[0])

    def counted(self) -> list[int]:
        """A length, and then so many ints."""
        return self.take("i", self.one("z")).astype(int).tolist()


@dataclass
class GmshFile:
    version: str  # 2.2, 4.0 or 4.1
    binary: bool
    size_bytes: int
    sections: dict[str, bytes]
    element_data: list[bytes]  # the one section that repeats and is used

    def numbers(self, section: str) -> Numbers:
        return Numbers(self.sections[section], self.binary, self.size_bytes)


def split_sections(raw: bytes) -> GmshFile:
    header = re.search(rb"\$MeshFormat\s+[\d.]+[ \t]+1[ \t]", raw[:10_000])
    if header is None:
        raw = _plain_text(raw)
    header = re.search(rb"\$MeshFormat\s+([\d.]+)[ \t]+([01])[ \t]+(\d+)\s*?\n(.{4})", raw, re.DOTALL)
    if header is None:
        raise ValueError(_not_gmsh(raw))
    # Gmsh prints version 4.0 as 4.
    version = {"2": "2.2", "2.0": "2.2", "2.1": "2.2", "4": "4.0"}.get(header[1].decode(), header[1].decode())
    if version not in ("2.2", "4.0", "4.1"):
        raise ValueError(f"Gmsh's format {version} is not supported; save it as version 4.1 or 2.2")
    file = GmshFile(version, header[2] == b"1", int(header[3]), {}, [])
    if file.binary and header[4] != struct.pack("i", 1):
        raise ValueError("it is binary, from a machine with the other byte order; save it as text")
    position, opening = header.start(), re.compile(rb"\$(\w+)[ \t\r]*(\n|$)")
    while start := opening.search(raw, position):
        end = raw.find(b"$End" + start[1], start.end())
        if end < 0:
            raise ValueError(f"the file is truncated: its section ${start[1].decode()} does not end")
        name, body = start[1].decode(), raw[start.end() : end]
        if name == "ElementData":
            file.element_data.append(body)
        elif name in ("Nodes", "Elements") and name in file.sections:
            raise ValueError(f"it has several ${name} sections; open it in Gmsh and save it as one mesh")
        file.sections[name] = body
        position = end + len(b"$End" + start[1])
    if "Elements" not in file.sections or not {"Nodes", "ParametricNodes"} & set(file.sections):
        raise ValueError("it has no nodes or no elements: it is truncated, or was saved before meshing")
    first_words = file.sections.get("Nodes", b"")[:200].partition(b"\n")[0].split()
    # Other programs write 4 for 4.1, whose $Nodes begin with four numbers. Gmsh's 4.0 is never binary.
    if header[1] == b"4" and (file.binary or len(first_words) == 4):
        file.version = "4.1"
    from_zero = {"2.2": rb"\n[ \t]*0\s", "4.1": rb"\A\s*\d+\s+[1-9]\d*\s+0\s"}.get(file.version)
    if from_zero and not file.binary and re.search(from_zero, file.sections.get("Nodes", b"")):
        raise ValueError("it has a node with the number 0, but Gmsh's format numbers them from 1")
    return file


def _plain_text(raw: bytes) -> bytes:
    """Undo what an editor may have done: a mark, another encoding, other line ends, blank lines."""
    if b"\0" in raw[:100]:
        raw = decode(raw).encode()
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not raw.isascii():  # the names keep their bytes, whatever their code page
        raw = raw.replace("\xa0".encode(), b" ").replace("\u2212".encode(), b"-")
    return re.sub(rb"\n\s*\n", b"\n", raw)


def _not_gmsh(raw: bytes) -> str:
    start = raw.lstrip()[:100]
    if start.startswith(b"$NOD"):
        return "Gmsh's format 1 is not supported; save it as version 4.1 or 2.2"
    if start.startswith(b"("):
        return "it is an ANSYS Fluent mesh, not one of Gmsh; export it as Gmsh, VTU or Exodus"
    if b"$MeshFormat" in start:
        return "the file is truncated or damaged: $MeshFormat gives no version"
    return "it is not a Gmsh mesh: $MeshFormat is missing"


def plain_file(file: GmshFile) -> bytes:
    """Only the nodes and elements, without parametric coordinates or partitions."""
    binary, elements = file.binary, file.sections["Elements"]
    if file.version != "2.2":
        nodes = _binary_nodes(file) if binary else _text_nodes(file)
    elif _is_plain_22(file):
        nodes = file.sections["Nodes"]
    else:
        binary, nodes, elements = False, _listing(_nodes_22(file)), _listing(elements_22(file))
    header = f"$MeshFormat\n{file.version} {int(binary)} {file.size_bytes}\n".encode()
    header += struct.pack("i", 1) + b"\n" if binary else b""
    return b"%s$EndMeshFormat\n$Nodes\n%s$EndNodes\n$Elements\n%s$EndElements\n" % (header, nodes, elements)


def _text_nodes(file: GmshFile) -> bytes:
    words, is_41 = file.sections["Nodes"].split(), file.version == "4.1"
    position = 4 if is_41 else 2
    lines = [b" ".join(words[:position])]
    for _ in range(int(words[0])):
        first, second, parametric, count = map(int, words[position : position + 4])
        lines.append(b"%d %d 0 %d" % (first, second, count))
        position += 4
        if is_41:  # a block's numbers come before its coordinates; in 4.0 each node has both
            lines += words[position : position + count]
            position += count
        kept, dim = (3, first) if is_41 else (4, second)
        width = kept + (dim if parametric else 0)
        block = words[position : position + count * width]
        lines += map(b" ".join, zip(*(block[column::width] for column in range(kept)), strict=True))
        position += count * width
    if position != len(words):
        raise ValueError("the count of nodes is wrong")
    return b"\n".join([*lines, b""])


def _binary_nodes(file: GmshFile) -> bytes:
    if file.version == "4.0":  # only meshio writes these, and never with parameters
        return file.sections["Nodes"]
    numbers = file.numbers("Nodes")
    parts = [numbers.take("z", 4)]
    for _ in range(int(parts[0][0])):
        dim, entity, parametric = map(int, numbers.take("i", 3))
        size = numbers.take("z", 1)
        count, columns = int(size[0]), 3 + (dim if parametric else 0)
        parts += [np.array([dim, entity, 0], dtype="i"), size, numbers.take("z", count)]
        parts.append(numbers.take("d", count * columns).reshape(count, columns)[:, :3])
    return b"".join(part.tobytes() for part in parts) + b"\n"


def _is_plain_22(file: GmshFile) -> bool:
    """meshio wants two tags for each element and, in binary files, nodes that are numbered in order."""
    if "Nodes" not in file.sections:
        return False
    body = file.sections["Elements"].partition(b"\n")[2]
    if not file.binary:
        return not re.search(rb"\n[ \t]*\d+[ \t]+\d+[ \t]+(?!2\s)\d", b"\n" + body)
    count, _, nodes = file.sections["Nodes"].partition(b"\n")
    numbers = np.frombuffer(nodes, [("number", "i"), ("x", "d", 3)], int(count))["number"]
    return struct.unpack_from("3i", body)[2] == 2 and np.array_equal(numbers, np.arange(len(numbers)) + 1)


def _listing(rows: Iterator[list[bytes]]) -> bytes:
    lines = [b" ".join(row) for row in rows]
    return b"\n".join([b"%d" % len(lines), *lines, b""])


def _nodes_22(file: GmshFile) -> Iterator[list[bytes]]:
    """The words of each node: its number, x, y and z."""
    parametric = "Nodes" not in file.sections
    count, _, body = file.sections["ParametricNodes" if parametric else "Nodes"].partition(b"\n")
    if not file.binary:
        yield from (line.split()[:4] for line in body.splitlines())
        return
    position = 0
    for _ in range(int(count)):
        yield [b"%a" % value for value in struct.unpack_from("=i3d", body, position)]
        position += 28
        if parametric:  # the entity's dimension and number, then u on a curve or u and v on a surface
            (dim,) = struct.unpack_from("i", body, position)
            position += 8 + 8 * (dim if dim < 3 else 0)


def elements_22(file: GmshFile) -> Iterator[list[bytes]]:
    """The words of each element: its number, type, 2, group, entity and nodes."""
    count, _, body = file.sections["Elements"].partition(b"\n")
    rows = _binary_elements_22(body) if file.binary else map(bytes.split, body.splitlines())
    for _, (number, kind, tags, *rest) in zip(range(int(count)), rows, strict=True):
        yield [number, kind, b"2", *[*rest[: int(tags)], b"0", b"0"][:2], *rest[int(tags) :]]


def _binary_elements_22(body: bytes) -> Iterator[list[bytes]]:
    numbers, position = np.frombuffer(body, "i", len(body) // 4).tolist(), 0
    while position < len(numbers):
        kind, count, tags = numbers[position : position + 3]
        width = 1 + max(tags, 0) + _node_count(kind)
        position += 3
        for _ in range(count):
            number, *rest = numbers[position : position + width]
            yield [b"%d" % value for value in (number, kind, tags, *rest)]
            position += width


def _node_count(kind: int) -> int:
    name = meshio.gmsh.gmsh_to_meshio_type[kind]
    digits = re.search(r"\d+$", name)
    return int(digits[0]) if digits else SHAPES[shape_of(name) or ""][1]
