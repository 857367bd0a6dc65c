"""Finding the cells that hold given points."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ratprec._types import EPS, Array, Indices
from ratprec.darcy_stokes.forms.simplex_geometry import barycentric_gradients

# A point may lie this share of a cell outside it, besides the rounding of its coordinates.
SLACK = 1e-9
# Points that are looked for at once; this bounds the memory.
BATCH = 2**13


class Hits(NamedTuple):
    """Pairs of a point and a cell that holds it. A point on a facet has several, and one outside none."""

    points: Indices
    cells: Indices
    coordinates: Array  # barycentric


class Locator:
    """Cells of like size share a search tree, so a graded mesh costs little more than an even one."""

    def __init__(self, points: Array, cells: Indices) -> None:
        self._points, self._cells = points, cells
        centres = points[cells].mean(axis=1)
        radii = np.max([np.linalg.norm(points[corner] - centres, axis=1) for corner in cells.T], axis=0)
        octaves = np.floor(np.log2(radii))
        classes = (np.flatnonzero(octaves == octave) for octave in np.unique(octaves))
        self._classes = [(members, KDTree(centres[members]), radii[members].max()) for members in classes]

    def __call__(self, wanted: Array) -> Hits:
        batches = np.array_split(np.arange(len(wanted)), 1 + len(wanted) // BATCH)
        found = [self._hits(wanted, batch) for batch in batches]
        return Hits(*map(np.concatenate, zip(*found, strict=True)))

    def _hits(self, wanted: Array, batch: Indices) -> Hits:
        candidates = []
        for members, tree, radius in self._classes:
            in_batch, in_class = pairs_within(tree, wanted[batch], 1.001 * radius)
            candidates.append([batch[in_batch], members[in_class]])
        which, cells = np.hstack(candidates)
        slopes = barycentric_gradients(self._points, self._cells[cells])
        coordinates = np.einsum("cak,ck->ca", slopes, wanted[which] - self._points[self._cells[cells, 0]])
        coordinates[:, 0] += 1
        rounding = 4 * EPS * np.einsum("cak,ck->ca", abs(slopes), abs(wanted[which]))
        inside = (coordinates >= -SLACK - rounding).all(axis=1)
        return Hits(which[inside], cells[inside], coordinates[inside])


def pairs_within(tree: KDTree, points: Array, radii: Array | float) -> tuple[Indices, Indices]:
    """The numbers of the points, and those of the tree's points that are within their radii."""
    found = tree.query_ball_point(points, radii, return_sorted=False)
    counts = np.fromiter(map(len, found), int)
    return np.repeat(np.arange(len(found)), counts), np.fromiter(chain.from_iterable(found), int)


def checked_points(name: str, given: ArrayLike, dim: int) -> Array:
    """A row for each point. A single point counts as one row."""
    try:
        points = np.atleast_2d(np.asarray(given).astype(float, casting="same_kind"))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must consist of real coordinates") from None
    if points.shape[1:] != (dim,):
        raise ValueError(
            f"{name} must have {dim} coordinates for each point, not the shape {np.shape(given)}"
        )
    if not np.isfinite(points).all():
        raise ValueError(f"{name} has a coordinate that is NaN or infinite")
    return points
