"""Gmsh files. meshio reads the nodes and elements, and the groups and cell arrays are added here.

On its own meshio keeps one group for each entity, refuses elements that are in none, and
ignores the element numbers in $ElementData.
"""

import re
import tempfile
from pathlib import Path

import meshio
import numpy as np

from ratprec._types import Array, Indices

from ..tagged import Group
from .contents import Contents, Layer, rows_by_value, text_of
from .gmsh_sections import GmshFile, Numbers, elements_22, plain_file, split_sections
from .meshio_meshes import blocks_by_dimension, failing_as, find_tags, plain_layer
from .skfem_meshes import add_saved_tags

Key = tuple[int, int]  # a dimension, and the number of an entity or a group
GROUPS_LOST = "Gmsh's format 2.2 loses the groups with Mesh.SaveAll; save it without that, or as version 4.1"


def read_gmsh(path: Path) -> Contents:
    file = split_sections(path.read_bytes())
    with tempfile.TemporaryDirectory() as folder, failing_as(_unreadable("$Nodes or $Elements")):
        (copy := Path(folder, "mesh.msh")).write_bytes(plain_file(file))
        mesh = meshio.gmsh.read(copy)
        _check_count(file, mesh)
        element_numbers = _element_numbers(file, mesh)
    with failing_as(_unreadable("$PhysicalNames or $Entities")):
        names, (groups_of, partition_of) = _names(file), _entities(file)
    with failing_as(_unreadable("$ElementData")):
        arrays = dict(_element_data(file, body) for body in file.element_data)

    layers = {}
    for dim, blocks in blocks_by_dimension(mesh).items():
        layer = layers[dim] = plain_layer(mesh, blocks)
        for name, (listed, values) in arrays.items():
            layer.arrays[name] = _looked_up(
                np.concatenate([element_numbers[k] for k in blocks]), listed, values
            )
        if file.version == "2.2":
            tagged = rows_by_value(layer.arrays["gmsh:physical"].astype(int))
            if set(tagged) == {0} and any(key[0] == dim for key in names):
                layer.tag_trouble = GROUPS_LOST
        else:
            tagged = _members(dim, layer.arrays["gmsh:geometrical"].astype(int), groups_of)
            if not tagged:
                tags, layer.tag_trouble = find_tags(layer.arrays)
                tagged = rows_by_value(tags)
        order = dict.fromkeys([*(n for d, n in names if d == dim and n in tagged), *sorted(tagged)])
        layer.groups = [Group(names.get((dim, number)), number, tagged[number]) for number in order]
    if layers and partition_of:
        _check_whole(max(layers), layers[max(layers)], groups_of, partition_of)
    contents = Contents(np.array(mesh.points, dtype=float), layers)
    add_saved_tags(contents)
    return contents


def _unreadable(sections: str) -> str:
    return f"{sections} does not hold what its counts and types announce, so the file is damaged or truncated"


def _names(file: GmshFile) -> dict[Key, str]:
    names = {}
    for line in file.sections.get("PhysicalNames", b"").splitlines()[1:]:
        dim, number, name = line.split(maxsplit=2)
        if text := text_of(re.sub(rb'^"|"$', b"", name.strip())):
            names[int(dim), int(number)] = text
    return names


def _entities(file: GmshFile) -> tuple[dict[Key, list[int]], dict[Key, int]]:
    """The physical groups and the partition of each point, curve, surface and volume, in version 4."""
    groups: dict[Key, list[int]] = {}
    partition_of = {}
    for section in ("Entities", "PartitionedEntities"):
        if section not in file.sections:
            continue
        numbers, partitioned = file.numbers(section), section != "Entities"
        if partitioned:
            numbers.one("z")  # the count of partitions
            numbers.take("i", 2 * numbers.one("z"))  # the ghost entities
        for dim, count in enumerate(numbers.take("z", 4)):
            for _ in range(int(count)):
                entity, parent_dim = numbers.one("i"), dim
                if partitioned:
                    parent_dim = int(numbers.take("i", 2)[0])
                    if len(partitions := numbers.counted()) == 1:
                        partition_of[dim, entity] = partitions[0]
                numbers.take("d", 3 if dim == 0 and file.version == "4.1" else 6)  # its place or box
                physical = numbers.counted()
                if dim > 0:
                    numbers.counted()  # the entities that bound it
                # A cut between partitions may carry its parent's groups. A sign is an orientation.
                groups[dim, entity] = sorted({abs(n) for n in physical}) if parent_dim == dim else []
    return groups, partition_of


