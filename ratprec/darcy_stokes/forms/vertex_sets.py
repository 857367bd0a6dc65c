"""Cells and facets as sets of vertices: comparing and finding them among millions."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._types import Indices


def row_keys(rows: Indices) -> Indices:
    """One integer for each row, the same for rows that hold the same vertices in any order.

    The sorted vertices are the digits of the key. Sorting such keys is far quicker than sorting rows.
    """
    keys = np.zeros(len(rows), dtype=np.int64)
    if not rows.size:
        return keys
    digits = np.sort(rows, axis=1).astype(np.int64) - int(rows.min())
    base = int(digits.max()) + 1
    for column in digits.T:
        if (int(keys.max()) + 1) * base >= 2**63:  # no room for another digit: use the keys' ranks
            keys = np.unique(keys, return_inverse=True)[1].astype(np.int64)
        keys = keys * base + column
    return keys


def locate_rows(table: Indices, wanted: Indices) -> Indices:
    """Where each wanted set of vertices stands in the table, or -1."""
    if not len(table) or not len(wanted):
        return np.full(len(wanted), -1)
    # Few rows are wanted as a rule, and only rows made of their vertices can match.
    candidates = np.flatnonzero(np.isin(table, wanted).all(axis=1))
    keys = np.unique(row_keys(np.concatenate([table[candidates], wanted])), return_inverse=True)[1]
    positions = np.full(len(keys), -1)
    positions[keys[: len(candidates)]] = candidates
    return positions[keys[len(candidates) :]]


def distinct_rows(rows: Indices) -> tuple[Indices, Indices]:
    """Where each set of vertices first appears, in order, and which of those each row is."""
    _, first, inverse = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    is_first = np.zeros(len(rows), dtype=bool)
    is_first[first] = True
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first][inverse]


def numbered_parts(cells: Indices, corner_sets: Iterable[Sequence[int]]) -> tuple[Indices, Indices]:
    """The distinct facets or edges of cells, sorted, and the numbers of each cell's. Items are columns."""
    listed = np.hstack([cells[list(corners)] for corners in corner_sets]).T
    _, firsts, numbers = np.unique(row_keys(listed), return_index=True, return_inverse=True)
    return np.ascontiguousarray(np.sort(listed[firsts], axis=1).T), numbers.reshape(-1, cells.shape[1])


def all_facets(cells: Indices) -> Indices:
    """The facets of each simplex in turn; those inside the mesh appear twice."""
    corners = cells.shape[1]
    others = [np.delete(np.arange(corners), corner) for corner in range(corners)]
    return cells[:, others].reshape(-1, corners - 1)


def outer_facets(cells: Indices) -> Indices:
    """The facets that belong to one simplex only."""
    facets = all_facets(cells)
    _, first, counts = np.unique(row_keys(facets), return_index=True, return_counts=True)
    return facets[first[counts == 1]]
