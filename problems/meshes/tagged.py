"""A checked simplex mesh whose cells and facets belong to named or numbered groups."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from ratprec._types import Array, Indices
from ratprec._warnings import warn
from ratprec.darcy_stokes.forms.simplex_geometry import is_flat, place

from .simplices import simplex_mesh as simplex_mesh

Tag = str | int


class MeshWarning(UserWarning):
    """About one mesh as it stands. A problem on a refined one looks again."""


@dataclass(frozen=True, eq=False)
class Group:
    """``members`` are cell indices, or rows of vertices for facets.

    ``alias`` is a number that the file's writer or meshio made up. It finds the group, with a warning,
    because someone who guesses it may mean another one.
    """

    name: str | None
    number: int | None
    members: Indices
    alias: int | None = None

    @property
    def label(self) -> str:
        return str(self.number) if self.name is None else self.name

    def __str__(self) -> str:
        return self.label if None in (self.name, self.number) else f"{self.name} ({self.number})"

    def answers_to(self, tag: Tag) -> bool:
        known = (self.name, self.number, self.alias)
        labels = (str(label).strip().casefold() for label in known if label is not None)
        return str(tag).strip().casefold() in labels


@dataclass(frozen=True, eq=False)
class Source:
    """The cells as the user's file lists them, before any was split or dropped as a repeat."""

    rows: Indices  # for each of the mesh's cells, the listed cell that it is or is part of
    first: Indices  # for each listed cell, where it is listed first
    arrays: Mapping[str, Array] = field(default_factory=dict)  # one row for each listed cell
    axes: tuple[int, ...] = ()  # which of the file's coordinates were kept


@dataclass(frozen=True, eq=False)
class TaggedMesh:
    """One row for each point and for each cell.

    ``tag_trouble`` says why the file's tags could not be read. Only a call that needs a tag hears of it.
    """

    points: Array
    cells: Indices
    regions: tuple[Group, ...] = ()
    boundaries: tuple[Group, ...] = ()
    source: Source | None = None
    tag_trouble: str = ""

    def __post_init__(self) -> None:
        if self.cells.min() < 0 or self.cells.max() >= len(self.points):
            raise ValueError("a cell refers to a node that does not exist")
        if not np.isfinite(self.points).all() and not np.isfinite(self.points[self.cells]).all():
            raise ValueError("a node has a coordinate that is NaN or infinite")
        flat = is_flat(self.points, self.cells)
        if flat.any():
            where = place(self.points[self.cells[np.argmax(flat)]].mean(axis=0))
            raise ValueError(f"the mesh has {flat.sum()} degenerate cell(s), the first near {where}")

    @property
    def dim(self) -> int:
        """The dimension of the cells, which is 2 on a surface."""
        return self.cells.shape[1] - 1

    @property
    def is_surface(self) -> bool:
        return self.points.shape[1] > self.dim

    def vertices(self) -> Indices:
        """The points that belong to a cell."""
        return np.flatnonzero(np.bincount(self.cells.ravel()))

    def cell_array(self, name: str) -> Array:
        """A cell array of the file, with one row for each cell."""
        arrays = self.source.arrays if self.source else {}
        alike = [known for known in arrays if known.strip().casefold() == name.strip().casefold()]
        if name not in arrays and len(alike) != 1:
            known = ", ".join(arrays) or "none"
            raise ValueError(f"the mesh has no cell array {name!r}; its cell arrays are: {known}")
        return self.from_source_cells(arrays[name if name in arrays else alike[0]])

    def from_source_cells(self, values: ArrayLike) -> Array:
        """From one row for each cell as the user's file or object lists them, to one for each cell here."""
        given = np.asarray(values)
        count = len(self.source.first if self.source else self.cells)
        if given.shape[:1] != (count,):
            found = len(given) if given.ndim else 1
            raise ValueError(f"the mesh lists {count} cells and needs a value for each, not {found}")
        if self.source is None:
            return given
        repeats = np.flatnonzero(self.source.first != np.arange(count))
        again, before = given[repeats], given[self.source.first[repeats]]
        differ = np.nonzero((again != before) & (again == again))[0]  # NaN is the caller's to report
        if len(differ):
            cell = repeats[differ[0]]
            raise ValueError(f"cell {cell} repeats cell {self.source.first[cell]}, but has another value")
        return given[self.source.rows]

    def region(self, tag: Tag) -> Group:
        return find_group(self.regions, tag, "region", self.tag_trouble)

    def boundary(self, tag: Tag) -> Group:
        return find_group(self.boundaries, tag, "boundary", self.tag_trouble)

    def submesh(self, cells: Indices | slice = slice(None)) -> tuple[Any, Indices]:
        """A scikit-fem mesh of some cells, and the numbers that its vertices have here."""
        vertices, local = np.unique(self.cells[cells], return_inverse=True)
        return simplex_mesh(self.points[vertices], local.reshape(-1, self.dim + 1)), vertices


def linear_element(dim: int) -> Any:
    return skfem.ElementTriP1() if dim == 2 else skfem.ElementTetP1()


def constant_element(dim: int) -> Any:
    return skfem.ElementTriP0() if dim == 2 else skfem.ElementTetP0()


def listing(groups: Iterable[Group]) -> str:
    return ", ".join(map(str, groups)) or "none"


def find_group(groups: tuple[Group, ...], tag: Tag, kind: str, trouble: str = "") -> Group:
    if isinstance(tag, bool) or not isinstance(tag, str | numbers.Integral):
        raise TypeError(f"a {kind} tag must be a name or a number, not {tag!r}")
    text = str(tag).strip()
    shown = f"'{tag}'" if isinstance(tag, str) else text
    for matches in (
        [group for group in groups if group.name == text],
        [group for group in groups if group.name and group.name.strip().casefold() == text.casefold()],
        [group for group in groups if group.number is not None and str(group.number) == text],
    ):
        if len(matches) > 1:
            raise ValueError(f"the {kind} tag {shown} is ambiguous: {listing(matches)}")
        if matches:
            return matches[0]
    for group in groups:
        if group.alias is not None and str(group.alias) == text:
            warn(
                f"the {kind} {text} is taken to be '{group.label}'; such numbers are not those of the "
                f"mesher's groups, so it is safer to write '{group.label}'"
            )
            return group
    known = f"its {kind} tags are: {listing(groups)}"
    raise ValueError(f"the mesh has no {kind} {shown}; {known}" + (f" ({trouble})" if trouble else ""))
