"""Sums over the bodies of fluid and rock, of pressures that may be spread over several processes."""

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array

from ..discretisation.bodies import Bodies, floating_totals
from ..discretisation.layout import PRESSURES, Layout


class BodySums:
    """The attributes are those of `Bodies`; of vectors, they have this process's entries."""

    def __init__(self, bodies: Bodies, layout: Layout) -> None:
        self._layout, self._leaders, self._body_volumes = layout, bodies.leaders, bodies.body_volumes
        self.count, self.fluids = bodies.count, bodies.fluids
        self.enclosed, self.supplies = bodies.enclosed, bodies.supplies
        self.owners, self.sources, self._volumes, self._shares = (
            layout.own(values, PRESSURES)
            for values in (bodies.owners, bodies.sources, bodies.volumes, bodies.shares)
        )
        size = len(self.owners)
        self._members = sp.csr_array((np.ones(size), (self.owners, np.arange(size))), (self.count, size))
        self._unseen = layout.find(bodies.unseen, PRESSURES)[1]
        means, shape = sp.coo_array(bodies.neighbours), (len(bodies.owners),) * 2
        from_others = sp.csr_array((means.data, (bodies.unseen[means.row], means.col)), shape)
        self._from_others = layout.matrix(from_others, PRESSURES, PRESSURES)

    def totals(self, values: Array) -> Array:
        return self._layout.ranks.sum(self._members @ values)

    def give_totals(self, balances: Array, totals: Array) -> None:
        """Move the rows of the mass balances, by their rounding errors, so that they have these totals."""
        totals = totals - floating_totals(self._leaders, totals)  # the matrix is singular there
        balances += self._shares * (totals - self.totals(balances))[self.owners]

    def normalise(self, pressures: Array) -> None:
        """Settle, in place, what the equations leave open, so that corrections can be compared."""
        pressures[self._unseen] = (self._from_others @ pressures)[self._unseen]
        if (self._leaders >= 0).any():
            pressures -= self._of_leaders(self.totals(self._volumes * pressures) / self._body_volumes)

    def with_zero_means(self, pressures: Array) -> Array:
        """In each part that has no opening."""
        integrals = floating_totals(self._leaders, self.totals(self._volumes * pressures))
        volumes = floating_totals(self._leaders, self._body_volumes)
        means = np.divide(integrals, volumes, out=np.zeros(self.count), where=volumes > 0)
        return pressures - self._of_leaders(means)

    def _of_leaders(self, values: Array) -> Array:
        return np.append(values, 0)[self._leaders][self.owners]
