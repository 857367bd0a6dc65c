"""Predicting the solution for a new K from earlier ones.

Each earlier solution is split into six parts: the five fields, with the fluid's pressures taken relative
to their bodies' levels, and those levels. The prediction minimises the residual over the span of all
parts. The matrix is affine in K^-½ and 1/K, so the images of the parts are computed once. They are kept
only as a sketch, in which rows are added up at random with random signs; that keeps 2-norms on a small
subspace to a modest factor (Clarkson and Woodruff, 2013). So a prediction's cost is that of forming it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr, solve_triangular

from ratprec._communicator import ONE_PROCESS
from ratprec._threads import map_threads
from ratprec._types import Array, Indices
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
        self._targets, self._signs = rows, signs

        self.forces = self._of(0, equations.residual(Point(1.0, 0.0), equations.rest))
        steady = self._of(0, stokes.lift) + self._of_balances(bodies.sources, bodies.supplies)
        self.flows = np.array([steady, self._of(0, equations.slip_lift), self._of(1, darcy.lift)])

    def factors(self, K: float) -> Array:
        return np.array([1, slip_weight(self.equations.alpha, K), 1 / K])

    def group_weights(self, K: float) -> Array:
        squares = [1, 1 + self.factors(K)[1] * self._slipping, 1 / K, 1, K, 1 + K * self._seeping, K]
        return np.array(squares) ** -0.5

    def compressed(self, images: Array) -> tuple[Array, Indices]:
        """Some images in far fewer rows, with the same norm of any combination; and each row's group.

        Few images reach any one group of rows, so the triangular factor of those can stand for it.
        """
        columns, factors = images.reshape(-1, images.shape[-1]).T, []
        for rows in np.split(columns, np.cumsum(self._heights)[:-1]):
            reaches = abs(rows).sum(axis=0) > 0
            triangle = np.linalg.qr(rows[:, reaches], mode="r") if reaches.any() else np.zeros((0, 0))
            factors.append(np.zeros((len(triangle), len(reaches))))
            factors[-1][:, reaches] = triangle
        groups = np.repeat(np.arange(len(factors)), [len(factor) for factor in factors])
        return np.vstack(factors).T.reshape(*images.shape[:-1], -1), groups

    def images(self, part: int, vector: Array) -> Array:
        equations, bodies = self.equations, self.equations.bodies
        stokes, darcy = equations.stokes, equations.darcy
        images = np.zeros((3, self._heights.sum()))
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
        rows = slice(start := self.equations.starts[field], start + len(values))
        sums = np.bincount(self._targets[rows], self._signs[rows] * values, self._heights.sum())
        return self.equations.layout.ranks.sum(sums.astype(float))

    def _of_balances(self, balances: Array, totals: Array) -> Array:
        return self._of(2, np.append(balances, totals[self._cavities]))


@dataclass(frozen=True, eq=False)
class ReducedBasis:
    """A basis never changes; `extended` gives a new one, which shares its ``blocks``.

    Each block holds vectors of one part as its rows. They are orthonormal within each part.
    """

    sketch: Sketch
    points: tuple[Point, ...] = ()
    blocks: tuple[tuple[int, Array], ...] = ()
    images: tuple[Array, ...] = ()

    def extended(self, solutions: Mapping[Point, Iterate]) -> "ReducedBasis":
        if self.points and len(self.points) + len(solutions) > MOST_SOLUTIONS:
            return ReducedBasis(self.sketch).extended(solutions)
        equations = self.sketch.equations
        by_part = list(zip(*(_parts(equations, iterate) for iterate in solutions.values()), strict=True))

        def block_for(part: int) -> tuple[Array, list[Array]]:
            block = self._new_directions(part, by_part[part])
            return block, [self.sketch.images(part, vector) for vector in block]

        new = map_threads(block_for, range(len(by_part)), equations.is_threaded)
        blocks = tuple((part, block) for part, (block, _) in enumerate(new) if len(block))
        images = tuple(image for _, images in new for image in images)
        return ReducedBasis(
            self.sketch, (*self.points, *solutions), self.blocks + blocks, self.images + images
        )

    def predict(self, points: Sequence[Point]) -> list[Iterate]:
        equations = self.sketch.equations
        coefficients, first = np.array([self._coefficients(point) for point in points]), 0
        fields, levels = (
            np.zeros((len(points), equations.starts[-1])),
            np.zeros((len(points), equations.bodies.fluids)),
        )
        sums = [*np.split(fields, equations.starts[1:-1], axis=1), levels]
        for part, block in self.blocks:
            sums[part] += coefficients[:, first : first + len(block)] @ block
            first += len(block)
        return [
            equations.rest.plus(as_change(equations, LEVELS, level)).plus(change)
            for level, change in zip(levels, fields, strict=True)
        ]

    def _new_directions(self, part: int, vectors: Sequence[Array]) -> Array:
        """By Gram and Schmidt, twice. Every process holds all the levels."""
        total = (ONE_PROCESS if part == LEVELS else self.sketch.equations.layout.ranks).sum
        earlier = [block for kind, block in self.blocks if kind == part]
        new, count = np.array(vectors), 0
        for vector in new:
            length = np.sqrt(total(vector @ vector))
            for block in [*earlier, new[:count]] * 2:
                vector -= total(block @ vector) @ block
            if (left := np.sqrt(total(vector @ vector))) > DEPENDENT * length:
                new[count], count = vector / left, count + 1
        return new if count == len(new) else new[:count].copy()

    @cached_property
    def _compressed(self) -> tuple[Array, Indices]:
        """The images, and then the two kinds of load."""
        forces = np.outer([1, 0, 0], self.sketch.forces)
        return self.sketch.compressed(np.array([*self.images, forces, self.sketch.flows]))

    def _coefficients(self, point: Point) -> Array:
        images, groups = self._compressed
        weighted = (self.sketch.factors(point.K) @ images * self.sketch.group_weights(point.K)[groups]).T
        columns, load = weighted[:, :-2], weighted[:, -2:] @ [1, point.weight]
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
