"""The mesh of a scalar problem, and the vertices on its boundaries."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ratprec import _checks
from ratprec._types import Array, Indices, Interval, Mask
from ratprec._warnings import warn
from ratprec.darcy_stokes.forms.simplex_geometry import measures
from ratprec.darcy_stokes.forms.vertex_sets import outer_facets
from ratprec.files.output import FilePath

from ..meshes.boxes import box, checked_size
from ..meshes.fields import values_at
from ..meshes.reader import MeshSource, as_mesh
from ..meshes.seams import warn_of_seams
from ..meshes.tagged import Tag, TaggedMesh
from ..meshes.vtu import write_vtu

Function: TypeAlias = Callable[[Array], ArrayLike]
Data: TypeAlias = ArrayLike | Function
Tags: TypeAlias = bool | Tag | Iterable[Tag]

DEFAULT_BOX = (64, 2, (0.0, 1.0))


@dataclass(frozen=True, eq=False)
class Domain:
    """The cells of a mesh and the points that they use, which have the numbers ``used`` in ``tagged``."""

    points: Array
    cells: Indices
    tagged: TaggedMesh
    used: Indices
    is_box: bool

    @classmethod
    def checked(
        cls,
        mesh: MeshSource | None,
        cells: int,
        dim: int,
        extent: Interval,
        facets: MeshSource | None,
        boundaries: Mapping[str, Function] | None,
    ) -> "Domain":
        """From the arguments that `FractionalDiffusion` and `MaternField` share."""
        lower, upper = _checks.pair("extent", extent)
        if not lower < upper:
            raise ValueError(f"extent must satisfy lower < upper, not {extent}")
        source = mesh
        if mesh is None:
            source = box(*checked_size(cells, dim, 1e4 if dim == 3 else 2e3), lower, upper)
        tagged = as_mesh(source, facets=facets, boundaries=boundaries, surfaces=True)
        if mesh is not None and ((cells, (lower, upper)) != DEFAULT_BOX[::2] or dim not in (2, tagged.dim)):
            warn("cells, dim and extent describe the built-in mesh, and have no effect on yours")
        if mesh is not None:
            warn_of_seams(tagged)
        is_used = np.bincount(tagged.cells.ravel(), minlength=len(tagged.points)) > 0
        renumbered = np.cumsum(is_used) - 1
        return cls(
            tagged.points[is_used], renumbered[tagged.cells], tagged, np.flatnonzero(is_used), mesh is None
        )

    @property
    def dim(self) -> int:
        """That of the cells, so 2 on a surface."""
        return self.cells.shape[1] - 1

    @property
    def kind(self) -> str:
        return "surface" if self.dim < self.points.shape[1] else f"{self.dim}D"

    def on(self, tags: Tags) -> Mask:
        """Which vertices lie on the tagged boundaries. True stands for all the boundary, False for none."""
        if isinstance(tags, bool | np.bool_):
            return self._on_boundary() if tags else np.zeros(len(self.points), dtype=bool)
        listed = tags if isinstance(tags, Iterable) and not isinstance(tags, str) else [tags]
        members = (self.tagged.boundary(tag).members.ravel() for tag in listed)
        return np.isin(self.used, np.concatenate([np.empty(0, dtype=int), *members]))

    def wall_size(self, fixed: Mask) -> float:
        """The length or area of the boundary, less the facets whose vertices are all fixed."""
        if self.is_box and not fixed.any():  # much quicker than comparing facets
            return float(2 * self.dim * np.ptp(self.points) ** (self.dim - 1))
        facets = outer_facets(self.cells)
        return float(measures(self.points[facets[~fixed[facets].all(axis=1)]]).sum())

    def save(self, path: FilePath, fields: Mapping[str, Data]) -> None:
        if not isinstance(fields, Mapping):
            raise TypeError(f"fields must map names to values, as in {{'u': u}}, not {type(fields).__name__}")
        values = {name: values_at(name, data, self.points.T) for name, data in fields.items()}
        write_vtu(path, self.points, self.cells, values)

    def _on_boundary(self) -> Mask:
        if self.is_box:  # much quicker than comparing facets
            return ((self.points == self.points.min()) | (self.points == self.points.max())).any(axis=1)
        return np.isin(np.arange(len(self.points)), outer_facets(self.cells))


def free_vertices(fixed: Mask) -> Indices:
    if fixed.all():
        raise ValueError("every vertex is on the Dirichlet boundary; refine the mesh")
    return np.flatnonzero(~fixed)
