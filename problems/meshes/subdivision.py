"""Uniform refinement: each triangle becomes four, and each tetrahedron eight."""

from dataclasses import replace

import numpy as np

from ratprec._types import Array, Indices
from ratprec.darcy_stokes.forms.vertex_sets import locate_rows, numbered_parts

from .simplices import EDGES
from .tagged import TaggedMesh

# By dimension: the children, in terms of a simplex's corners and then the midpoints of its `EDGES`.
CHILDREN = {
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    # The last four surround the line between the midpoints of the edges 01 and 23.
    3: [
        *([0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]),
        *([4, 9, 5, 6], [4, 9, 6, 7], [4, 9, 7, 8], [4, 9, 8, 5]),
    ],
}
# The three ways to pair a tetrahedron's corners into opposite edges.
PAIRINGS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])


def subdivided(mesh: TaggedMesh) -> TaggedMesh:
    """With the same tags. The children of each cell follow each other, in the order of their parents."""
    cells = _shortest_diagonal_first(mesh.points, mesh.cells) if mesh.dim == 3 else mesh.cells
    edges, edges_of_cells = (table.T for table in numbered_parts(cells.T, EDGES[mesh.dim]))
    points = np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])

    def children(simplices: Indices, their_edges: Indices) -> Indices:
        corners = simplices.shape[1]
        nodes = np.hstack([simplices, len(mesh.points) + their_edges])
        return nodes[:, CHILDREN[corners - 1]].reshape(-1, corners)

    def children_of_facets(facets: Indices) -> Indices:
        pairs = EDGES[mesh.dim - 1]
        their_edges = locate_rows(edges, facets[:, pairs].reshape(-1, 2)).reshape(-1, len(pairs))
        in_mesh = (their_edges >= 0).all(axis=1)
        return children(facets[in_mesh], their_edges[in_mesh])

    count = 2**mesh.dim
    regions = (
        replace(g, members=(count * g.members[:, None] + np.arange(count)).ravel()) for g in mesh.regions
    )
    boundaries = (replace(g, members=children_of_facets(g.members)) for g in mesh.boundaries)
    return TaggedMesh(points, children(cells, edges_of_cells), tuple(regions), tuple(boundaries))


def reference_children(dim: int, times: int = 1) -> Array:
    """The barycentric coordinates of the corners of a simplex's descendants, by child and corner."""
    simplices = np.eye(dim + 1)[None]
    for _ in range(times):
        nodes = np.hstack([simplices, simplices[:, EDGES[dim]].mean(axis=2)])
        simplices = nodes[:, CHILDREN[dim]].reshape(-1, dim + 1, dim + 1)
    return simplices


def _shortest_diagonal_first(points: Array, cells: Indices) -> Indices:
    """Cutting the inner octahedron along its shortest diagonal keeps the children well shaped."""
    corners = points[cells]
    diagonals = [corners[:, pairs[:2]].sum(axis=1) - corners[:, pairs[2:]].sum(axis=1) for pairs in PAIRINGS]
    return np.take_along_axis(cells, PAIRINGS[np.linalg.norm(diagonals, axis=2).argmin(axis=0)], axis=1)
