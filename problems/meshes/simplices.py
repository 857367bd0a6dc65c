"""scikit-fem's meshes of triangles and tetrahedra, with a quicker search for their facets and edges."""

from typing import Any

import numpy as np
import skfem

from ratprec._types import Array, Indices
from ratprec.darcy_stokes.forms.vertex_sets import numbered_parts

# The edges of a simplex, by dimension, in the order of scikit-fem and of VTK.
EDGES = {1: [(0, 1)], 2: [(0, 1), (1, 2), (0, 2)], 3: [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]}


class _EntitiesByKeys:
    @staticmethod
    def build_entities(t: Indices, indices: Any, sort: bool = True) -> tuple[Any, Any]:
        """The same entities in the same order as scikit-fem's, which sorts whole columns."""
        if indices is None or not sort:
            return skfem.Mesh.build_entities(t, indices, sort)
        return numbered_parts(t, indices)


class Triangles(_EntitiesByKeys, skfem.MeshTri):
    pass


class Tetrahedra(_EntitiesByKeys, skfem.MeshTet):
    pass


def simplex_mesh(points: Array, cells: Indices) -> Any:
    kind = Triangles if cells.shape[1] == 3 else Tetrahedra
    return kind(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T))
