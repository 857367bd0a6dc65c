"""The user's Stokes velocity: its element, its order, and what is prescribed."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Indices, Mask, Sparse
from ..forms.simplex_geometry import place
from ..forms.velocity_space import Directions, Nodes, VelocitySpace
from .locating import located, require_distinct

VERTEX, EDGE, FACET, CELL = range(4)


class UserVelocity:
    """``basis`` takes the unknowns of ``space`` to the user's."""

    def __init__(self, nodes: Nodes, sites: Array, points: Array, components: Any, is_free: Mask) -> None:
        dim = nodes.dim
        found = located(
            0, points, sites, is_free, "a vertex or the centre of an edge, facet or cell of the fluid"
        )
        axes = _in_turn(found, is_free, points) if components is None else _checked(components, points)
        require_distinct(0, (dim * found + axes)[is_free], points[is_free])
        allowed = np.zeros((len(sites), dim), dtype=bool)
        allowed[found[is_free], axes[is_free]] = True

        starts = [nodes.mesh.nvertices, nodes.plain_size, nodes.size]
        kinds = np.searchsorted(starts, np.arange(len(sites)), side="right")
        used = set(np.unique(kinds[found[is_free]]).tolist())
        self.has_multigrid = used in ({VERTEX, EDGE}, {EDGE} if dim == 2 else {FACET})
        self.has_prescribed: Mask = np.isin(kinds, list(used)) & ~allowed.all(axis=1)
        self.has_unknown: Mask = np.asarray(allowed.any(axis=1))

        if VERTEX not in used:
            allowed[: nodes.mesh.nvertices] = _allowed_at_vertices(nodes, allowed)
        is_listed = np.asarray(allowed.any(axis=1))
        free = (
            nodes.in_local_order(is_listed[: nodes.size]) if self.has_multigrid else np.flatnonzero(is_listed)
        )
        partly = np.flatnonzero(~allowed[free].all(axis=1))
        directions = Directions(partly, np.tile(np.eye(dim), (len(partly), 1, 1)), allowed[free[partly]])
        self.space = VelocitySpace(nodes, free, directions, is_conforming=VERTEX in used)

        positions, self.axes = np.nonzero(self.space.is_unknown)
        self.nodes: Indices = free[positions]
        numbers = np.full(allowed.shape, -1)
        numbers[self.nodes, self.axes] = np.arange(len(positions))
        entries = np.ones(len(positions)), (np.flatnonzero(is_free), numbers[found[is_free], axes[is_free]])
        self.basis: Sparse = sp.csr_array(entries, (len(points), len(positions)))

    def at_nodes(self, values: Array) -> Array:
        """A vector at every node, from a number for each unknown."""
        vectors = np.zeros((len(self.has_unknown), self.space.nodes.dim))
        vectors[self.nodes, self.axes] = values
        return vectors


def _in_turn(found: Indices, is_free: Mask, points: Array) -> Indices:
    """The first unknown at a node is its x component, and so on."""
    counts, dim = np.bincount(found + 1)[found + 1], points.shape[1]
    if (is_odd := is_free & (counts != dim)).any():
        first = np.argmax(is_odd)
        raise ValueError(
            f"the Stokes velocity has {counts[first]} unknown(s) at {place(points[first])}, not {dim}. If "
            "some components are left out, pass components; for elements other than nodal ones, pass all "
            "blocks to the constructor of the class"
        )
    order, axes = np.argsort(found, kind="stable"), np.empty(len(found), dtype=int)
    axes[order] = np.arange(len(found)) - np.searchsorted(found[order], found[order])
    return axes


def _checked(components: Any, points: Array) -> Indices:
    axes, (count, dim) = np.asarray(components), points.shape
    if axes.shape != (count,) or not np.isin(axes, range(dim)).all():
        raise ValueError(
            f"components must have an axis from 0 to {dim - 1} for each of the {count} velocities"
        )
    return axes.astype(int)


def _allowed_at_vertices(nodes: Nodes, allowed: Mask) -> Mask:
    """A linear function lies in Crouzeix and Raviart's space if it vanishes on every prescribed facet."""
    at_vertices = np.ones((nodes.mesh.nvertices, nodes.dim), dtype=bool)
    facets, axes = np.nonzero(~allowed[nodes.first_facet : nodes.size])
    at_vertices[nodes.mesh.facets[:, facets], axes] = False
    return at_vertices
