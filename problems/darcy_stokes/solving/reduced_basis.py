"""Predicting the solution for a new K from earlier ones.

Each earlier solution is split into six parts: the five fields, with the fluid's pressures taken relative
to their bodies' levels, and those levels. The prediction minimises the residual over the span of all
parts. The matrix is affine in K^-½ and 1/K, so the images of the parts are computed once. They are kept
only as a sketch, in which rows are added up at random with random signs; that keeps 2-norms on a small
subspace to a modest factor (Clarkson and Woodruff, 2013). So a prediction's cost is that of forming it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr, solve_triangular
from scipy.linalg.blas import daxpy

from ratprec._types import Array
from ratprec.darcy_stokes.blocks import slip_weight

from .equations import Equations, Iterate, Point

# A sweep over ten decades needs twenty to forty solutions. After this many, the basis starts afresh.
MOST_SOLUTIONS = 40
# Each group of rows is sketched to at most this many: over three times the parts that can act on it.
SKETCH_ROWS = 400
# A part is dropped if no more than this share of it is new.
DEPENDENT = 1e-13
VELOCITY, FLUX, FLUID_PRESSURE, ROCK_PRESSURE, MULTIPLIER, LEVELS = range(6)


class Sketch:
    """The equations, and the total balances of the enclosed bodies of fluid, in a few thousand rows.

    Rows are divided by the root of their diagonal entry, or of that in the Schur complement. They form
    seven groups, in each of which that scale follows K alike: fluid, slipping fluid, rock, and the
    balances of fluid, rock, interface and cavities. Images come in three rows, which the matrix
    multiplies by 1, by the slip weight and by 1/K.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations, layout, bodies = equations, equations.layout, equations.bodies
        stokes, darcy, first = equations.stokes, equations.darcy, equations.starts[2]
        # Every process knows the cavities' totals, and the first one enters them.
        self._cavities = np.flatnonzero(bodies.enclosed[: bodies.fluids] & (layout.ranks.rank == 0))
        viscous, friction, resistance = (m.diagonal() for m in (stokes.energy, equations.slip, darcy.energy))
        from_fluid = stokes.constraints.power(2) @ (1 / viscous)
        from_rock = darcy.constraints.power(2) @ (1 / resistance)
        schur, interface = np.where(from_fluid > 0, from_fluid, from_rock), equations.starts[4] - first
        squares = np.concatenate([viscous, resistance, schur, bodies.totals(from_rock)[self._cavities]])
        groups = np.repeat([0, 2, 3, 4, 5, 6], [*layout.sizes, len(self._cavities)])
        groups[: len(friction)] = friction > 0
        self._slipping = np.median(layout.ranks.all_gather((friction / viscous)[friction > 0]))
        self._seeping = np.median(layout.ranks.all_gather(from_rock[interface:] / schur[interface:]))

        generator, counts = np.random.default_rng(layout.ranks.rank), np.bincount(groups, minlength=7)
        by_process = layout.ranks.all_gather(counts.astype(float)).astype(int).reshape(-1, 7)
        self._heights = np.minimum(by_process.sum(axis=0), SKETCH_ROWS)
        before = by_process[: layout.ranks.rank].sum(axis=0)
        rows = np.empty(len(groups), dtype=int)
        for group, start in enumerate(np.cumsum(self._heights) - self._heights):
            rows[groups == group] = (
                start + (before[group] + generator.permutation(counts[group])) % SKETCH_ROWS
            )
        signs = generator.choice([-1.0, 1.0], len(rows)) / np.sqrt(np.where(squares > 0, squares, np.inf))
        self._matrix = sp.csc_array((signs, rows, np.arange(len(rows) + 1)), (self._heights.sum(), len(rows)))

        self.forces = self._of(0, equations.residual(Point(1.0, 0.0), equations.rest))
        steady = self._of(0, stokes.lift) + self._of_balances(bodies.sources, bodies.supplies)
        self.flows = np.array([steady, self._of(0, equations.slip_lift), self._of(1, darcy.lift)])

    def factors(self, K: float) -> Array:
        return np.array([1, slip_weight(self.equations.alpha, K), 1 / K])

    def row_weights(self, K: float) -> Array:
        squares = [1, 1 + self.factors(K)[1] * self._slipping, 1 / K, 1, K, 1 + K * self._seeping, K]
        return np.repeat(np.array(squares) ** -0.5, self._heights)

    def images(self, part: int, vector: Array) -> Array:
        equations, bodies = self.equations, self.equations.bodies
        stokes, darcy = equations.stokes, equations.darcy
        images = np.zeros((3, self._matrix.shape[0]))
        if part == VELOCITY:
            balances = self._of(2, stokes.constraints @ vector)
            images[:2] = self._of(0, stokes.energy @ vector) + balances, self._of(0, equations.slip @ vector)
        elif part == FLUX:
            balances = darcy.constraints @ vector
            images[::2] = (
                self._of_balances(balances, bodies.totals(balances)),
                self._of(1, darcy.energy @ vector),
            )
        else:
            pressures = as_change(equations, part, vector)[equations.starts[2] :]
            forces = equations.openings @ vector if part == LEVELS else stokes.gradient @ pressures
            images[0] = self._of(0, forces) + self._of(1, darcy.gradient @ pressures)
        return images

    def _of(self, field: int, values: Array) -> Array:
        """The sketch of rows that begin with those of a field."""
        padded, start = np.zeros(self._matrix.shape[1]), self.equations.starts[field]
        padded[start : start + len(values)] = values
        return self.equations.layout.ranks.sum(self._matrix @ padded)

    def _of_balances(self, balances: Array, totals: Array) -> Array:
        return self._of(2, np.append(balances, totals[self._cavities]))


