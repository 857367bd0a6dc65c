"""Meshes of triangles or tetrahedra, and the sizes and normals of their parts."""

from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._types import Array, Indices, Mask, Sparse
from .vertex_sets import numbered_parts


class SimplexMesh:
    """Arrays have a column for each item. The names are scikit-fem's, whose meshes serve as well.

    ``p`` has the points and ``t`` the cells. The vertices of ``facets`` and ``edges`` are sorted, and so
    are these themselves. ``t2f`` has each cell's facets, and ``f2t`` each facet's cells, or -1.
    """

    def __init__(self, points: Array, cells: Indices) -> None:
        self.p, self.t = np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T)
        self.nvertices, self.nelements = len(points), len(cells)
        self.facets, self.t2f = numbered_parts(self.t, combinations(range(len(self.t)), self.dim()))
        self.nfacets = self.facets.shape[1]
        cell_of_side = np.tile(np.arange(self.nelements), len(self.t))
        self.f2t = np.full((2, self.nfacets), -1)
        self.f2t[0, self.t2f.ravel()] = cell_of_side
        is_second = self.f2t[0, self.t2f.ravel()] != cell_of_side
        self.f2t[1, self.t2f.ravel()[is_second]] = cell_of_side[is_second]

    def dim(self) -> int:
        return len(self.p)

    @cached_property
    def edges(self) -> Indices:
        return numbered_parts(self.t, combinations(range(len(self.t)), 2))[0]

    def boundary_facets(self) -> Indices:
        return np.flatnonzero(self.f2t[1] < 0)


def checked_simplices(
    points: ArrayLike, simplices: ArrayLike, name: str, corner_counts: tuple[int, int]
) -> tuple[Array, Indices]:
    """A user's arrays, with a row for each point and for each simplex."""
    vertices, corners = np.asarray(points, dtype=float), np.asarray(simplices)
    if vertices.ndim != 2 or vertices.shape[1] not in (2, 3):
        raise ValueError(f"points must have a row of 2 or 3 coordinates for each, not shape {vertices.shape}")
    if corners.ndim != 2 or corners.shape[1] not in corner_counts or corners.dtype.kind not in "iu":
        raise ValueError(
            f"{name} must have a row of {corner_counts[0]} or {corner_counts[1]} vertex numbers for each, "
            f"not shape {corners.shape} and type {corners.dtype}"
        )
    if corners.size and not 0 <= corners.min() <= corners.max() < len(vertices):
        raise ValueError(f"{name} must refer to the {len(vertices)} points, counted from 0")
    spans = vertices[corners]
    if not np.isfinite(spans).all():
        raise ValueError("points has a coordinate that is NaN or infinite")
    is_segment = corners.shape[1] == 2
    if (flat := measures(spans) == 0 if is_segment else is_flat(vertices, corners)).any():
        where = place(spans[np.argmax(flat)].mean(axis=0))
        raise ValueError(f"{flat.sum()} of the {name} have no size, the first near {where}")
    return vertices, corners.astype(np.int64)


def edges_of(mesh: SimplexMesh) -> Indices:
    """In the plane, these are the facets."""
    return mesh.facets if mesh.dim() == 2 else mesh.edges


def edge_numbers(mesh: SimplexMesh, one: Indices, other: Indices) -> Indices:
    """Of the edges between pairs of vertices. Edges are sorted, so their keys are too."""
    first, second = edges_of(mesh).astype(np.int64)
    lower, higher = np.minimum(one, other).astype(np.int64), np.maximum(one, other)
    return np.searchsorted(first * mesh.nvertices + second, lower * mesh.nvertices + higher)


def signed_sizes(points: Array, cells: Indices) -> tuple[Array, Array]:
    """The determinant of each cell's edges (twice the area, on a surface), and the cell's extent."""
    origins = points[cells[:, 0]].T
    edges = [points[corner].T - origins for corner in cells.T[1:]]
    extents = np.max([abs(edge).max(axis=0) for edge in edges], axis=0)
    if points.shape[1] == 2:
        return edges[0][0] * edges[1][1] - edges[0][1] * edges[1][0], extents
    normals = np.cross(edges[0], edges[1], axis=0)
    return (np.linalg.norm(normals, axis=0) if len(edges) == 2 else (normals * edges[2]).sum(axis=0)), extents


def is_flat(points: Array, cells: Indices) -> Mask:
    """Cells whose size is lost in the rounding of their edges."""
    sizes, extents = signed_sizes(points, cells)
    return abs(sizes) <= 1e-12 * extents ** (cells.shape[1] - 1)


def cell_volumes(points: Array, cells: Indices) -> Array:
    return abs(signed_sizes(points, cells)[0]) / factorial(points.shape[1])


def barycentric_gradients(points: Array, cells: Indices) -> Array:
    """By cell, corner and axis. Those of all corners but the first form the inverse of the cell's edges."""
    edges = [points[corner] - points[cells[:, 0]] for corner in cells.T[1:]]
    if len(edges) == 2:
        cofactors = [edges[1][:, ::-1] * [1, -1], edges[0][:, ::-1] * [-1, 1]]
    else:
        cofactors = [np.cross(edges[k - 2], edges[k - 1]) for k in range(3)]
    determinants = np.sum(edges[0] * cofactors[0], axis=1)
    return np.stack([-sum(cofactors), *cofactors], axis=1) / determinants[:, None, None]


def measures(corners: Array) -> Array:
    """The sizes of simplices of any dimension, given as (simplices, corners, coordinates)."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        return abs(np.linalg.det(edges)) / factorial(edges.shape[1])
    return np.sqrt(abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))) / factorial(edges.shape[1])


def area_vectors(mesh: SimplexMesh, facets: Indices) -> Array:
    """Normals as long as their facets are large, which point out of each facet's first cell."""
    corners = mesh.p.T[mesh.facets.T[facets]]
    edges = corners[:, 1:] - corners[:, :1]
    vectors = edges[:, 0, ::-1] * [1, -1] if mesh.dim() == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
    centres = mesh.p.T[mesh.t.T[mesh.f2t[0, facets]]].mean(axis=1)
    return vectors * np.sign(np.sum(vectors * (corners[:, 0] - centres), axis=1, keepdims=True))


def scatter(entries: Array, rows: Indices, columns: Indices, shape: tuple[int, ...]) -> Sparse:
    """The sum of entries at their places. The three arrays are broadcast against each other."""
    data, *where = (array.ravel() for array in np.broadcast_arrays(entries, rows, columns))
    matrix = sp.csr_array((data, tuple(where)), shape)
    matrix.eliminate_zeros()
    return matrix


def means(nodes: Indices, count: int) -> Sparse:
    """From values at ``count`` nodes to their mean over each row of ``nodes``."""
    rows = np.arange(len(nodes))[:, None]
    return scatter(np.array(1 / nodes.shape[1]), rows, nodes, (len(nodes), count))


def linear_stiffness(slopes: Array, weights: Array, nodes: Indices, count: int) -> Sparse:
    """(c ∇p, ∇q) for linear elements. ``weights`` is c times the volume: a number or tensor for each cell."""
    fluxes = slopes * weights[:, None, None] if weights.ndim == 1 else slopes @ weights
    entries = np.einsum("cak,cbk->cab", fluxes, slopes)
    return scatter(entries, nodes[:, :, None], nodes[:, None], (count, count))


def place(point: Array) -> str:
    """Map coordinates keep the digits that tell their points apart."""
    return "(" + ", ".join(f"{x:.4g}" if abs(x) < 1e4 else f"{x:.8g}" for x in point) + ")"
