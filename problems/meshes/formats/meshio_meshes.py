"""The groups in a meshio mesh, which each format keeps in its own way."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import meshio
import numpy as np

from ratprec._types import Array, Indices

from ..tagged import Group
from .contents import SHAPES, Contents, Layer, rows_by_value, shape_of, stacked
from .skfem_meshes import add_saved_tags

# The arrays in which mesh generators and converters keep physical groups, the likeliest first.
TAG_ARRAYS = (
    "gmsh:physical",
    "cell_tags",
    "name_to_read",
    "cellentityids",
    "medit:ref",
    "subdomains",
    "region",
    "materialids",
)
NOT_TAGS = ("gmsh:geometrical", "gmsh:bounding_entities", "skfem:", "obj:", "vtkGhost", "vtkOriginal")
# An array of unknown name with more values than this numbers the cells; it does not group them.
MOST_TAGS = 10_000


@contextmanager
def failing_as(cause: str) -> Iterator[None]:
    """What a library raises on a file tells of its own insides. Say ``cause`` instead."""
    try:
        with np.errstate(all="ignore"):
            yield
    except ImportError as error:
        raise ValueError(f"this format needs the package {error.name}: pip install {error.name}") from error
    except (MemoryError, PermissionError):
        raise
    except (Exception, SystemExit) as error:
        raise ValueError(cause) from error


def from_meshio(mesh: meshio.Mesh) -> Contents:
    layers = {}
    for dim, blocks in blocks_by_dimension(mesh).items():
        layer = layers[dim] = plain_layer(mesh, blocks)
        tags, layer.tag_trouble = find_tags(layer.arrays)
        if families := getattr(mesh, "cell_tags", None):
            layer.groups = named_parts(rows_by_value(tags), families)
        else:
            layer.groups = _groups(mesh, dim, blocks, rows_by_value(tags))
    contents = Contents(np.array(mesh.points, dtype=float), layers)
    add_saved_tags(contents)
    return contents


def blocks_by_dimension(mesh: meshio.Mesh) -> dict[int, list[int]]:
    """Which of the mesh's blocks hold lines, faces and solids."""
    found: dict[int, list[int]] = {}
    for k, block in enumerate(mesh.cells):
        if len(block) and block.dim > 0:
            found.setdefault(block.dim, []).append(k)
    return found


def plain_layer(mesh: meshio.Mesh, blocks: list[int]) -> Layer:
    """The cells and arrays of some blocks, without groups."""
    corners = [_corners(mesh.cells[k]) for k in blocks]
    arrays = {}
    for name, parts in mesh.cell_data.items():
        rows = [np.asarray(parts[k]).reshape(len(mesh.cells[k]), -1) for k in blocks]
        if len({part.shape[1] for part in rows}) == 1 and all(part.dtype.kind in "biuf" for part in rows):
            values = np.concatenate(rows)
            arrays[name] = values[:, 0] if values.shape[1] == 1 else values
    higher_order = any(c.shape != mesh.cells[k].data.shape for c, k in zip(corners, blocks, strict=True))
    return Layer(stacked(corners), arrays=arrays, higher_order=higher_order)


def _corners(block: meshio.CellBlock) -> Indices:
    if block.type == "polygon" and block.data.shape[1] in (3, 4):
        return block.data
    shape = shape_of(block.type)
    if shape is None:
        kind = block.type.rstrip("0123456789")
        raise ValueError(f"the mesh has {kind} cells, which cannot be split; export triangles or tetrahedra")
    return block.data[:, : SHAPES[shape][1]]


def find_tags(arrays: Mapping[str, Array]) -> tuple[Indices, str]:
    """The array of whole numbers that groups the cells, or else why none was chosen."""
    none = np.empty(0, dtype=int)
    whole = {
        name: values
        for name, values in arrays.items()
        if not name.startswith(NOT_TAGS)
        and values.ndim == 1
        and (values.dtype.kind in "iu" or (values.dtype.kind == "f" and _are_whole(values)))
    }
    for likely in TAG_ARRAYS:
        for name, values in whole.items():
            if name.lower() == likely:
                return values.astype(int), ""
    names = [name for name, values in whole.items() if len(np.unique(values)) <= MOST_TAGS]
    if len(names) > 1:
        return (
            none,
            f"any of the cell arrays {', '.join(names)} may hold the tags; name the right one cell_tags",
        )
    return whole[names[0]].astype(int) if names else none, ""


def _are_whole(values: Array) -> bool:
    return bool((abs(values) < 2**53).all() and (values == np.round(values)).all())


def _groups(mesh: meshio.Mesh, dim: int, blocks: list[int], tagged: dict[int, Indices]) -> list[Group]:
    numbers = {
        name: int(value[0])
        for name, value in mesh.field_data.items()
        if not name.startswith("med:") and np.shape(value) == (2,) and value[1] == dim
    }
    starts = np.cumsum([0] + [len(mesh.cells[k]) for k in blocks[:-1]])
    groups = []
    for name in dict.fromkeys([*numbers, *(name for name in mesh.cell_sets if name not in NOT_TAGS)]):
        members: Indices = np.empty(0, dtype=int)
        if name in mesh.cell_sets:
            parts = mesh.cell_sets[name]
            listed = [
                start + np.asarray(parts[k], dtype=int)
                for start, k in zip(starts, blocks, strict=True)
                if k < len(parts) and parts[k] is not None
            ]
            members = np.concatenate([members, *listed])
        else:
            members = tagged.get(numbers[name], members)
        if len(members):
            groups.append(Group(name, numbers.get(name), members))
    return groups + [
        Group(None, number, rows) for number, rows in tagged.items() if number not in numbers.values()
    ]


def named_parts(tagged: dict[int, Indices], families: Mapping[int, Sequence[str]]) -> list[Group]:
    """In MED a cell is in one family, and a family in any number of named groups. OBJ is alike.

    The families' numbers are the writer's own, not those the user gave. That of a family which is
    all of a group is only an alias. Any other family has nothing but its number to go by.
    """
    parts: dict[str, list[int]] = {}
    for family in tagged:
        for name in families.get(family, ()):
            parts.setdefault(name, []).append(family)
    groups = []
    for name, listed in sorted(parts.items()):
        unnamed = re.fullmatch(r"G_\dD_(\d+)", name)  # Gmsh's name for a group that has only a number
        members = np.sort(np.concatenate([tagged[family] for family in listed]))
        group = Group(name, None, members, alias=listed[0] if len(listed) == 1 else None)
        groups.append(replace(group, name=None, number=int(unnamed[1])) if unnamed else group)
    taken = {number for group in groups for number in (group.number, group.alias)}
    return groups + [Group(None, family, rows) for family, rows in tagged.items() if family not in taken]
