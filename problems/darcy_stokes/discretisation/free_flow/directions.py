"""Nodes that may move in some directions only: on symmetry boundaries and on parallel ends."""

import numpy as np

from ratprec._types import Array, Indices
from ratprec.darcy_stokes.forms.velocity_space import Directions

from ...model.conditions import Forcing
from .taylor_hood import SHARP_ANGLE, TaylorHood

# On a sharp edge, the normals span the directions in which their second moment has this share of its most.
SPANNED = 0.03


def allowed_directions(space: TaylorHood, forcing: Forcing, free_nodes: Indices) -> Directions:
    symmetric, parallel, identity = forcing.facets("symmetry"), forcing.parallel, np.eye(space.dim)
    positions = np.flatnonzero(np.isin(free_nodes, space.nodes_of(np.append(symmetric, parallel))))
    # In one order, every process finds the same frames, to the last bit.
    positions = positions[np.argsort(free_nodes[positions])]
    nodes = free_nodes[positions]
    projectors = identity - _normal_spans(space, symmetric, nodes)

    # A parallel end allows its normal alone, as far as a symmetry boundary beside it does.
    normals = space.normals(parallel)[nodes]
    along = np.einsum("nij,nj->ni", projectors, normals)
    lengths = np.linalg.norm(along, axis=1)
    moves = (lengths > np.cos(SHARP_ANGLE)) & ~space.sharp_nodes(parallel)[nodes]
    along *= np.divide(1, lengths, out=np.zeros(len(nodes)), where=moves)[:, None]
    on_end = np.isin(nodes, space.nodes_of(parallel))
    projectors[on_end] = _outer(along)[on_end]

    # Among the allowed directions, one follows the interface's normal, as multigrid wants it.
    across = _outer(space.normals(space.region.interface)[nodes])
    ranks, frames = np.linalg.eigh(2 * projectors + projectors @ across @ projectors)
    frames[abs(frames) < 1e-15] = 0
    largest = np.take_along_axis(frames, abs(frames).argmax(axis=1, keepdims=True), axis=1)
    return Directions(positions, frames * np.sign(largest), ranks > 1)


def _normal_spans(space: TaylorHood, facets: Indices, nodes: Indices) -> Array:
    """Projectors on the directions that would cross the facets.

    The mean normal, weighted by area, lets exactly nothing through a curved boundary, and unlike the
    facets' own normals it lets the fluid slide (Engelman, Sani and Gresho, 1982).
    """
    spans = _outer(space.normals(facets)[nodes])
    sharp = space.sharp_nodes(facets)[nodes]
    if sharp.any():
        moments = np.zeros((space.size, space.dim, space.dim))
        np.add.at(moments, space.nodes_of(facets), _outer(space.facet_normals(facets)))
        moments = moments[nodes[sharp]]
        moments /= np.trace(moments, axis1=1, axis2=2)[:, None, None]
        # In a thin wedge the normals are nearly opposite, and only their mean shows the second direction.
        values, axes = np.linalg.eigh(moments + spans[sharp])
        spans[sharp] = axes * (values > SPANNED * values[:, -1:])[:, None] @ axes.swapaxes(1, 2)
    return spans


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None]
