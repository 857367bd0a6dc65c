"""Meshes from files, from meshio and from scikit-fem."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias

import meshio
import numpy as np
import skfem
from numpy.typing import ArrayLike

from ratprec._types import Array, Indices
from ratprec._warnings import warn
from ratprec.darcy_stokes.forms.vertex_sets import distinct_rows
from ratprec.files.output import FilePath
from ratprec.files.reading import reading

from .boundaries import Predicate, with_boundaries, with_facet_tags
from .formats.contents import NO_NODE, Contents, from_arrays
from .formats.files import read_file
from .formats.meshio_meshes import from_meshio
from .formats.skfem_meshes import from_skfem
from .seams import merged_vertices
from .splitting import describe_split, has_repeats, split_cells, split_facets
from .tagged import Source, TaggedMesh, listing

MeshSource: TypeAlias = FilePath | meshio.Mesh | skfem.Mesh | tuple[ArrayLike, ArrayLike] | TaggedMesh
NO_SURFACES = "the triangles do not lie in a coordinate plane, and this problem cannot be posed on a surface"

logger = logging.getLogger("ratprec")


def as_mesh(
    source: MeshSource,
    *,
    facets: MeshSource | None = None,
    boundaries: Mapping[str, Predicate] | None = None,
    surfaces: bool = False,
) -> TaggedMesh:
    """A checked mesh of triangles or tetrahedra, with its tags.

    Parameters
    ----------
    source : path, (points, cells), or a mesh of meshio, scikit-fem or this package
        Cells of other shapes are split, with a warning.
    facets : path or meshio mesh, optional
        A second mesh with tagged facets, as FEniCS keeps them.
    boundaries : mapping, optional
        New names for the outer facets at whose centres a function of x, of shape (dim, n), is true.
    surfaces : bool
        Whether to accept a triangulated surface in 3D. Its repeated vertices are merged.

    Returns
    -------
    TaggedMesh

    Raises
    ------
    ValueError
        If a file cannot be read, the mesh is unusable, or a boundary has no facets.
    TypeError
        If an argument is of none of these kinds.
    """
    if isinstance(source, TaggedMesh):
        mesh = source
        if mesh.is_surface and not surfaces:
            raise ValueError(NO_SURFACES)
    else:
        with _opened(source, "mesh") as contents:
            mesh = _simplex_mesh(contents, surfaces)
        _report(contents, mesh)
    if facets is not None:
        with _opened(facets, "facets") as contents:
            mesh = with_facet_tags(mesh, contents)
    return mesh if boundaries is None else with_boundaries(mesh, boundaries)


@contextmanager
def _opened(source: object, argument: str) -> Iterator[Contents]:
    """The contents of a source. If it is a file, errors in using them name it."""
    if isinstance(source, str | os.PathLike):
        with reading(source) as path:
            yield read_file(path)
    elif isinstance(source, meshio.Mesh):
        yield from_meshio(source)
    elif isinstance(source, skfem.Mesh):
        yield from_skfem(source)
    elif isinstance(source, tuple | list) and len(source) == 2:
        yield from_arrays(*source)
    else:
        kind = type(source).__name__
        raise TypeError(
            f"{argument} must be a path, (points, cells), or a meshio or scikit-fem mesh, not {kind}"
        )


def _report(contents: Contents, mesh: TaggedMesh) -> None:
    layer = contents.layers[mesh.dim]
    simplices = f"{len(mesh.cells)} {'triangles' if mesh.dim == 2 else 'tetrahedra'}"
    logger.info(
        "mesh: %s; regions: %s; boundaries: %s", simplices, listing(mesh.regions), listing(mesh.boundaries)
    )
    if contents.doubt:
        warn(contents.doubt)
    if layer.higher_order:
        warn("the mesh has cells of higher order; only their corners are used")
    if mesh.source and (split := describe_split(layer.corners[np.unique(mesh.source.rows)], mesh.dim)):
        warn(f"the mesh's {split} were split; it now has {simplices}")


def _simplex_mesh(contents: Contents, surfaces: bool) -> TaggedMesh:
    dim = max(contents.layers, default=0)
    if dim < 2:
        raise ValueError(
            "the mesh has no triangles or tetrahedra; Gmsh saves only those of physical groups, "
            "and a file of boundary tags goes with the mesh as its facets"
        )
    layer, sides = contents.layers[dim], contents.layers.get(dim - 1)
    if max(part.corners.max() for part in (layer, sides) if part) >= len(contents.points):
        raise ValueError("a cell refers to a node that does not exist")
    axes = _axes(contents.points, layer.corners, dim, surfaces)
    points = contents.points[:, axes]

    corners = layer.corners
    same: Indices = np.arange(len(points))
    has_seams = dim == 2 and (len(axes) == 3 or contents.loose)
    if has_seams:
        same = merged_vertices(points, split_facets(corners))
        corners = np.where(corners == NO_NODE, NO_NODE, same[corners])
    # Gmsh 2.2 repeats a cell for each group that it is in.
    distinct, which = distinct_rows(corners)
    cells, parents = split_cells(points, corners[distinct], dim)
    # At the pole of a sphere, merging leaves triangles that are only a line.
    if has_seams and not (collapsed := has_repeats(cells)).all():
        cells, parents = cells[~collapsed], parents[~collapsed]

    # The pieces of each distinct cell are a run of rows.
    starts = np.searchsorted(parents, np.arange(len(distinct) + 1))
    regions = [replace(g, members=_runs(starts, np.unique(which[g.members]))) for g in layer.groups]
    boundaries = []
    if sides:
        boundaries = [replace(g, members=same[split_facets(sides.corners[g.members])]) for g in sides.groups]
    troubles = dict.fromkeys(part.tag_trouble for part in (layer, sides) if part and part.tag_trouble)
    origin = Source(distinct[parents], distinct[which], layer.arrays, tuple(axes))
    return TaggedMesh(points, cells, tuple(regions), tuple(boundaries), origin, "; ".join(troubles))


def _runs(starts: Indices, chosen: Indices) -> Indices:
    """The numbers from ``starts[k]`` up to ``starts[k + 1]``, for each chosen k."""
    lengths = starts[chosen + 1] - starts[chosen]
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts[chosen] - before, lengths) + np.arange(lengths.sum())


def _axes(points: Array, corners: Indices, dim: int, surfaces: bool) -> list[int]:
    """The coordinates to keep: all, but for the constant one of a flat mesh."""
    if points.ndim != 2 or not dim <= points.shape[1] <= 3:
        raise ValueError(
            f"the mesh has cells in {dim}D, so its nodes need {'2 or 3' if dim == 2 else 3} coordinates"
        )
    is_used = np.zeros(len(points), dtype=bool)
    is_used[corners[corners != NO_NODE]] = True
    if not np.isfinite(points[is_used]).all():
        raise ValueError("a node has a coordinate that is NaN or infinite")
    if points.shape[1] == dim:
        return list(range(dim))
    extents = np.ptp(points[is_used], axis=0)
    flat = 2 - np.argmin(extents[::-1])
    if extents[flat] <= 1e-9 * extents.max():
        return [axis for axis in range(3) if axis != flat]
    if not surfaces:
        raise ValueError(f"{NO_SURFACES}; if it bounds a volume, mesh that and give it a physical group")
    return [0, 1, 2]
