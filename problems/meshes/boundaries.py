"""More boundary tags for a mesh: by position, or from a second mesh that holds only facets."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ratprec._types import Array, Indices

from .rows import all_facets, locate_rows, outer_facets
from .tagged import Group, TaggedMesh, place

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


def with_facet_tags(mesh: TaggedMesh, points: Array, groups: list[Group]) -> TaggedMesh:
    """Add groups of facets whose vertices are numbered as in ``points``.

    They take the place of the mesh's own groups of the same number or name.
    """
    used = np.unique(np.concatenate([group.members.ravel() for group in groups]))
    if used[0] < 0 or used[-1] >= len(points):
        raise ValueError("a facet refers to a node that does not exist")
    tolerance = SAME_NODE * np.ptp(mesh.points[mesh.vertices()], axis=0).max()
    numbers = np.arange(len(points))
    if points.shape != mesh.points.shape or abs(points[used] - mesh.points[used]).max() > tolerance:
        vertices = mesh.vertices()  # a parallel run numbers the nodes of each file in its own way
        distances, nearest = KDTree(mesh.points[vertices]).query(points[used])
        if distances.max() > tolerance:
            stray = place(points[used[np.argmax(distances)]])
            raise ValueError(f"the facets belong to another mesh: this one has no node at {stray}")
        numbers[used] = vertices[nearest]
    groups = [replace(group, members=numbers[group.members]) for group in groups]
    facets = np.concatenate([group.members for group in groups])
    if (missing := locate_rows(all_facets(mesh.cells), facets) < 0).any():
        stray = place(mesh.points[facets[np.argmax(missing)]].mean(axis=0))
        raise ValueError(f"the facets belong to another mesh: no cell has the one near {stray}")
    names = {group.number: group.name for group in mesh.boundaries if group.number is not None}
    groups = [replace(group, name=group.name or names.get(group.number or 0)) for group in groups]
    kept = [old for old in mesh.boundaries if not any(old.answers_to(new.label) for new in groups)]
    return replace(mesh, boundaries=(*kept, *groups))
