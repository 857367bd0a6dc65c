"""A checked simplex mesh whose cells and facets belong to named or numbered groups."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np
import skfem

from ratprec._types import Array, Indices

Tag = str | int


@dataclass(frozen=True, eq=False)
class Group:
    """``members`` are cell indices, or rows of vertices for facets."""

    name: str | None
    number: int | None
    members: Indices

    @property
    def label(self) -> str:
        return str(self.number) if self.name is None else self.name

    def __str__(self) -> str:
        return self.label if None in (self.name, self.number) else f"{self.name} ({self.number})"


@dataclass(frozen=True, eq=False)
class TaggedMesh:
    """One row for each point and for each cell."""

    points: Array
    cells: Indices
    regions: tuple[Group, ...] = ()
    boundaries: tuple[Group, ...] = ()

    def __post_init__(self) -> None:
        if self.cells.min() < 0 or self.cells.max() >= len(self.points):
            raise ValueError("a cell refers to a node that does not exist")
        corners = self.points[self.cells]
        if not np.isfinite(corners).all():
            raise ValueError("a node has a coordinate that is NaN or infinite")
        edges = corners[:, 1:] - corners[:, :1]
        flat = abs(np.linalg.det(edges)) <= 1e-12 * abs(edges).max(axis=(1, 2)) ** self.dim
        if flat.any():
            where = place(corners[np.argmax(flat)].mean(axis=0))
            raise ValueError(f"the mesh has {flat.sum()} degenerate cell(s), the first near {where}")

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    def region(self, tag: Tag) -> Group:
        return _find(self.regions, tag, "region")

    def boundary(self, tag: Tag) -> Group:
        return _find(self.boundaries, tag, "boundary")

    def submesh(self, cells: Indices | slice = slice(None)) -> tuple[Any, Indices]:
        """A scikit-fem mesh of some cells, and the numbers that its vertices have here."""
        vertices, local = np.unique(self.cells[cells], return_inverse=True)
        return simplex_mesh(self.points[vertices], local.reshape(-1, self.dim + 1)), vertices


def simplex_mesh(points: Array, cells: Indices) -> Any:
    kind = skfem.MeshTri if points.shape[1] == 2 else skfem.MeshTet
    return kind(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T))


def linear_element(dim: int) -> Any:
    return skfem.ElementTriP1() if dim == 2 else skfem.ElementTetP1()


def constant_element(dim: int) -> Any:
    return skfem.ElementTriP0() if dim == 2 else skfem.ElementTetP0()


def measures(corners: Array) -> Array:
    """The sizes of simplices of any dimension, given as (simplices, corners, coordinates)."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        return abs(np.linalg.det(edges)) / factorial(edges.shape[1])
    return np.sqrt(abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))) / factorial(edges.shape[1])


def area_vectors(mesh: Any, facets: Indices) -> Array:
    """Normals as long as their facets are large, which point out of each facet's first cell."""
    corners = mesh.p.T[mesh.facets.T[facets]]
    edges = corners[:, 1:] - corners[:, :1]
    vectors = edges[:, 0, ::-1] * [1, -1] if mesh.dim() == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
    centres = mesh.p.T[mesh.t.T[mesh.f2t[0, facets]]].mean(axis=1)
    return vectors * np.sign(np.sum(vectors * (corners[:, 0] - centres), axis=1, keepdims=True))


def locate_rows(table: Indices, wanted: Indices) -> Indices:
    """Where each wanted set of vertices stands in the table, or -1."""
    _, keys = np.unique(np.sort(np.concatenate([table, wanted]), axis=1), axis=0, return_inverse=True)
    positions = np.full(keys.size, -1)
    positions[keys.ravel()[: len(table)]] = np.arange(len(table))
    return positions[keys.ravel()[len(table) :]]


def place(point: Array) -> str:
    return "(" + ", ".join(f"{x:.4g}" for x in point) + ")"


def listing(groups: Iterable[Group]) -> str:
    return ", ".join(map(str, groups)) or "none"


def _find(groups: tuple[Group, ...], tag: Tag, kind: str) -> Group:
    if isinstance(tag, bool) or not isinstance(tag, str | numbers.Integral):
        raise TypeError(f"a {kind} tag must be a name or a number, not {tag!r}")
    text = str(tag).strip()
    for matches in (
        [group for group in groups if group.name == text],
        [group for group in groups if group.name and group.name.strip().casefold() == text.casefold()],
        [group for group in groups if group.number is not None and str(group.number) == text],
    ):
        if len(matches) > 1:
            raise ValueError(f"the {kind} tag {tag!r} is ambiguous: {listing(matches)}")
        if matches:
            return matches[0]
    raise ValueError(f"the mesh has no {kind} {tag!r}; its {kind} tags are: {listing(groups)}")
