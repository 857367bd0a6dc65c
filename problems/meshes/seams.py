"""Closing the seams of a surface whose file repeats vertices."""

import numpy as np
from scipy.spatial import KDTree

from ratprec._types import Array, Indices
from ratprec.darcy_stokes.forms.vertex_sets import outer_facets
from ratprec.solvers.pencils.components import linked_sets

# Copies of a vertex differ by rounding, at worst that of single precision. They must also be far
# nearer than their cells are large, so that a finely graded rim is left alone.
SHARE_OF_MESH = 1e-6
SHARE_OF_CELL = 1e-3


def merged_vertices(points: Array, triangles: Indices) -> Indices:
    """For each point, the first of its copies. Only a vertex on an open edge can have any."""
    first = np.arange(len(points))
    rim = np.unique(outer_facets(triangles))
    if not len(rim):
        return first
    sizes = np.zeros(len(points))
    np.maximum.at(sizes, triangles, np.ptp(points[triangles], axis=1).max(axis=1, keepdims=True))
    x, reach = points[rim], SHARE_OF_CELL * sizes[rim]
    extent = np.ptp(points[triangles.ravel()], axis=0).max()
    a, b = KDTree(x).query_pairs(SHARE_OF_MESH * extent, output_type="ndarray").T
    same = np.linalg.norm(x[a] - x[b], axis=1) <= np.minimum(reach[a], reach[b])
    labels = linked_sets(a[same], b[same], len(rim))
    first[rim] = rim[np.unique(labels, return_index=True)[1]][labels]
    return first
