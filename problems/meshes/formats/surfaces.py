"""STL, OBJ and OFF files.

meshio refuses what is common in them: colours, normals for each face, indices from the end,
and quadrilaterals in OFF. Their text is only a list of vertices and faces.
"""

import re
from itertools import groupby
from pathlib import Path

import meshio
import numpy as np

from ratprec.files.reading import decode

from .contents import Contents, Layer, rows_by_value, stacked
from .meshio_meshes import failing_as, from_meshio, named_parts


def read_stl(path: Path) -> Contents:
    raw = path.read_bytes()
    # A binary file may begin with "solid" too. It has 84 bytes, and 50 for each triangle it counts.
    if len(raw) == 84 + 50 * int.from_bytes(raw[80:84], "little"):
        with failing_as("it is not a complete STL file"):
            mesh = meshio.stl.read(path)
        return from_meshio(mesh)
    with failing_as("it is truncated or not an STL file: it is not text, nor of the size that it announces"):
        text = decode(raw).lower()
    with failing_as("it is truncated or not an STL file: it needs three vertices a facet, and endsolid"):
        text.index("endsolid", text.rindex("endfacet"))
        vertices = re.findall(r"^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", text, re.MULTILINE)
        points = np.array(vertices, dtype=float)
        cells = np.arange(len(points)).reshape(text.count("endfacet"), 3)
    return Contents(points, {2: Layer(cells)})


def read_obj(path: Path) -> Contents:
    vertices: list[list[float]] = []
    faces: list[list[int]] = []
    names, starts = [], []
    for number, (keyword, *words) in _lines(path):
        try:
            if keyword == "v":
                x, y, z = map(float, words[:3])
                vertices.append([x, y, z])
            elif keyword == "f":  # each corner is vertex/texture/normal, from 1 or back from the last
                corners = [int(word.partition("/")[0]) for word in words]
                faces.append([k + len(vertices) if k < 0 else k - 1 for k in corners])
            elif keyword == "g":
                names.append(" ".join(words) or "default")
                starts.append(len(faces))
        except ValueError:
            raise ValueError(f"line {number} is not a vertex or face of an OBJ file") from None
    contents = _surface(vertices, faces)
    if faces and names:
        # The faces after the k-th g are run k, as meshio numbers them, and those before the first are -1.
        runs = rows_by_value(np.searchsorted(starts, np.arange(len(faces)), side="right") - 1)
        contents.layers[2].groups = named_parts(runs, {k: [name] for k, name in enumerate(names)})
    return contents


def read_off(path: Path) -> Contents:
    rows = [words for _, words in _lines(path)]
    header = re.fullmatch(r"(?:ST)?C?N?OFF(.*)", " ".join(rows[0]) if rows else "")
    if header is None:
        raise ValueError("it is not an OFF file: it does not begin with OFF")
    with failing_as("it is truncated or damaged: it does not hold the vertices and faces that it announces"):
        counts, *rows = [header[1].split(), *rows[1:]] if header[1] else rows[1:]
        count = int(counts[0])
        vertices = [[float(x), float(y), float(z)] for x, y, z, *_ in rows[:count]]
        listed = zip(range(int(counts[1])), rows[count:], strict=True)
        faces = [[int(row[1 + k]) for k in range(int(row[0]))] for _, row in listed]
    return _surface(vertices, faces)


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    """The words of each line that has any, without comments."""
    lines = decode(path.read_bytes()).replace("\\\n", " ").split("\n")
    return [(k, words) for k, line in enumerate(lines, 1) if (words := line.partition("#")[0].split())]


def _surface(vertices: list[list[float]], faces: list[list[int]]) -> Contents:
    if sizes := {len(face) for face in faces} - {3, 4}:
        raise ValueError(f"the mesh has faces with {max(sizes)} corners; export it as triangles")
    blocks = [np.array(list(alike)) for _, alike in groupby(faces, len)]
    return Contents(np.array(vertices).reshape(-1, 3), {2: Layer(stacked(blocks))} if blocks else {})
