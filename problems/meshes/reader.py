"""Meshes from files, from meshio and from scikit-fem."""

import os
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import skfem

from ratprec._types import Array, Indices
from ratprec.files.reading import decode, reading

from .boundaries import Predicate, with_boundaries, with_facet_tags
from .rows import distinct_rows
from .tagged import Group, Source, TaggedMesh

SIMPLICES = {1: "line", 2: "triangle", 3: "tetra"}
# The arrays in which mesh generators and converters keep physical groups, the likeliest first.
TAG_ARRAYS = (
    "gmsh:physical",
    "cell_tags",
    "name_to_read",
    "cellentityids",
    "medit:ref",
    "subdomains",
    "region",
)
NOT_TAGS = ("gmsh:geometrical", "gmsh:bounding_entities")


def as_mesh(
    source: Any,
    *,
    facets: Any = None,
    boundaries: Mapping[str, Predicate] | None = None,
    surfaces: bool = False,
) -> TaggedMesh:
    mesh = _as_mesh(source, surfaces)
    if facets is not None:
        if not isinstance(facets, meshio.Mesh):
            with reading(facets) as path:
                facets = _read_gmsh(path) if path.suffix.lower() == ".msh" else meshio.read(path)
        corners, groups = _simplices(facets, mesh.dim - 1)
        groups = [Group(g.name, g.number, corners[g.members]) for g in groups]
        mesh = with_facet_tags(mesh, facets.points[:, : mesh.points.shape[1]], groups)
    return mesh if boundaries is None else with_boundaries(mesh, boundaries)


def _as_mesh(source: Any, surfaces: bool) -> TaggedMesh:
    if isinstance(source, TaggedMesh):
        return source
    if isinstance(source, skfem.Mesh):
        return _from_skfem(source)
    if isinstance(source, str | os.PathLike):
        with reading(source) as path:
            source = _read_gmsh(path) if path.suffix.lower() == ".msh" else meshio.read(path)
            mesh = _from_meshio(source, surfaces)
    elif isinstance(source, meshio.Mesh):
        mesh = _from_meshio(source, surfaces)
    else:
        raise TypeError(f"mesh must be a path, or a meshio or scikit-fem mesh, not {type(source).__name__}")
    if any(block.dim == mesh.dim and block.data.shape[1] > mesh.dim + 1 for block in source.cells):
        warnings.warn("the mesh has cells of higher order; only their corners are used", stacklevel=4)
    return mesh


def _read_gmsh(path: Path) -> Any:
    raw = path.read_bytes()
    if not raw.startswith(b"$MeshFormat\n"):  # an editor may have added a mark or changed the encoding
        header = raw[:40].split()
        if header[:1] != [b"$MeshFormat"] or header[2:3] != [b"1"]:
            raw = decode(raw).lstrip().encode()
    if b"$MeshFormat" not in raw[:10_000]:
        raise ValueError("it is not a Gmsh mesh: $MeshFormat is missing")
    # meshio only warns of a section that is cut short.
    if b"$EndElements" not in raw or not raw.rstrip().rpartition(b"\n")[2].strip().startswith(b"$End"):
        raise ValueError("the file is truncated: its last section does not end")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, "mesh.msh")).write_bytes(raw)
        try:
            return meshio.gmsh.read(copy)
        except ValueError as error:
            if "Incompatible cell data" in str(error):
                raise ValueError(
                    "some elements are in no physical group; save it with Mesh.SaveAll = 0"
                ) from None
            raise ValueError(f"the file is damaged ({error})") from None


