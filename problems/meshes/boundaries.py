"""More boundary tags for a mesh: by position, or from a second mesh that holds only facets."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ratprec._types import Array, Indices
from ratprec.darcy_stokes.forms.simplex_geometry import place
from ratprec.darcy_stokes.forms.vertex_sets import all_facets, locate_rows, outer_facets

from .formats.contents import NO_NODE, Contents
from .splitting import split_facets
from .tagged import Group, TaggedMesh

Predicate = Callable[[Array], ArrayLike]
# Two files hold the same node if they agree to this share of the mesh's size: single precision.
SAME_NODE = 1e-6


def with_boundaries(mesh: TaggedMesh, predicates: Mapping[str, Predicate]) -> TaggedMesh:
    """Name the outer facets at whose centres each predicate holds."""
    if not isinstance(predicates, Mapping):
        raise TypeError("boundaries must map names to functions of x, as {'inlet': lambda x: x[0] < 1e-9}")
    if not predicates:
        return mesh
    facets = outer_facets(mesh.cells)
    if not len(facets):
        raise ValueError("the surface is closed, so it has no boundary to name")
    corners = mesh.points[facets]
    # In this form a coordinate that all corners share stays exact, so that x == 0.1 works.
    centres = corners[:, 0] + (corners - corners[:, :1]).mean(axis=1)
    groups = list(mesh.boundaries)
    for name, predicate in predicates.items():
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"a boundary that is given by position needs a name, not {name!r}")
        if any(group.answers_to(name) for group in groups):
            raise ValueError(f"the mesh already has a boundary {name!r}; choose another name")
        groups.append(Group(name.strip(), None, facets[_picked(name, predicate, centres)]))
    return replace(mesh, boundaries=tuple(groups))


def _picked(name: str, predicate: Predicate, centres: Array) -> Indices:
    picked = np.asarray(predicate(centres.T.copy()) if callable(predicate) else None)
    if picked.dtype != bool or picked.shape not in ((), (len(centres),)):
        raise ValueError(
            f"the boundary {name!r} needs a condition on the position that is true or false at each "
            "point, such as a comparison of a coordinate with 1e-9"
        )
    if not picked.any():
        raise ValueError(
            f"the condition for the boundary {name!r} holds at the centre of no outer facet; "
            f"the centres lie between {place(centres.min(axis=0))} and {place(centres.max(axis=0))}"
        )
    return np.flatnonzero(np.broadcast_to(picked, len(centres)))


def with_facet_tags(mesh: TaggedMesh, contents: Contents) -> TaggedMesh:
    """Add the tagged facets of a second file. They replace the mesh's own of the same number or name."""
    layer = contents.layers.get(mesh.dim - 1)
    if layer is None or not layer.groups:
        kind = "lines" if mesh.dim == 2 else "faces"
        trouble = f" ({layer.tag_trouble})" if layer and layer.tag_trouble else ""
        raise ValueError(
            f"the facets must be {kind} with an integer array of tags, and none are there{trouble}"
        )
    numbers = _own_numbers(mesh, contents.points, np.unique(layer.corners[layer.corners != NO_NODE]))
    corners = np.where(layer.corners == NO_NODE, NO_NODE, numbers[layer.corners])
    groups = [replace(group, members=split_facets(corners[group.members])) for group in layer.groups]
    facets = np.concatenate([group.members for group in groups])
    if (missing := locate_rows(all_facets(mesh.cells), facets) < 0).any():
        stray = place(mesh.points[facets[np.argmax(missing)]].mean(axis=0))
        raise ValueError(f"the facets belong to another mesh: no cell has the one near {stray}")
    names: dict[int | None, str | None] = {group.number: group.name for group in mesh.boundaries}
    groups = [replace(group, name=group.name or names.get(group.number)) for group in groups]
    kept = [old for old in mesh.boundaries if not any(old.answers_to(new.label) for new in groups)]
    return replace(mesh, boundaries=(*kept, *groups))


def _own_numbers(mesh: TaggedMesh, points: Array, used: Indices) -> Indices:
    """The mesh's number for each used point of the second file."""
    if used[-1] >= len(points) or not np.isfinite(points[used]).all():
        raise ValueError("a facet refers to a node that does not exist")
    columns = mesh.points.shape[1]
    if points.shape[1] > columns:
        points = points[:, mesh.source.axes if mesh.source else range(columns)]
    points = np.pad(points, ((0, 0), (0, columns - points.shape[1])))
    vertices, numbers = mesh.vertices(), np.arange(len(points))
    tolerance = SAME_NODE * np.ptp(mesh.points[vertices], axis=0).max()
    in_step = np.isin(used, vertices).all() and np.array_equal(points[used], mesh.points[used])
    if not in_step:  # a parallel run numbers the nodes of each file in its own way
        distances, nearest = KDTree(mesh.points[vertices]).query(points[used])
        if distances.max() > tolerance:
            stray = place(points[used[np.argmax(distances)]])
            raise ValueError(f"the facets belong to another mesh: this one has no node at {stray}")
        numbers[used] = vertices[nearest]
    return numbers
