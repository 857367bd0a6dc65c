"""The system for μ = 1, and its residual without the loss of digits.

(μu, p) solves the system for μ = 1, if the prescribed flows are multiplied by μ. That factor is the
``weight`` of a point. Pressures here are those above the background.

Behind a porous plug, or in a cavity, the fluid moves under pressure differences that are K/ℓ² times
the pressure itself, which may be 1e-24. Three things keep them:

- a pressure is stored as the sum of two doubles;
- the Stokes rows see each body's level only through its openings, and otherwise only differences;
- each body's total mass balance is taken from its openings and the rock, not from a sum of its rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ratprec._types import EPS, Array, Sparse
from ratprec.darcy_stokes.block_solvers import THREADED_SIZE
from ratprec.darcy_stokes.blocks import slip_weight
from ratprec.solvers.krylov.vectors import Vectors
from ratprec.solvers.pencils.matrices import with_int32

from ..discretisation.flow import Flow
from ..discretisation.layout import FLOWS, FLUX, PRESSURES, VELOCITY, Fields, Layout
from ..discretisation.system import System
from .body_sums import BodySums
from .idle import idle_unknowns
from .reference_pressures import ReferencePressures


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
        x: Array = self.x.astype(kind)
        first = len(self.x) - len(self.low)
        return Iterate(x, (self.low + (self.x[first:] - x[first:])).astype(kind))

    def plus(self, change: Array) -> "Iterate":
        first = len(self.x) - len(self.low)
        high, error = _two_sum(self.x[first:], change[first:])
        high, low = _two_sum(high, self.low + error)
        return Iterate(np.concatenate([self.x[:first] + change[:first], high]), low)

    def pressures_above(self, reference_pressures: ReferencePressures) -> Array:
        """Each pressure less that at its reference vertex, accurate relative to the difference."""
        return reference_pressures.subtracted(
            self.x[len(self.x) - len(self.low) :]
        ) + reference_pressures.subtracted(self.low)


class Momentum:
    """This process's rows of one region's momentum balance, and of its part in the mass balances."""

    def __init__(self, flow: Flow, constraints: Sparse, layout: Layout, field: Fields) -> None:
        self.energy = layout.matrix(flow.energy, field, field)
        self.constraints = layout.matrix(with_int32(constraints), PRESSURES, field)
        self.gradient = layout.matrix(with_int32(constraints.T.tocsr()), field, PRESSURES)
        self.load, self.lift = layout.own(flow.load, field), layout.own(flow.energy_lift, field)


class Equations:
    """Vectors have the unknowns that this process owns; sums over bodies are complete."""

    def __init__(self, system: System) -> None:
        layout = system.layout
        stokes, darcy, bodies, sizes = system.stokes, system.darcy, system.bodies, system.sizes
        self.layout, self.alpha, self.bodies = layout, system.alpha, BodySums(bodies, layout)
        self.starts = np.cumsum([0, *layout.sizes])
        self.is_threaded = layout.ranks.size == 1 and self.starts[-1] >= THREADED_SIZE
        nothing = sp.csr_array((sizes[3], sizes[0])), sp.csr_array((sizes[2], sizes[1]))
        self.stokes = Momentum(
            stokes, sp.vstack([stokes.divergence, nothing[0], stokes.trace], "csr"), layout, VELOCITY
        )
        self.darcy = Momentum(
            darcy, sp.vstack([nothing[1], darcy.divergence, darcy.trace], "csr"), layout, FLUX
        )
        self.slip = layout.matrix(stokes.slip, VELOCITY, VELOCITY)
        self.slip_lift, self.openings = (
            layout.own(rows, VELOCITY) for rows in (stokes.slip_lift, stokes.openings)
        )
        self._ports = layout.columns(_ports(system), FLOWS)
        self.idle = idle_unknowns(system)
        self._references = stokes.references
        self._background = layout.own(system.potential, PRESSURES), system.ambient[self.bodies.owners]
        # The rock has no reference vertex of its own; its differences are never used.
        groups = np.minimum(self.bodies.owners, bodies.fluids - 1)
        self.reference_pressures = ReferencePressures(
            layout, *layout.find(bodies.reference_vertices, PRESSURES), groups
        )

        # The fluid rests at its references, and the rock at the ambient pressure.
        pressures = np.pad(stokes.references, (0, bodies.count - bodies.fluids))[self.bodies.owners]
        self.rest = Iterate(np.concatenate([np.zeros(self.starts[2]), pressures]), np.zeros(len(pressures)))
        self.has_forces = any(map(layout.ranks.any, (self.stokes.load, self.darcy.load, pressures)))
        self.rests = [self.rest, Iterate(0 * self.rest.x, self.rest.low)][: 1 + layout.ranks.any(pressures)]
        self._loads: dict[Iterate, Array] = {}
        lifts = self.stokes.lift, self.slip_lift, self.darcy.lift, self.bodies.sources
        self.has_flows = any(map(layout.ranks.any, lifts))

    def point(self, mu: float, K: float) -> tuple[Point, float]:
        """The point to solve, and the factor on its solution. With data of one kind, μ is only a factor."""
        if self.has_forces and self.has_flows:
            return Point(K, mu), 1.0
        return Point(K, 1.0), mu if self.has_flows else 1.0

    def unknowns(self, mu: float, K: float, iterate: Iterate) -> Array:
        """The own unknowns in the user's units, with the background put back."""
        scale, (potential, ambient) = self.point(mu, K)[1], self._background
        velocities, pressures = np.split(iterate.x, [self.starts[2]])
        pressures = self.bodies.with_zero_means(scale * pressures + potential + ambient)
        return np.concatenate([scale / mu * velocities, pressures])

    def product(self, vectors: Vectors, Ks: Sequence[float]) -> Callable[[Array, Array], Array]:
        """It takes a vector and an array for the result, with one K in each lane."""
        stokes, darcy = self.stokes, self.darcy
        friction = vectors.per_lane([slip_weight(self.alpha, K) for K in Ks])
        drag = 1 / vectors.per_lane(Ks)

        def multiply(x: Array, y: Array) -> Array:
            u, flux, pressures = np.split(x, self.starts[1:3])
            in_fluid, in_rock, balances = np.split(y, self.starts[1:3])
            vectors.set_sums(
                (
                    in_fluid,
                    [(1.0, stokes.energy, u), (friction, self.slip, u), (1.0, stokes.gradient, pressures)],
                ),
                (in_rock, [(drag, darcy.energy, flux), (1.0, darcy.gradient, pressures)]),
                (balances, [(1.0, stokes.constraints, u), (1.0, darcy.constraints, flux)]),
            )
            return y

        return multiply

    def multiply(self, K: float, x: Array) -> Array:
        return self.product(Vectors(), [K])(x, np.empty(len(x)))

    def residual(self, point: Point, iterate: Iterate, denoised: bool = False) -> Array:
        """If ``denoised``, rows that are within the rounding of their own terms are zero.

        The rounding errors of a strong field would otherwise outweigh the true residual of a weak one, which
        a Krylov method then neglects, or even amplifies.
        """
        stokes, darcy, (K, weight) = self.stokes, self.darcy, point
        u, flux, high = np.split(iterate.x, self.starts[1:3])
        friction = slip_weight(self.alpha, K) * (weight * self.slip_lift - self.slip @ u)
        in_fluid = (
            (stokes.load - self.openings @ self.levels(iterate))
            - stokes.gradient @ iterate.pressures_above(self.reference_pressures)
            + (weight * stokes.lift - stokes.energy @ u + friction)
        )
        # These rows have the entries 1 and -1, so each product is an exact difference.
        drops = (darcy.load - darcy.gradient @ high) - darcy.gradient @ iterate.low
        in_rock = drops + (weight * darcy.lift - darcy.energy @ flux) / K
        balances = weight * self.bodies.sources - stokes.constraints @ u - darcy.constraints @ flux
        residual = np.concatenate([in_fluid, in_rock, balances], dtype=float)
        totals = self.imbalances(weight, iterate.x)
        if denoised:
            rounding = 2 * iterate.precision
            residual[abs(residual) <= rounding * self._magnitudes(point, iterate)] = 0
            is_noise = abs(totals) <= rounding * self.throughputs(weight, iterate.x)
            totals[is_noise] = 0
            rocks = slice(self.bodies.fluids, None)
            totals[rocks] = self.bodies.totals(residual[self.starts[2] :])[rocks]
        return self._with_totals(residual, totals)

    def load(self, point: Point, rest: Iterate) -> Array:
        """The residual of an iterate at rest. Without prescribed flows, it is the same for every point."""
        if self.has_flows:
            return self.residual(point, rest)
        if rest not in self._loads:
            self._loads[rest] = self.residual(point, rest)
        return self._loads[rest]

    def image(self, K: float, x: Array) -> Array:
        """`multiply`, with the care of `residual`."""
        bodies, (middle, first) = self.bodies, self.starts[1:3]
        levels = self.reference_pressures.by_group(x[first:])
        constants = np.pad(levels, (0, bodies.count - bodies.fluids))[bodies.owners]
        y = self.multiply(K, np.concatenate([x[:first], x[first:] - constants]))
        y[:middle] += self.openings @ levels
        y[middle:first] += self.darcy.gradient @ constants
        return self._with_totals(y, -self.imbalances(0.0, x))

    def rounding_of_residual(self, point: Point, iterate: Iterate) -> Array:
        """A residual such as double precision leaves: each row's terms, times 2⁻⁵² and a random sign."""
        signs = np.random.default_rng(self.layout.ranks.rank).choice([-1.0, 1.0], len(iterate.x))
        noise, fluids = EPS * signs * self._magnitudes(point, iterate), self.bodies.fluids
        totals = self.bodies.totals(noise[self.starts[2] :])
        totals[:fluids] = EPS * self.throughputs(0.0, iterate.x)[:fluids]
        return self._with_totals(noise, totals)

    def _magnitudes(self, point: Point, iterate: Iterate) -> Array:
        """The sum of the magnitudes of each row's terms."""
        stokes, darcy, (K, weight) = self.stokes, self.darcy, point
        u, flux, _ = np.split(abs(iterate.x).astype(float), self.starts[1:3])
        friction = slip_weight(self.alpha, K) * (weight * abs(self.slip_lift) + abs(self.slip) @ u)
        low = abs(iterate.low)
        in_fluid = (
            abs(stokes.load)
            + abs(self.openings) @ abs(self.levels(iterate))
            + abs(stokes.gradient) @ (abs(iterate.pressures_above(self.reference_pressures)) + low)
            + (weight * abs(stokes.lift) + abs(stokes.energy) @ u + friction)
        )
        # A pressure on the boundary enters an exact difference, but a force was rounded as it was integrated.
        forces = abs(darcy.load) * (darcy.gradient @ np.ones(len(low)) == 0)
        in_rock = (
            forces + abs(darcy.gradient) @ low + (weight * abs(darcy.lift) + abs(darcy.energy) @ flux) / K
        )
        balances = (
            weight * abs(self.bodies.sources) + abs(stokes.constraints) @ u + abs(darcy.constraints) @ flux
        )
        return np.concatenate([in_fluid, in_rock, balances], dtype=float)

    def levels(self, iterate: Iterate) -> Array:
        """The pressure at each fluid body's reference vertex, less the body's reference."""
        high, low = map(self.reference_pressures.by_group, (iterate.x[self.starts[2] :], iterate.low))
        return (high - self._references) + low

    def imbalances(self, weight: float, x: Array) -> Array:
        """What each body loses beyond its supply."""
        u, flux = x[: self.starts[1]], x[self.starts[1] : self.starts[2]]
        totals = weight * self.bodies.supplies - self.bodies.totals(self.darcy.constraints @ flux)
        totals[: self.bodies.fluids] -= self.layout.ranks.sum(self.openings.T @ u)
        return totals.astype(float)

    def throughputs(self, weight: float, x: Array) -> Array:
        """The sum of the magnitudes of all that enters or leaves each body."""
        return weight * abs(self.bodies.supplies) + self.layout.ranks.sum(
            self._ports @ abs(x[: self.starts[2]]).astype(float)
        )

    def _with_totals(self, residual: Array, totals: Array) -> Array:
        self.bodies.give_totals(residual[self.starts[2] :], totals)
        return residual


def _ports(system: System) -> Sparse:
    """For each body, the magnitudes of the weights with which the velocities cross its boundary."""
    stokes, darcy, bodies = system.stokes, system.darcy, system.bodies
    sides = bodies.ports[: system.sizes[4]].T
    rows = np.concatenate([*sides, bodies.fluids + darcy.bodies_behind(darcy.open_facets)])
    columns = np.concatenate([darcy.trace.indices] * 2 + [np.searchsorted(darcy.free, darcy.open_facets)])
    by_flux = sp.csr_array((np.ones(len(rows)), (rows, columns)), (bodies.count, system.sizes[1]))
    by_velocity = sp.csr_array(abs(stokes.openings).T)
    by_velocity.resize(bodies.count, system.sizes[0])
    return sp.hstack([by_velocity, by_flux], "csr")


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded sum and its exact error (Knuth, The Art of Computer Programming 2, section 4.2.2)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)
