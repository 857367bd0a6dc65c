"""The Laplacian of piecewise constants on a curve or a surface, by two-point fluxes."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._types import Array, Indices, Sparse
from .simplex_geometry import checked_simplices, measures


def facet_laplacian(points: ArrayLike, facets: ArrayLike) -> tuple[sp.csr_array, sp.csr_array]:
    """The stiffness and the mass matrix of piecewise constants on a curve or a surface.

    Constants have no gradient, so a finite element library assembles a stiffness of zero for them. This
    one exchanges a flux between each two facets that meet, and has no condition on the rim. On a curve it
    converges to the Laplacian. On a surface it is equivalent to it in energy, as a preconditioner needs.

    Parameters
    ----------
    points : array of shape (n, 2) or (n, 3)
    facets : integer array of shape (m, 2) or (m, 3)
        The vertices of each segment or triangle.

    Returns
    -------
    stiffness, mass : sparse arrays of shape (m, m)
        The mass is diagonal. They serve as ``interface_stiffness`` and ``interface_mass``.

    Raises
    ------
    ValueError
        If the arrays have other shapes, or a facet has no size.

    See Also
    --------
    DarcyStokesPreconditioner : Takes these two matrices.

    Examples
    --------
    >>> import ratprec as rp
    >>> stiffness, mass = rp.facet_laplacian([[0, 0], [1, 0], [1, 3]], [[0, 1], [1, 2]])
    >>> stiffness.toarray().round(12)
    array([[ 0.5, -0.5],
           [-0.5,  0.5]])
    >>> mass.diagonal().round(12)
    array([1., 3.])
    """
    vertices, corners = checked_simplices(points, facets, "facets", corner_counts=(2, 3))
    if not len(corners):
        raise ValueError("facets is empty")
    stiffness = two_point_stiffness(vertices, corners, np.ones(len(corners)))
    return stiffness, sp.diags_array(measures(vertices[corners])).tocsr()


def two_point_stiffness(points: Array, facets: Indices, conductivity: Array) -> Sparse:
    """The form of -∇·(conductivity ∇). A ridge is where facets meet: a vertex, or on a surface an edge."""
    count, corners = facets.shape
    sizes = measures(points[facets])
    ridges = np.sort(np.concatenate([np.delete(facets, k, axis=1) for k in range(corners)]), axis=1)
    numbers = np.unique(ridges, axis=0, return_inverse=True)[1].ravel()
    # A ridge's size over its distance from the facet's centre, which is the height over the corners.
    distances = (corners - 1) / corners * np.tile(sizes, corners) / measures(points[ridges])
    conductances = np.tile(conductivity, corners) * measures(points[ridges]) / distances
    links = sp.csr_array((conductances, (numbers, np.tile(np.arange(count), corners))))
    # Eliminating the values on the ridges also covers rims, and ridges where several sheets meet.
    coupling = links.T @ sp.diags_array(1 / links.sum(axis=1)) @ links
    coupling -= sp.diags_array(coupling.diagonal())
    return sp.csr_array(sp.diags_array(coupling.sum(axis=1)) - coupling)
