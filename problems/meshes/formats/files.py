"""The reader for each kind of file. meshio.read prints and exits, so its readers are called directly."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from ratprec.files.reading import decode

from .contents import NO_NODE, Contents
from .decks import read_abaqus, read_su2
from .exodus import read_exodus
from .gmsh import read_gmsh
from .hdf5 import read_med, read_xdmf
from .meshio_meshes import failing_as, from_meshio
from .skfem_meshes import from_skfem, load_skfem
from .surfaces import read_obj, read_off, read_stl

# Formats for drawing, which may repeat a vertex for each face that it belongs to.
LOOSE = (".stl", ".obj", ".off", ".ply")
EDITABLE = (".vtk", ".ply", ".mesh", ".vol", ".bdf", ".nas")
# Text formats with no closing word, and those of them that do not announce their number of cells either.
OPEN_ENDED = (".obj", ".inp", ".off", ".ply", ".su2", ".vtk")
UNCOUNTED = (".obj", ".inp")
CELL_COUNTS = {"ply": rb"element\s+face\s+(\d+)", "vtk": rb"CELL_TYPES\s+(\d+)"}
# A few nodes outside the cells are usual: the centres of arcs, and reference points.
MOST_UNUSED = 0.05
GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")


def read_file(path: Path) -> Contents:
    suffix = path.suffix.lower()
    contents = READERS.get(suffix, _read_with_meshio)(path)
    contents.loose = suffix in LOOSE
    if sign := _sign_of_a_cut(path, contents):
        contents.doubt = f"{path.name} may have been cut short: {sign}"
    return contents


def _sign_of_a_cut(path: Path, contents: Contents) -> str:
    """What is left of such a file can be a valid one, so neither sign is a proof."""
    suffix = path.suffix.lower()
    if suffix not in OPEN_ENDED or not contents.layers:
        return ""
    raw = path.read_bytes()
    if not _is_binary(raw) and re.search(rb"[\d,/][ \t]*\Z", raw[-200:].replace(b"\0", b"")):
        return "it ends among numbers, with no line break; if it is complete, add one"
    layer = contents.layers[max(contents.layers)]
    if suffix in UNCOUNTED and not layer.higher_order:
        unused = len(contents.points) - len(np.unique(layer.corners[layer.corners != NO_NODE]))
        if unused > MOST_UNUSED * len(contents.points):
            return f"{unused} of its {len(contents.points)} nodes are in no cell"
    return ""


def _is_binary(raw: bytes) -> bool:
    """Whether the header of a PLY or VTK file says so."""
    return re.search(rb"^(format binary|BINARY)", raw[:1000], re.MULTILINE) is not None


def _read_skfem(path: Path) -> Contents:
    with failing_as("it is not a mesh that scikit-fem saved"):
        return from_skfem(load_skfem(path))


def _read_with_meshio(path: Path) -> Contents:
    suffixes = [suffix.lower() for suffix in path.suffixes]
    endings = ["".join(suffixes[k:]) for k in range(len(suffixes))]  # as .vol.gz
    kinds = [kind for ending in endings for kind in meshio.extension_to_filetypes.get(ending, ())]
    read = getattr(getattr(meshio, kinds[0].partition("-")[0], None), "read", None) if kinds else None
    if read is None:
        raise ValueError(_unknown(path.suffix.lower()))
    cause = (
        f"it is incomplete, or not a kind of {endings[-1]} file that meshio reads; "
        "export it again as Gmsh .msh or as an unstructured .vtu"
    )
    with tempfile.TemporaryDirectory() as folder, failing_as(cause):
        mesh = read(str(_plain_copy(path, Path(folder))))
        if kinds[0] in CELL_COUNTS:  # meshio takes what is left of a file that was cut short
            count = re.search(CELL_COUNTS[kinds[0]], path.read_bytes())
            if count and int(count[1]) != sum(map(len, mesh.cells)):
                raise ValueError("cells are missing")
    return from_meshio(mesh)


def _plain_copy(path: Path, folder: Path) -> Path:
    """A copy in UTF-8 with plain line ends, if the format is text that an editor may have changed."""
    suffix = path.suffix.lower()
    if suffix not in EDITABLE:
        return path
    raw = path.read_bytes()
    if _is_binary(raw):
        # Only the header is text. Its comments or title may be in any code page.
        end = raw.find(b"end_header" if suffix == ".ply" else b"BINARY")
        raw = raw[:end].decode("ascii", errors="ignore").encode() + raw[end:]
    else:
        raw = decode(raw).encode()
    if suffix == ".ply" and b"end_header" not in raw:  # meshio would look for it for ever
        raise ValueError("the header does not end")
    (copy := folder / path.name).write_bytes(raw)
    return copy


def _unknown(suffix: str) -> str:
    if suffix in GEOMETRIES:
        return "it is a geometry, not a mesh; mesh it first, for example with Gmsh"
    if suffix in (".h5", ".hdf5"):
        return "give the .xdmf file that describes it"
    return (
        "its name does not end like a mesh format that can be read; "
        "the usual ones are .msh, .vtu, .vtk, .xdmf, .med, .exo, .inp, .stl, .obj, .ply and .off"
    )


READERS: dict[str, Callable[[Path], Contents]] = {
    **dict.fromkeys([".msh", ".msh2", ".msh4"], read_gmsh),
    **dict.fromkeys([".e", ".exo", ".ex2", ".exii", ".g", ".gen"], read_exodus),
    **dict.fromkeys([".xdmf", ".xmf"], read_xdmf),
    **dict.fromkeys([".npz", ".json"], _read_skfem),
    ".med": read_med,
    ".inp": read_abaqus,
    ".su2": read_su2,
    ".stl": read_stl,
    ".obj": read_obj,
    ".off": read_off,
}
