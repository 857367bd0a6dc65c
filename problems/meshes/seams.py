"""Seams: places where cells touch without sharing their nodes, so that nothing can pass between them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ratprec._types import Array, Indices, Mask
from ratprec._warnings import warn
from ratprec.darcy_stokes.forms.simplex_geometry import place
from ratprec.darcy_stokes.forms.vertex_sets import all_facets, locate_rows, outer_facets, row_keys
from ratprec.solvers.pencils.components import linked_sets

from .locating import pairs_within
from .tagged import Group, MeshWarning, TaggedMesh

# Copies of a vertex differ by rounding, at worst that of single precision. They must also be far
# nearer than their cells are large, so that a finely graded rim is left alone.
SHARE_OF_MESH = 1e-6
SHARE_OF_CELL = 1e-3
# Facets face each other if the cosine between their outward normals is below this.
FACING = -0.9
# Gaps, as shares of a facet's radius: one that a plane seam may have, and one that two meshes of the
# same curved surface may leave between them.
PLANE_GAP, CURVED_GAP = 0.01, 0.1


@dataclass(frozen=True, eq=False)
class Seams:
    """Pairs of outer facets that lie against each other, with a row for each pair.

    ``is_closed`` is false where the two are parallel and a little apart, like the sides of a thin plate.
    """

    cells: Indices
    facets: Indices
    places: Array
    is_closed: Mask

    @classmethod
    def of(cls, mesh: TaggedMesh) -> "Seams":
        """Facets lie against each other if the centre of one is on the other, so hanging nodes count."""
        outline = _Outline(mesh)
        pairs = outline.nearby_pairs()
        under, over = pairs.T
        coordinates, gaps = _projected(outline.centres[over], outline.corners[under])
        gaps = np.linalg.norm(gaps, axis=1)
        # The lid and the floor of a flat domain are close too, but have whole cells between them.
        covers = (coordinates > -1e-6).all(axis=1) & (gaps < outline.heights[pairs].min(axis=1) / 4)
        normals, radii = outline.normals[pairs], outline.radii[pairs]
        face = normals.prod(axis=1).sum(axis=1) < FACING
        are_near = face & (gaps < CURVED_GAP * radii.max(axis=1))
        # A hanging node on a curve leaves a gap of half the angle times the radius, and a notch twice that.
        angles = np.linalg.norm(normals.sum(axis=1), axis=1)
        is_closed = are_near & (gaps < (PLANE_GAP + 0.75 * angles) * radii.max(axis=1))
        is_closed |= gaps < SHARE_OF_CELL * radii.min(axis=1)  # also along the crease of a surface
        found = covers & (are_near | is_closed)
        pairs = pairs[found]
        return cls(
            outline.cells[pairs], outline.facets[pairs], outline.centres[over[found]], is_closed[found]
        )

    def have_tag(self, groups: Iterable[Group]) -> Mask:
        """On either side."""
        tagged = np.zeros(self.cells.size, dtype=bool)
        for group in groups:
            tagged |= locate_rows(group.members, self.facets.reshape(-1, self.facets.shape[2])) >= 0
        return tagged[::2] | tagged[1::2]

    def warn_if_untagged(self, mesh: TaggedMesh) -> None:
        """A tag says that the slit is meant."""
        suspect = self.is_closed & ~self.have_tag(mesh.boundaries)
        if suspect.any():
            places = self.places[suspect]
            warn(
                f"cells touch without sharing their nodes near {place(places[0])}, so the seam acts as a "
                f"wall (all such places lie between {place(places.min(axis=0))} and "
                f"{place(places.max(axis=0))}); glue the parts in the mesher, as Gmsh's BooleanFragments "
                "does, or give the seam a boundary tag if it is meant",
                MeshWarning,
            )


def warn_of_seams(mesh: TaggedMesh) -> None:
    Seams.of(mesh).warn_if_untagged(mesh)


class _Outline:
    """The outer facets, with the cells behind them. On a surface, the normals lie in these cells' planes."""

    def __init__(self, mesh: TaggedMesh) -> None:
        sides = all_facets(mesh.cells)
        _, firsts, counts = np.unique(row_keys(sides), return_index=True, return_counts=True)
        outer = firsts[counts == 1]
        self.facets, self.cells = sides[outer], outer // (mesh.dim + 1)
        self.corners = mesh.points[self.facets]
        self.centres = self.corners.mean(axis=1)
        self.radii = np.linalg.norm(self.corners - self.centres[:, None], axis=2).max(axis=1)
        inward = _projected(mesh.points[mesh.cells.ravel()[outer]], self.corners)[1]
        self.heights = np.linalg.norm(inward, axis=1)
        self.normals = -inward / self.heights[:, None]

    def nearby_pairs(self) -> Indices:
        """Each facet, with those of other cells whose centres are within its radius."""
        firsts, seconds = pairs_within(KDTree(self.centres), self.centres, self.radii)
        return np.column_stack([firsts, seconds])[self.cells[firsts] != self.cells[seconds]]


def _projected(points: Array, corners: Array) -> tuple[Array, Array]:
    """The barycentric coordinates of each point's foot in its facet's plane, and the way from there to it."""
    edges, offsets = corners[:, 1:] - corners[:, :1], (points - corners[:, 0])[:, :, None]
    along = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ offsets)
    rest = offsets - edges.swapaxes(1, 2) @ along
    return np.hstack([1 - along.sum(axis=1), along[:, :, 0]]), rest[:, :, 0]


def merged_vertices(points: Array, triangles: Indices) -> Indices:
    """For each point of a surface, the first of its copies. Only a vertex on an open edge can have any."""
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