@dataclass(frozen=True, eq=False)
class ReducedBasis:
    """``vectors`` are orthonormal within each part. A basis never changes; `extended` gives a new one."""

    sketch: Sketch
    points: tuple[Point, ...] = ()
    vectors: tuple[tuple[int, Array], ...] = ()
    images: tuple[Array, ...] = ()

    def extended(self, point: Point, iterate: Iterate) -> "ReducedBasis":
        if len(self.points) == MOST_SOLUTIONS:
            return ReducedBasis(self.sketch).extended(point, iterate)
        vectors, images = list(self.vectors), list(self.images)
        for part, vector in enumerate(_parts(self.sketch.equations, iterate)):
            length, new = np.sqrt(self._dot(part, vector, vector)), vector.copy()
            for _ in range(2):
                for old in (old for kind, old in self.vectors if kind == part):
                    new -= self._dot(part, old, new) * old
            if (left := np.sqrt(self._dot(part, new, new))) > DEPENDENT * length:
                vectors.append((part, new / left))
                images.append(self.sketch.images(*vectors[-1]))
        return ReducedBasis(self.sketch, (*self.points, point), tuple(vectors), tuple(images))

    def predict(self, point: Point) -> Iterate:
        equations = self.sketch.equations
        sums = [np.zeros(size) for size in (*equations.layout.sizes, equations.bodies.fluids)]
        for (part, vector), coefficient in zip(self.vectors, self._coefficients(point), strict=True):
            if len(vector):  # a process may hold none of a field, which BLAS's wrapper refuses
                daxpy(vector, sums[part], a=coefficient)
        return equations.rest.plus(as_change(equations, LEVELS, sums[LEVELS])).plus(
            np.concatenate(sums[:LEVELS])
        )

    def _dot(self, part: int, a: Array, b: Array) -> float:
        """Every process holds all the levels."""
        return float(a @ b if part == LEVELS else self.sketch.equations.layout.ranks.sum(a @ b))

    def _coefficients(self, point: Point) -> Array:
        factors, weights = self.sketch.factors(point.K), self.sketch.row_weights(point.K)
        load = weights * (self.sketch.forces + point.weight * factors @ self.sketch.flows)
        columns = (factors @ np.array(self.images) * weights).T
        lengths = np.linalg.norm(columns, axis=0)
        lengths[lengths == 0] = 1
        columns /= lengths
        # The extra rows settle a pressure that no equation sees.
        Q, R = qr(np.vstack([columns, DEPENDENT * np.eye(len(lengths))]), mode="economic", check_finite=False)
        solution = np.zeros(len(lengths))
        for _ in range(2):  # the second pass finds parts that are far below the first one's rounding
            solution += solve_triangular(R, (load - columns @ solution) @ Q[: len(load)], check_finite=False)
        return solution / lengths


def as_change(equations: Equations, part: int, vector: Array) -> Array:
    """One part as a vector of all unknowns."""
    change, starts, bodies = np.zeros(equations.starts[-1]), equations.starts, equations.bodies
    if part == LEVELS:
        change[starts[2] :] = np.pad(vector, (0, bodies.count - bodies.fluids))[bodies.owners]
    else:
        change[starts[part] : starts[part + 1]] = vector
    return change


def _parts(equations: Equations, iterate: Iterate) -> list[Array]:
    starts = equations.starts
    parts = np.split(iterate.x, starts[1:-1])
    relative = np.split(iterate.pressures_above(equations.reference_pressures), starts[3:5] - starts[2])
    parts[FLUID_PRESSURE], parts[MULTIPLIER] = relative[0], relative[2]
    return [*parts, equations.levels(iterate)]