def _check_whole(
    dim: int, layer: Layer, groups_of: dict[Key, list[int]], partition_of: dict[Key, int]
) -> None:
    """The file of one partition lists the entities of all, but only its own elements."""
    entities = [key for key in partition_of if key[0] == dim]
    saved = [key for key in entities if groups_of[key]] or entities
    present = {partition_of.get((dim, int(n))) for n in np.unique(layer.arrays["gmsh:geometrical"])}
    if not {partition_of[key] for key in saved} <= present:
        raise ValueError(
            "it is one part of a partitioned mesh; save all with Mesh.PartitionSplitMeshFiles = 0"
        )


def _members(dim: int, entities: Indices, groups_of: dict[Key, list[int]]) -> dict[int, Indices]:
    parts: dict[int, list[Indices]] = {}
    for entity, rows in rows_by_value(entities).items():
        for number in groups_of.get((dim, entity), ()):
            parts.setdefault(number, []).append(rows)
    return {number: np.sort(np.concatenate(rows)) for number, rows in parts.items()}


def _check_count(file: GmshFile, mesh: meshio.Mesh) -> None:
    """meshio stops at the announced count of elements, and would drop the rest in silence."""
    if file.binary:
        return
    text = file.sections["Elements"]
    if file.version == "2.2":
        found, expected = text.count(b"\n"), 1 + sum(map(len, mesh.cells))
    else:
        blocks = sum(4 + len(block) + block.data.size for block in mesh.cells)
        found, expected = len(text.split()), blocks + (4 if file.version == "4.1" else 2)
    if found != expected:
        raise ValueError("the count of elements is wrong")


def _element_numbers(file: GmshFile, mesh: meshio.Mesh) -> list[Array]:
    """The file's numbers for the elements of each block, if $ElementData needs them."""
    counts = [len(block) for block in mesh.cells]
    if not file.element_data:
        return []
    if file.version == "2.2":
        return np.split(np.array([float(row[0]) for row in elements_22(file)]), np.cumsum(counts)[:-1])
    numbers, found = file.numbers("Elements"), []
    numbers.take("z", 4 if file.version == "4.1" else 2)
    for block in mesh.cells:
        numbers.take("i", 3)
        count, width = numbers.one("z"), 1 + block.data.shape[1]
        found.append(
            numbers.take("z" if file.version == "4.1" else "i", count * width)[::width].astype(float)
        )
    return found


def _element_data(file: GmshFile, body: bytes) -> tuple[str, tuple[Array, Array]]:
    """The name of a view, its elements' numbers and their values."""
    headers = []
    for _ in ("strings", "reals", "integers"):
        length, _, body = body.partition(b"\n")
        *lines, body = body.split(b"\n", int(length))
        headers.append(lines)
    name, components, count = text_of(headers[0][0]).strip('"'), int(headers[2][1]), int(headers[2][2])
    if file.binary:
        records = np.frombuffer(body, [("number", "i"), ("values", "d", (components,))], count)
        listed, values = records["number"].astype(float), records["values"]
    else:
        table = Numbers(body, binary=False).take("d", count * (1 + components)).reshape(count, 1 + components)
        listed, values = table[:, 0], table[:, 1:]
    return name, (listed, values[:, 0] if components == 1 else values)


def _looked_up(wanted: Array, listed: Array, values: Array) -> Array:
    """The values of the wanted elements, and NaN for those that have none."""
    found = np.full((len(wanted), *values.shape[1:]), np.nan)
    order, present = np.argsort(listed), np.isin(wanted, listed)
    found[present] = values[order[np.searchsorted(listed[order], wanted[present])]]
    return found
