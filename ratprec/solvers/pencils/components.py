"""Items that links join into sets: vertices, cells or bodies."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._types import Indices


def linked_sets(one: Indices, other: Indices, count: int) -> Indices:
    """A label for each of ``count`` items, which is the same for the two ends of each link."""
    links = sp.coo_array((np.ones(len(one)), (one, other)), (count, count))
    return connected_components(links, directed=False)[1]
