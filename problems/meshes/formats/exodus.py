"""Exodus II files, with their blocks and side sets, which meshio drops.

Such a file is netCDF. SciPy reads the classic kind and h5py the newer, so netCDF4 is seldom needed.
"""

import importlib
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np
from scipy.io import netcdf_file

from ratprec._types import Array, Indices

from ..splitting import FACES
from ..tagged import Group
from .contents import SHAPES, Contents, Layer, add_facets, rows_by_value, stacked, text_of
from .meshio_meshes import failing_as, find_tags

# By the first three letters of an element's type, as the Exodus library tells them apart.
KINDS = {"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "PYR": "pyramid", "WED": "wedge"}
KINDS |= {"HEX": "hexahedron", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line"}
KINDS |= {"SPH": "vertex", "CIR": "vertex"}
UNREADABLE = "it is not a complete Exodus II file with nodes and element blocks"

Variables = dict[str, Array]


def read_exodus(path: Path) -> Contents:
    with failing_as(UNREADABLE):
        variables, types = _variables(path)
        axes = variables.get(
            "coord", [variables[key] for key in ("coordx", "coordy", "coordz") if key in variables]
        )
        points = np.array(axes, dtype=float).T
        blocks = {k: variables[f"connect{k}"].astype(np.int64) - 1 for k in sorted(types)}
    if unknown := [name for name in types.values() if name[:3] not in KINDS]:
        raise ValueError(
            f"the mesh has {unknown[0]} cells, which cannot be split; export triangles or tetrahedra"
        )
    shapes = {k: SHAPES[KINDS[types[k][:3]]] for k in blocks}
    with failing_as(UNREADABLE):
        contents = Contents(points, {})
        top = max(dim for dim, _ in shapes.values())
        for dim in {top, top - 1} & {dim for dim, _ in shapes.values()}:
            corners = {k: blocks[k][:, : shapes[k][1]] for k in blocks if shapes[k][0] == dim}
            contents.layers[dim] = _layer(variables, corners)
            contents.layers[dim].higher_order = any(corners[k].shape != blocks[k].shape for k in corners)
        _add_side_sets(contents, variables, blocks, types)
    return contents


def _variables(path: Path) -> tuple[Variables, dict[int, str]]:
    """The arrays that describe the mesh, and the type of each block's elements."""
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic in (b"CDF\x01", b"CDF\x02"):
        file = netcdf_file(path, mmap=False)
    elif magic == b"CDF\x05":
        file = importlib.import_module("netCDF4").Dataset(path)
    else:
        file = h5py.File(path, "r")
    with file:
        stored = file if isinstance(file, h5py.File) else file.variables
        used = ("coord", "connect", "eb_", "ss_", "elem_ss", "side_ss", "name_elem_var", "vals_elem_var")
        variables = {name: np.array(stored[name][:]) for name in stored if name.startswith(used)}
        types = {}
        for name in variables:
            if name.startswith("connect"):
                kind = stored[name].attrs["elem_type"] if stored is file else stored[name].elem_type
                types[int(name[7:])] = (kind if isinstance(kind, str) else text_of(bytes(kind))).upper()
    return variables, types


def _label(variables: Variables, prefix: str, k: int) -> tuple[str | None, int]:
    """The name and number of the k-th block (eb) or side set (ss), from 1."""
    names, numbers = variables.get(f"{prefix}_names"), variables.get(f"{prefix}_prop1")
    name = "" if names is None else text_of(names[k - 1].tobytes())
    return name or None, k if numbers is None else int(numbers[k - 1])


def _layer(variables: Variables, blocks: Mapping[int, Indices]) -> Layer:
    layer = Layer(stacked(list(blocks.values())))
    for v, name in enumerate(variables.get("name_elem_var", ()), 1):
        # The first time step. A block may lack the variable.
        steps = [variables.get(f"vals_elem_var{v}eb{k}", np.empty(0)) for k in blocks]
        parts = [
            s[0] if len(s) else np.full(len(b), np.nan) for s, b in zip(steps, blocks.values(), strict=True)
        ]
        layer.arrays[text_of(name.tobytes())] = np.concatenate(parts).astype(float)
    start = 0
    for k, block in blocks.items():
        layer.groups.append(Group(*_label(variables, "eb", k), start + np.arange(len(block))))
        start += len(block)
    if len(blocks) == 1:  # a converter may have put the tags in a variable
        tagged = rows_by_value(find_tags(layer.arrays)[0])
        if len(tagged) > 1:
            named = [Group(group.name, None, group.members) for group in layer.groups if group.name]
            layer.groups = named + [Group(None, number, rows) for number, rows in tagged.items()]
    return layer


def _add_side_sets(
    contents: Contents, variables: Variables, blocks: Mapping[int, Indices], types: dict[int, str]
) -> None:
    """A side set lists elements, numbered from 1 through all blocks, and a side of each."""
    dim = max(contents.layers)
    starts = dict(zip(blocks, np.cumsum([0, *map(len, blocks.values())]), strict=False))
    sets = {
        k: (variables[f"elem_ss{k}"].astype(np.int64) - 1, variables[f"side_ss{k}"].astype(int))
        for k in sorted(int(name[7:]) for name in variables if name.startswith("elem_ss"))
    }

    def sides_in(k: int, elements: Indices, sides: Indices) -> tuple[Indices, Indices]:
        inside = (elements >= starts[k]) & (elements < starts[k] + len(blocks[k]))
        return blocks[k][elements[inside] - starts[k]], sides[inside]

    # A shell's sides 1 and 2 are its faces, and its edges follow. Some programs treat every triangle
    # with three coordinates as a shell, and others do not, so the numbers in use must tell.
    triangles = [k for k in blocks if types[k].startswith("TRI") and "SHELL" not in types[k]]
    used = {int(side) for k in triangles for listed in sets.values() for side in sides_in(k, *listed)[1]}
    if contents.points.shape[1] == 3 and used == {3}:
        contents.layers[dim].tag_trouble = "its side sets may count edges from 1 or from 3; export it as 2D"
        return
    triangles_are_shells = max(used, default=0) > 3

    for number, listed in sets.items():
        facets = []
        for k in blocks:
            shape = SHAPES[KINDS[types[k][:3]]]
            if shape[0] == dim:
                cells, sides = sides_in(k, *listed)
                first = 3 if "SHELL" in types[k] or (k in triangles and triangles_are_shells) else 1
                facets += [cells[sides == side][:, face] for side, face in enumerate(FACES[shape], first)]
        add_facets(
            contents, dim - 1, *_label(variables, "ss", number), [part for part in facets if len(part)]
        )
