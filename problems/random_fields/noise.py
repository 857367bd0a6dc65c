"""White noise, tested against linear elements."""

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Indices, Sparse


def noise_factor(cells: Indices, sizes: Array) -> Sparse:
    """A sparse H with ``H Hᵀ = M``, so that H z is the load of white noise for standard normal z.

    White noise is independent from cell to cell, so it is enough to factorise each cell's mass matrix
    (Croci, Giles, Rognes and Farrell, arXiv:1803.04857). Nothing is lumped. On a simplex T with n
    corners that matrix is ``w (I + 1 1ᵀ)``, with ``w = |T| / (n (n + 1))``. The second term takes one
    normal number for each cell. The first terms add up to a diagonal, which takes one for each vertex.
    """
    count, corners = cells.shape
    weights = np.repeat(sizes / (corners * (corners + 1)), corners)
    of_vertices = sp.diags_array(np.sqrt(np.bincount(cells.ravel(), weights)))
    of_cells = sp.csr_array((np.sqrt(weights), (cells.ravel(), np.repeat(np.arange(count), corners))))
    return sp.csr_array(sp.hstack([of_vertices, of_cells]))
