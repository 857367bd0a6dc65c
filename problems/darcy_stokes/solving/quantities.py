"""What must be accurate: the five fields, the pressure in each body, and the fluxes."""

import numpy as np

from ratprec._types import Array, Indices, Mask

from ..discretisation.gauges import Gauges
from .equations import Equations, Iterate

FIELDS = "Stokes velocity", "Darcy flux", "Stokes pressure", "Darcy pressure", "multiplier"
# A cavity's pressure may vary by less than its level can show. So a body's pressure as a whole is right
# to the accuracy times its variation, or else to this share of the largest pressure.
LEVEL_PRECISION = 1e-12
# A field is zero if it is below this multiple of what rounding errors in the equations would make of it.
# Rounded coordinates alone cause some hundred times that.
ZERO = 1e4
# A flux whose terms are not zero is zero if they cancel to this multiple of their rounding errors, or to
# this share: a mesh generator places symmetric nodes only to about twelve digits.
CANCELLED_TO_NOISE, CANCELLED = 3.0, 1e-11


class Quantities:
    """Each has a size, and an error that must be below the accuracy times that size.

    In order: each field in the maximum norm; each in the root mean square; the pressures of each body,
    in the root mean square; the fluxes. Sizes of pressures are their variations within the bodies.
    """

    def __init__(self, equations: Equations, gauges: Gauges) -> None:
        self._equations, self._gauges, self._starts = equations, gauges, equations.starts
        system, bodies = equations.system, equations.bodies
        areas = system.darcy.region.sizes_of(system.darcy.free)
        self._to_speeds = 1 / areas
        walls = system.darcy.walls
        given = system.stokes.prescribed, system.darcy.prescribed[walls] / system.darcy.region.sizes_of(walls)
        self._prescribed = [abs(values[values != 0]) for values in given]

        # The multipliers of a body of fluid form a group of their own.
        self._groups: Indices = bodies.owners.copy()
        self._groups[self._starts[4] - self._starts[2] :] += bodies.count
        self._groups = np.unique(self._groups, return_inverse=True)[1]
        firsts = np.unique(self._groups, return_index=True)[1]
        self._anchors, self._counts = firsts[self._groups], np.bincount(self._groups)
        field_of_group = np.searchsorted(self._starts[2:] - self._starts[2], firsts, side="right") + 1
        self.names = [*FIELDS, *FIELDS, *(FIELDS[field] for field in field_of_group), *gauges.names]
        self.in_bodies = slice(10, 10 + len(firsts))
        self.fluxes = slice(self.in_bodies.stop, None)

    def sizes(self, iterate: Iterate, weight: float, accuracy: float) -> Array:
        variations = self._centred(iterate.pressures_above(self._anchors))
        fields = self._fields(iterate.x, variations)
        for k, prescribed in enumerate(self._prescribed):
            fields[k] = np.append(fields[k], weight * prescribed)
        least = LEVEL_PRECISION / accuracy * abs(iterate.x[self._starts[2] :]).max()
        in_bodies = self._in_groups(variations) + least
        return np.concatenate([_norms(fields), in_bodies, abs(self._gauges(iterate.x, weight))])

    def changes(self, iterate: Iterate, correction: Array, left: float) -> Array:
        """What a correction, which led to the iterate and may have missed the share ``left``, changed.

        The terms of a flux may cancel by chance in the correction, but not in what it missed.
        """
        pressures, interface = correction[self._starts[2] :], self._gauges.interface
        fields = self._fields(correction, self._centred(pressures - pressures[self._anchors]))
        weights, velocities = self._gauges.weights, correction[: self._starts[2]]
        linear = abs(weights @ velocities) + left * (abs(weights) @ abs(velocities))
        entering = -iterate.x[interface] + abs(correction[interface]) > 0
        exchange = abs(correction[interface][entering]).sum()
        return np.concatenate([_norms(fields), self._in_groups(pressures), [exchange], linear])

    def zero_levels(self, iterate: Iterate, noise: Array) -> Array:
        """The size below which each quantity is zero, given the effect of rounding on it."""
        gauges, levels = self._gauges, ZERO * noise
        velocities = abs(iterate.x[: self._starts[2]])
        terms = np.append(velocities[gauges.interface].sum(), abs(gauges.weights) @ velocities)
        cancelled = np.maximum(CANCELLED_TO_NOISE * noise[self.fluxes], CANCELLED * terms)
        levels[self.fluxes] = np.where(terms <= levels[self.fluxes], levels[self.fluxes], cancelled)
        return levels

    def without_zero_fields(self, iterate: Iterate, is_zero: Mask, noise: Array) -> Iterate:
        """Velocities that are zero become 0; pressures that do not vary become constant, or 0."""
        x, low, first = iterate.x.copy(), iterate.low.copy(), self._starts[2]
        means = np.bincount(self._groups, x[first:]) / self._counts
        means[abs(means) <= ZERO * noise[self.in_bodies]] = 0
        for field in np.flatnonzero(is_zero[:5]):
            rows = np.arange(*self._starts[field : field + 2])
            if field < 2:
                x[rows] = 0
            else:
                x[rows], low[rows - first] = means[self._groups[rows - first]], 0
        return Iterate(x, low)

    def _fields(self, vector: Array, variations: Array) -> list[Array]:
        starts = self._starts
        velocities = [vector[: starts[1]], vector[starts[1] : starts[2]] * self._to_speeds]
        return velocities + np.split(variations, starts[3:5] - starts[2])

    def _centred(self, pressures: Array) -> Array:
        return pressures - (np.bincount(self._groups, pressures) / self._counts)[self._groups]

    def _in_groups(self, pressures: Array) -> Array:
        return np.sqrt(np.bincount(self._groups, pressures**2) / self._counts)


def _norms(fields: list[Array]) -> Array:
    largest = [max(field.max(), -field.min()) for field in fields]
    return np.array(largest + [np.sqrt(field @ field / len(field)) for field in fields])
