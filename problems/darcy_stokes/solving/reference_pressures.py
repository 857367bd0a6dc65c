"""Pressures relative to one of their group."""

import numpy as np

from ratprec._types import Array, Indices, Mask

from ..discretisation.layout import Layout


class ReferencePressures:
    """One pressure unknown for each group, against which its members are measured.

    ``is_own`` says which groups have that unknown here, ``positions`` where those are, and ``groups``
    is the group of each own pressure.
    """

    def __init__(self, layout: Layout, is_own: Mask, positions: Indices, groups: Indices) -> None:
        self._layout, self._is_own, self._positions, self._groups = layout, is_own, positions, groups

    @classmethod
    def first_members(cls, layout: Layout, groups: Indices, count: int) -> "ReferencePressures":
        """Each group's reference vertex is on the first process that owns any of it."""
        present, firsts = np.unique(groups, return_index=True)
        claims = np.zeros(count)
        claims[present] = layout.ranks.size - layout.ranks.rank
        is_own = claims == layout.ranks.max(claims)
        return cls(layout, is_own, firsts[is_own[present]], groups)

    def by_group(self, pressures: Array) -> Array:
        values = np.zeros(len(self._is_own), pressures.dtype)
        values[self._is_own] = pressures[self._positions]
        return self._layout.ranks.sum(values)

    def subtracted(self, pressures: Array) -> Array:
        return pressures - self.by_group(pressures)[self._groups]