def _from_meshio(mesh: Any, surfaces: bool) -> TaggedMesh:
    dim = max((block.dim for block in mesh.cells if len(block)), default=0)
    if dim < 2:
        raise ValueError("the mesh has no triangles or tetrahedra; Gmsh saves only those of physical groups")
    for block in mesh.cells:
        if block.dim == dim and not block.type.startswith(SIMPLICES[dim]):
            kind = "quadrilateral" if block.type.startswith("quad") else block.type
            raise ValueError(f"the mesh has {kind} cells, but only triangles and tetrahedra are supported")
    cells, regions = _simplices(mesh, dim)
    facets, boundaries = _simplices(mesh, dim - 1)
    # Gmsh 2.2 repeats a cell for each group that it is in.
    points = _coordinates(np.asarray(mesh.points, dtype=float), cells, dim, surfaces)
    if points.shape[1] > dim:
        _, kept, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
        cells, facets = kept[same.ravel()][cells], kept[same.ravel()][facets]
    first, renumbered = distinct_rows(cells)
    top = [k for k, block in enumerate(mesh.cells) if block.dim == dim]
    arrays = {name: np.concatenate([parts[k] for k in top]) for name, parts in mesh.cell_data.items()}
    return TaggedMesh(
        points,
        cells[first],
        tuple(Group(g.name, g.number, np.unique(renumbered[g.members])) for g in regions),
        tuple(Group(g.name, g.number, facets[g.members]) for g in boundaries),
        Source(first, first[renumbered], arrays),
    )


def _simplices(mesh: Any, dim: int) -> tuple[Indices, list[Group]]:
    """The corners of the cells of one dimension, and their groups."""
    blocks = [k for k, block in enumerate(mesh.cells) if block.type.startswith(SIMPLICES[dim]) and len(block)]
    if not blocks:
        return np.empty((0, dim + 1), dtype=int), []
    corners = np.concatenate([mesh.cells[k].data[:, : dim + 1] for k in blocks]).astype(int)
    starts = np.cumsum([0] + [len(mesh.cells[k]) for k in blocks[:-1]])
    tags = _tags(mesh, blocks)
    numbers = {
        name: int(value[0])
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and value[1] == dim
    }
    groups = []
    for name in dict.fromkeys([*numbers, *(name for name in mesh.cell_sets if name not in NOT_TAGS)]):
        if name in mesh.cell_sets:
            parts = (mesh.cell_sets[name][k] for k in blocks)
            listed = [
                start + np.asarray(p, dtype=int)
                for start, p in zip(starts, parts, strict=True)
                if p is not None
            ]
            members = np.concatenate([np.empty(0, dtype=int), *listed])
        else:
            members = np.flatnonzero(tags == numbers[name])
        if len(members):
            groups.append(Group(name, numbers.get(name), members))
    unnamed = np.setdiff1d(tags, list(numbers.values()))
    return corners, groups + [Group(None, int(number), np.flatnonzero(tags == number)) for number in unnamed]


def _tags(mesh: Any, blocks: list[int]) -> Indices:
    candidates = {}
    for name, arrays in mesh.cell_data.items():
        values = np.concatenate([np.ravel(arrays[k]) for k in blocks])
        one_each = len(values) == sum(len(mesh.cells[k]) for k in blocks)
        if name not in NOT_TAGS and one_each and values.dtype.kind in "iuf" and (values % 1 == 0).all():
            candidates[name.lower()] = values.astype(int)
    known = [name for name in TAG_ARRAYS if name in candidates] or list(candidates)
    if len(known) > 1 and known[0] not in TAG_ARRAYS:
        raise ValueError(
            f"any of the cell arrays {', '.join(known)} may hold the tags; name the right one cell_tags"
        )
    return candidates[known[0]] if known else np.empty(0, dtype=int)


def _coordinates(points: Array, cells: Indices, dim: int, surfaces: bool) -> Array:
    if points.shape[1] == dim:
        return points.copy()
    extents = np.ptp(points[np.unique(cells).clip(0, len(points) - 1)], axis=0)
    flat = len(extents) - 1 - np.argmin(extents[::-1])
    if len(extents) != dim + 1 or extents[flat] > 1e-9 * extents.max():
        if surfaces:
            return points.copy()
        raise ValueError("the triangles do not lie in a coordinate plane; surface meshes are not supported")
    return np.delete(points, flat, axis=1)


def _from_skfem(mesh: Any) -> TaggedMesh:
    if mesh.dim() < 2 or mesh.t.shape[0] != mesh.dim() + 1:
        raise ValueError(f"only triangles and tetrahedra are supported, not a {type(mesh).__name__}")
    return TaggedMesh(
        mesh.p.T.copy(),
        mesh.t.T.astype(int),
        tuple(Group(name, None, np.asarray(cells)) for name, cells in (mesh.subdomains or {}).items()),
        tuple(Group(name, None, mesh.facets.T[np.asarray(f)]) for name, f in (mesh.boundaries or {}).items()),
    )
