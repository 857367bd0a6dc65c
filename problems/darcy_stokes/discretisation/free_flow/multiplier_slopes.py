"""The slope that the multiplier has within each facet, as the fluid feels it.

A constant on each facet would load the fluid with a staircase where the pressure slopes. On an irregular
mesh that drives a false flow through the bed, however small the cells. So the fluid's side of the coupling
sees λ + s·(x - centre), with the slope s fitted to the multipliers of the facets around. That is exact for
a linear pressure on a plane. A constant has no slope, so each body's mass balance stays as it is.

The slope of the Stokes pressure would serve too. But its transpose would enter the fluid's mass balances,
which costs the pressure an order of accuracy, and on flat cells it is not bounded by the pressure's norm.
"""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from ratprec._types import Array, Sparse
from ratprec.darcy_stokes.forms.simplex_geometry import means, scatter

from ....meshes.locating import pairs_within
from .taylor_hood import SHARP_ANGLE, TaylorHood

# The neighbours say nothing about a direction in which they spread less than this share of their most.
SPREAD = 1e-3
# Where a facet is more than this many times as long as the fluid is wide, its slope fades out. The fluid
# is a limp sheet there, which the preconditioner no longer matches once the slopes bend it.
LONGEST = 20


def multiplier_slopes(space: TaylorHood) -> Sparse:
    """From the multipliers to each facet's slope, component by component, by least squares.

    A facet's neighbours share a vertex with it, and are not beyond a sharp edge.
    """
    facets, dim = space.region.interface, space.dim
    centres, normals = space.region.corners_of(facets).mean(axis=1), space.facet_normals(facets)
    vertices = means(space.mesh.facets.T[facets], space.mesh.nvertices)
    own, other = sp.csr_array(vertices @ vertices.T).sorted_indices().nonzero()
    is_smooth = np.sum(normals[own] * normals[other], axis=1) > np.cos(2 * SHARP_ANGLE)
    own, other = (numbers[is_smooth & (own != other)] for numbers in (own, other))

    offsets = centres[other] - centres[own]
    distances = np.linalg.norm(offsets, axis=1, keepdims=True)
    ways = (offsets - np.sum(offsets * normals[own], axis=1, keepdims=True) * normals[own]) / distances
    spreads = np.zeros((len(facets), dim, dim))
    np.add.at(spreads, own, ways[:, :, None] * ways[:, None])
    weights = np.einsum("pij,pj->pi", np.linalg.pinv(spreads, SPREAD, hermitian=True)[own], ways) / distances
    weights *= _widths(space).clip(max=1 / LONGEST)[own, None] * LONGEST
    rows, shape = dim * own[:, None] + np.arange(dim), (dim * len(facets), len(facets))
    return scatter(weights, rows, other[:, None], shape) - scatter(weights, rows, own[:, None], shape)


def _widths(space: TaylorHood) -> Array:
    """The fluid's width over each facet of the interface, in lengths of that facet; at most 1."""
    region = space.region
    facets = np.append(region.interface, region.outer)
    centres, normals = region.corners_of(facets).mean(axis=1), space.facet_normals(facets)
    lengths = np.linalg.norm(np.ptp(region.corners_of(region.interface), axis=1), axis=1)
    own, other = pairs_within(KDTree(centres), centres[: len(lengths)], lengths)
    distances = np.sum((centres[own] - centres[other]) * normals[own], axis=1)
    is_across = (np.sum(normals[own] * normals[other], axis=1) < -np.cos(SHARP_ANGLE)) & (distances > 0)
    widths = lengths.copy()
    np.minimum.at(widths, own[is_across], distances[is_across])
    return widths / lengths
