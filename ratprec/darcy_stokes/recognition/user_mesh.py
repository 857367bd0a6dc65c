"""A user's mesh arrays, checked and split into fluid and rock."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Array, Indices, Mask
from ..forms.regions import Region
from ..forms.simplex_geometry import SimplexMesh, checked_simplices
from ..forms.vertex_sets import distinct_rows


@dataclass(frozen=True, eq=False)
class UserMesh:
    """``permeability`` has a number or a tensor for each porous cell."""

    points: Array
    cells: Indices
    porous: Mask
    permeability: Array

    @classmethod
    def checked(cls, points: ArrayLike, cells: ArrayLike, porous: ArrayLike, permeability: Any) -> "UserMesh":
        vertices, corners = checked_simplices(points, cells, "cells", corner_counts=(3, 4))
        dim, is_porous = corners.shape[1] - 1, np.asarray(porous)
        if vertices.shape[1] < dim or (len(vertices) and np.ptp(vertices[:, dim:], axis=0).any()):
            raise ValueError("cells must be triangles in the xy-plane, or tetrahedra in space")
        if is_porous.shape != (len(corners),) or not np.isin(is_porous, (0, 1)).all():
            raise ValueError(
                f"porous must be True or False for each of the {len(corners)} cells, "
                f"not {is_porous.size} value(s) such as {is_porous.ravel()[-3:].tolist()}"
            )
        is_porous = is_porous.astype(bool)
        return cls(vertices[:, :dim], corners, is_porous, _in_porous_cells(permeability, is_porous, dim))

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    def without_repeats(self) -> "UserMesh":
        """Points that coincide become one, and so do cells. So the mesh may come in overlapping parts."""
        points, numbers = np.unique(self.points, axis=0, return_inverse=True)
        cells = numbers.ravel()[self.cells]
        is_first = np.zeros(len(cells), dtype=bool)
        is_first[distinct_rows(cells)[0]] = True
        return UserMesh(
            points, cells[is_first], self.porous[is_first], self.permeability[is_first[self.porous]]
        )

    def regions(self) -> tuple[Region, Region]:
        """The fluid and the rock."""
        if self.porous.all() or not self.porous.any():
            raise ValueError("porous must be True in some cells and False in others")
        fluid, rock = self._region(~self.porous), self._region(self.porous)
        fluid.meet(rock)
        if not len(fluid.interface):
            raise ValueError("the porous cells share no facet with the others, so there is no interface")
        return fluid, rock

    def _region(self, chosen: Mask) -> Region:
        vertices, corners = np.unique(self.cells[chosen], return_inverse=True)
        mesh = SimplexMesh(self.points[vertices], corners.reshape(-1, self.dim + 1))
        return Region(mesh, np.flatnonzero(chosen), vertices)


def _in_porous_cells(given: Any, porous: Mask, dim: int) -> Array:
    values, count = np.asarray(1.0 if given is None else given, dtype=float), int(porous.sum())
    if values.shape in ((), (dim, dim)):
        values = np.broadcast_to(values, (count, *values.shape))
    if len(values) not in (count, len(porous)) or values.shape[1:] not in ((), (dim, dim)):
        raise ValueError(
            f"permeability must be a number or a {dim} by {dim} tensor, or have one for each of the "
            f"{len(porous)} cells or the {count} porous ones, not shape {values.shape}"
        )
    values = values if len(values) == count else values[porous]
    if (
        not np.isfinite(values).all()
        or (values if values.ndim == 1 else np.linalg.eigvalsh(values)).min(initial=1) <= 0
    ):
        raise ValueError("permeability must be finite and positive definite in every porous cell")
    return values
