"""Abaqus and SU2 input files, whose names meshio loses or gives to the wrong cells."""

import io
import re
import tempfile
from pathlib import Path

import meshio
import numpy as np

from ratprec.files.reading import decode

from ..tagged import Group
from .contents import Contents
from .meshio_meshes import failing_as, from_meshio


def read_su2(path: Path) -> Contents:
    """meshio would replace the markers' names by numbers of its own."""
    names: list[str] = []

    def numbered(marker: re.Match[str]) -> str:
        names.append(marker[1].strip())
        return f"MARKER_TAG= {len(names)}"

    text = re.sub(r"^[ \t]*MARKER_TAG\s*=(.*)", numbered, decode(path.read_bytes()), flags=re.MULTILINE)
    with tempfile.TemporaryDirectory() as folder, failing_as("it is not a complete SU2 mesh of one zone"):
        (copy := Path(folder, "mesh.su2")).write_bytes(text.encode())
        mesh = meshio.su2.read(str(copy))
        counts = re.findall(r"^\s*(?:NELEM|MARKER_ELEMS)\s*=\s*(\d+)", text, re.MULTILINE)
        markers = int(re.findall(r"NMARK\s*=\s*(\d+)", text)[0])
        if len(counts) != 1 + markers or sum(map(int, counts)) != sum(map(len, mesh.cells)):
            raise ValueError("elements or markers are missing")
    contents = from_meshio(mesh)
    counted = [0]  # as meshio does: a marker that is not a number gets the one after the last
    for name in names:
        counted.append(int(name) if re.fullmatch(r"[+-]?\d+", name) else counted[-1] + 1)
    for layer in contents.layers.values():
        layer.groups = [
            Group(names[g.number - 1], None, g.members, alias=counted[g.number]) if g.number else g
            for g in layer.groups
        ]
    return contents


def read_abaqus(path: Path) -> Contents:
    text = re.sub(r"^\*\*.*\n", "", decode(path.read_bytes()), flags=re.MULTILINE)  # comments
    text = re.sub(r"\n\s*\n", "\n", text)
    if len(_keywords("NODE", text)) > 1:
        raise ValueError("it lists its nodes in several parts; export it without parts and assemblies")
    stream = io.StringIO(text)
    stream.name = str(path)  # for the files that it includes
    with failing_as(
        "it is incomplete, or not a kind of Abaqus file that meshio reads; export it as Gmsh or VTU"
    ):
        mesh = meshio.abaqus.read(stream)

    # meshio is right only about a set that is listed once, by its elements' numbers.
    listed = [(_set_name(options), body) for options, body in _keywords("ELSET", text)]
    owners = [_set_name(options) for options, _ in _keywords("ELEMENT", text)]
    names = [name for name, _ in listed]
    trusted = [name for name, body in listed if names.count(name) == 1 and not re.search(r"[^\d\s,]", body)]
    sets = {name: mesh.cell_sets[name] for name in trusted if name in mesh.cell_sets and name not in owners}
    if len(owners) == len(mesh.cells):
        for name in dict.fromkeys(name for name in owners if name and name not in names):
            blocks = zip(owners, mesh.cells, strict=True)
            sets[name] = [np.arange(len(block) if owner == name else 0) for owner, block in blocks]
    lost = [name for name in mesh.cell_sets if name not in sets]
    mesh.cell_sets = sets
    contents = from_meshio(mesh)
    for layer in contents.layers.values() if lost else ():
        layer.tag_trouble = (
            f"the sets {', '.join(lost)} are left out; list each once, by its elements' numbers"
        )
    return contents


def _keywords(keyword: str, text: str) -> list[tuple[str, str]]:
    """The options and the data of each use of a keyword."""
    return re.findall(rf"^\*{keyword}[ \t]*(,.*)?\n([^*]*)", text, re.MULTILINE | re.IGNORECASE)


def _set_name(options: str) -> str:
    found = re.search(r"ELSET\s*=([^,]*)", options, re.IGNORECASE)
    return found[1].strip() if found else ""
