"""The system for μ = 1, and its residual without the loss of digits.

(μu, p) solves the system for μ = 1, if the prescribed flows are multiplied by μ. That factor is the
``weight`` of a point. Pressures here are those above the background.

Behind a porous plug, or in a cavity, the fluid moves under pressure differences that are K/ℓ² times
the pressure itself, which may be 1e-24. Three things keep them:

- a pressure is stored as the sum of two doubles;
- the Stokes rows see each body's level only through its openings, and otherwise only differences;
- each body's total mass balance is taken from its openings and the rock, not from a sum of its rows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ratprec._threads import together
from ratprec._types import EPS, Array, Indices

from ..discretisation.system import System, slip_weight
from ..preconditioner.solvers import THREADED_SIZE


class Point(NamedTuple):
    K: float
    weight: float


@dataclass(frozen=True, eq=False)
class Iterate:
    """All unknowns are in ``x``; ``low`` has the digits of its three pressures that do not fit there."""

    x: Array
    low: Array

    @property
    def precision(self) -> float:
        return float(np.finfo(self.x.dtype).eps)

    def in_precision(self, kind: type) -> "Iterate":
        x, first = self.x.astype(kind), len(self.x) - len(self.low)
        return Iterate(x, (self.low + (self.x[first:] - x[first:])).astype(kind))

    def plus(self, change: Array) -> "Iterate":
        first = len(self.x) - len(self.low)
        high, error = _two_sum(self.x[first:], change[first:])
        high, low = _two_sum(high, self.low + error)
        return Iterate(np.concatenate([self.x[:first] + change[:first], high]), low)

    def pressures_above(self, anchors: Indices) -> Array:
        """Each pressure less that at its anchor, accurate relative to the difference."""
        high = self.x[len(self.x) - len(self.low) :]
        return (high - high[anchors]) + (self.low - self.low[anchors])


class Equations:
    def __init__(self, system: System) -> None:
        self.system, self.bodies = system, system.bodies
        stokes, darcy, sizes = system.stokes, system.darcy, system.sizes
        self.starts = np.cumsum([0, *sizes])
        nothing = sp.csr_array((sizes[3], sizes[0])), sp.csr_array((sizes[2], sizes[1]))
        self.stokes_constraints = sp.vstack([stokes.divergence, nothing[0], stokes.trace], "csr")
        self.darcy_constraints = sp.vstack([nothing[1], darcy.divergence, darcy.trace], "csr")
        self.anchors = np.append(self.bodies.anchors, 0)[np.minimum(self.bodies.owners, self.bodies.fluids)]

        rows = np.arange(len(self.anchors))
        self._members = sp.csr_array((np.ones(len(rows)), (self.bodies.owners, rows)))

        # The fluid rests at its references, and the rock at the ambient pressure.
        levels = np.pad(stokes.references, (0, self.bodies.count - self.bodies.fluids))
        pressures = levels[self.bodies.owners]
        self.rest = Iterate(np.concatenate([np.zeros(self.starts[2]), pressures]), np.zeros(len(pressures)))
        self.has_forces = bool(stokes.load.any() or darcy.load.any() or pressures.any())
        lifts = stokes.energy_lift, stokes.slip_lift, darcy.energy_lift, self.bodies.sources
        self.has_flows = any(lift.any() for lift in lifts)

    def point(self, mu: float, K: float) -> tuple[Point, float]:
        """The point to solve, and the factor on its solution. With data of one kind, μ is only a factor."""
        if self.has_forces and self.has_flows:
            return Point(K, mu), 1.0
        return Point(K, 1.0), mu if self.has_flows else 1.0

    def multiply(self, K: float, x: Array) -> Array:
        stokes, darcy, (middle, first) = self.system.stokes, self.system.darcy, self.starts[1:3]
        u, flux, pressures, y = x[:middle], x[middle:first], x[first:], np.empty(len(x))

        def the_rest() -> Array:
            y[middle:first] = darcy.energy @ flux / K + self.darcy_constraints.T @ pressures
            y[first:] = self.stokes_constraints @ u + self.darcy_constraints @ flux
            friction = slip_weight(self.system.alpha, K) * (stokes.slip @ u)
            return self.stokes_constraints.T @ pressures + friction

        viscous, rest = together([lambda: stokes.energy @ u, the_rest], len(x) >= THREADED_SIZE)
        y[:middle] = viscous + rest
        return y

    def residual(self, point: Point, iterate: Iterate, denoised: bool = False) -> Array:
        """If ``denoised``, rows that are within the rounding of their own terms are zero.

        The rounding errors of a strong field would otherwise outweigh the true residual of a weak one, which
        a Krylov method then neglects, or even amplifies.
        """
        stokes, darcy, (K, weight) = self.system.stokes, self.system.darcy, point
        u, flux, high = np.split(iterate.x, self.starts[1:3])
        friction = slip_weight(self.system.alpha, K) * (weight * stokes.slip_lift - stokes.slip @ u)
        in_fluid = (
            (stokes.load - stokes.openings @ self.levels(iterate))
            - self.stokes_constraints.T @ iterate.pressures_above(self.anchors)
            + (weight * stokes.energy_lift - stokes.energy @ u + friction)
        )
        # These rows have the entries 1 and -1, so each product is an exact difference.
        drops = (darcy.load - self.darcy_constraints.T @ high) - self.darcy_constraints.T @ iterate.low
        in_rock = drops + (weight * darcy.energy_lift - darcy.energy @ flux) / K
        balances = weight * self.bodies.sources - self.stokes_constraints @ u - self.darcy_constraints @ flux
        residual = np.concatenate([in_fluid, in_rock, balances], dtype=float)
        totals = self.imbalances(weight, iterate.x)
        if denoised:
            rounding = 2 * iterate.precision
            residual[abs(residual) <= rounding * self._magnitudes(point, iterate)] = 0
            is_noise = abs(totals) <= rounding * self.throughputs(weight, iterate.x)
            totals[is_noise] = 0
            totals[self.bodies.fluids :] = self.bodies.totals(residual[self.starts[2] :])[
                self.bodies.fluids :
            ]
        return self._with_totals(residual, totals)

    def image(self, K: float, x: Array) -> Array:
        """`multiply`, with the care of `residual`."""
        stokes, bodies, (middle, first) = self.system.stokes, self.bodies, self.starts[1:3]
        levels = x[first + bodies.anchors]
        constants = np.pad(levels, (0, bodies.count - bodies.fluids))[bodies.owners]
        y = self.multiply(K, np.concatenate([x[:first], x[first:] - constants]))
        y[:middle] += stokes.openings @ levels
        y[middle:first] += self.darcy_constraints.T @ constants
        return self._with_totals(y, -self.imbalances(0.0, x))

    def rounding_of_residual(self, point: Point, iterate: Iterate) -> Array:
        """A residual such as double precision leaves: each row's terms, times 2⁻⁵² and a random sign."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(iterate.x))
        noise, fluids = EPS * signs * self._magnitudes(point, iterate), self.bodies.fluids
        totals = self.bodies.totals(noise[self.starts[2] :])
        totals[:fluids] = EPS * self.throughputs(0.0, iterate.x)[:fluids]
        return self._with_totals(noise, totals)

    def _magnitudes(self, point: Point, iterate: Iterate) -> Array:
        """The sum of the magnitudes of each row's terms."""
        stokes, darcy, (K, weight) = self.system.stokes, self.system.darcy, point
        u, flux, _ = np.split(abs(iterate.x).astype(float), self.starts[1:3])
        friction = slip_weight(self.system.alpha, K) * (weight * abs(stokes.slip_lift) + abs(stokes.slip) @ u)
        on_stokes, on_darcy, low = abs(self.stokes_constraints), abs(self.darcy_constraints), abs(iterate.low)
        in_fluid = (
            abs(stokes.load)
            + abs(stokes.openings) @ abs(self.levels(iterate))
            + on_stokes.T @ (abs(iterate.pressures_above(self.anchors)) + low)
            + (weight * abs(stokes.energy_lift) + abs(stokes.energy) @ u + friction)
        )
        in_rock = on_darcy.T @ low + (weight * abs(darcy.energy_lift) + abs(darcy.energy) @ flux) / K
        balances = weight * abs(self.bodies.sources) + on_stokes @ u + on_darcy @ flux
        return np.concatenate([in_fluid, in_rock, balances], dtype=float)

    def levels(self, iterate: Iterate) -> Array:
        """The pressure at each fluid body's anchor, less the body's reference."""
        anchors = self.bodies.anchors
        return (iterate.x[self.starts[2] + anchors] - self.system.stokes.references) + iterate.low[anchors]

    def imbalances(self, weight: float, x: Array) -> Array:
        """What each body loses beyond its supply."""
        u, flux = x[: self.starts[1]], x[self.starts[1] : self.starts[2]]
        totals = weight * self.bodies.supplies - self._members @ (self.darcy_constraints @ flux)
        totals[: self.bodies.fluids] -= self.system.stokes.openings.T @ u
        return totals.astype(float)

    def throughputs(self, weight: float, x: Array) -> Array:
        """The sum of the magnitudes of all that enters or leaves each body."""
        stokes, darcy, bodies = self.system.stokes, self.system.darcy, self.bodies
        u, flux, _ = np.split(abs(x).astype(float), self.starts[1:3])
        exchange = darcy.trace @ flux
        sides = bodies.ports[: len(exchange)].T
        totals = weight * abs(bodies.supplies) + sum(
            np.bincount(side, exchange, bodies.count) for side in sides
        )
        through_openings = flux[np.searchsorted(darcy.free, darcy.open_facets)]
        totals += np.bincount(
            bodies.fluids + darcy.bodies_behind(darcy.open_facets), through_openings, bodies.count
        )
        totals[: bodies.fluids] += abs(stokes.openings).T @ u
        return totals

    def _with_totals(self, residual: Array, totals: Array) -> Array:
        """Move the rows of the mass balances, by their rounding errors, so that they have these totals."""
        balances = residual[self.starts[2] :]
        totals = totals - self.bodies.floating_totals(totals)  # the matrix is singular there
        balances += self.bodies.spread(totals - self.bodies.totals(balances))
        return residual


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded sum and its exact error (Knuth, The Art of Computer Programming 2, section 4.2.2)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)
