"""What must be accurate: the five fields, the pressure in each body, and the fluxes."""

from dataclasses import replace

import numpy as np

from ratprec._types import Array, Indices, Mask
from ratprec.darcy_stokes.blocks import FIELD_NAMES

from ..discretisation.flux_functionals import FluxFunctionals
from ..discretisation.layout import FLOWS, FLUX, PRESSURES
from ..discretisation.system import System
from .equations import Iterate
from .reference_pressures import ReferencePressures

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

    def __init__(self, system: System, functionals: FluxFunctionals) -> None:
        layout, bodies = system.layout, system.bodies
        self._layout, self._starts = layout, np.cumsum([0, *layout.sizes])
        self._functionals = replace(
            functionals,
            weights=layout.columns(functionals.weights, FLOWS),
            offsets=functionals.offsets * (layout.ranks.rank == 0),
            interface=layout.find(functionals.interface, FLOWS)[1],
        )
        self._to_speeds = 1 / system.darcy.region.sizes_of(layout.own(system.darcy.free, FLUX))
        walls = system.darcy.walls
        given = system.stokes.prescribed, system.darcy.prescribed[walls] / system.darcy.region.sizes_of(walls)
        self._prescribed = [
            abs(values[values != 0])[layout.ranks.rank :: layout.ranks.size] for values in given
        ]

        # The multipliers of a body of fluid form a group of their own.
        labels = layout.own(bodies.owners, PRESSURES).copy()
        labels[self._starts[4] - self._starts[2] :] += bodies.count
        counts = layout.ranks.sum(np.bincount(labels, minlength=2 * bodies.count))
        present = np.flatnonzero(counts)
        self._groups: Indices = np.searchsorted(present, labels)
        self._counts = counts[present]
        self._reference_pressures = ReferencePressures.first_members(layout, self._groups, len(present))
        field_of_group = 2 + np.searchsorted([bodies.fluids, bodies.count], present, side="right")
        self.names = [
            *FIELD_NAMES,
            *FIELD_NAMES,
            *(FIELD_NAMES[field] for field in field_of_group),
            *functionals.names,
        ]
        self.in_bodies = slice(10, 10 + len(present))
        self.fluxes = slice(self.in_bodies.stop, None)

    def sizes(self, iterate: Iterate, weight: float, accuracy: float) -> Array:
        variations = self._centred(iterate.pressures_above(self._reference_pressures))
        fields = self._fields(iterate.x, variations)
        for k, prescribed in enumerate(self._prescribed):
            fields[k] = np.append(fields[k], weight * prescribed)
        least = (
            LEVEL_PRECISION
            / accuracy
            * self._layout.ranks.max(abs(iterate.x[self._starts[2] :]).max(initial=0))
        )
        in_bodies = self._in_groups(variations) + least
        fluxes = self._layout.ranks.sum(self._functionals(iterate.x, weight))
        return np.concatenate([self._norms(fields), in_bodies, abs(fluxes)])

    def changes(self, iterate: Iterate, correction: Array, left: float) -> Array:
        """What a correction, which led to the iterate and may have missed the share ``left``, changed.

        The terms of a flux may cancel by chance in the correction, but not in what it missed.
        """
        pressures, interface = correction[self._starts[2] :], self._functionals.interface
        fields = self._fields(correction, self._centred(self._reference_pressures.subtracted(pressures)))
        weights, velocities = self._functionals.weights, correction[: self._starts[2]]
        net, gross = self._layout.ranks.sum([weights @ velocities, abs(weights) @ abs(velocities)])
        linear = abs(net) + left * gross
        entering = -iterate.x[interface] + abs(correction[interface]) > 0
        exchange = self._layout.ranks.sum(abs(correction[interface][entering]).sum())
        return np.concatenate([self._norms(fields), self._in_groups(pressures), [exchange], linear])

    def zero_levels(self, iterate: Iterate, noise: Array) -> Array:
        """The size below which each quantity is zero, given the effect of rounding on it."""
        functionals, levels = self._functionals, ZERO * noise
        velocities = abs(iterate.x[: self._starts[2]])
        terms = self._layout.ranks.sum(
            np.append(velocities[functionals.interface].sum(), abs(functionals.weights) @ velocities)
        )
        cancelled = np.maximum(CANCELLED_TO_NOISE * noise[self.fluxes], CANCELLED * terms)
        levels[self.fluxes] = np.where(terms <= levels[self.fluxes], levels[self.fluxes], cancelled)
        return levels

    def without_zero_fields(self, iterate: Iterate, is_zero: Mask, noise: Array) -> Iterate:
        """Velocities that are zero become 0; pressures that do not vary become constant, or 0."""
        x, low, first = iterate.x.copy(), iterate.low.copy(), self._starts[2]
        means = self._means(x[first:])
        means[abs(means) <= ZERO * noise[self.in_bodies]] = 0
        for field in np.flatnonzero(is_zero[:5]):
            rows = np.arange(*self._starts[field : field + 2])
            if field < 2:
                x[rows] = 0
            else:
                x[rows], low[rows - first] = means[self._groups[rows - first]], 0
        if is_zero[0] and is_zero[self.fluxes][:2].all():  # nothing passes into a fluid at rest
            x[self._functionals.interface] = 0
        return Iterate(x, low)

    def _fields(self, vector: Array, variations: Array) -> list[Array]:
        starts = self._starts
        velocities = [vector[: starts[1]], vector[starts[1] : starts[2]] * self._to_speeds]
        return velocities + np.split(variations, starts[3:5] - starts[2])

    def _centred(self, pressures: Array) -> Array:
        return pressures - self._means(pressures)[self._groups]

    def _in_groups(self, pressures: Array) -> Array:
        return np.sqrt(self._means(pressures**2))

    def _means(self, values: Array) -> Array:
        return self._layout.ranks.sum(np.bincount(self._groups, values, len(self._counts))) / self._counts

    def _norms(self, fields: list[Array]) -> Array:
        largest = self._layout.ranks.max(
            [max(field.max(initial=0), -field.min(initial=0)) for field in fields]
        )
        squares, counts = np.transpose(
            self._layout.ranks.sum([(field @ field, len(field)) for field in fields])
        )
        return np.concatenate([largest, np.sqrt(squares / counts)])
