"""The functions between a family's samples, which its poles must serve too."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._formula import Formula
from .._types import Array, Interval, Target
from .grids import positive_part, sample_points
from .targets import evaluate, sample

FILLERS = 20
BLEND_WEIGHTS = (0.03, 0.17, 0.43, 0.79, 0.96)


def distinct(family: list[Target], interval: Interval) -> list[Target]:
    """Drop the members that are multiples of others."""
    points = sample_points(interval, 60)
    kept: dict[bytes, Target] = {}
    for f in family:
        samples = sample(f, points)
        shape = np.log(samples.values / samples.values[0]) if samples.relative else samples.values
        kept.setdefault((shape.round(11) + 0.0).tobytes(), f)
    return list(kept.values())


def by_kind(family: list[Target]) -> list[list[Formula]]:
    """The formulas, in groups that differ only by their parameters."""
    kinds: dict[Any, list[Formula]] = defaultdict(list)
    for f in family:
        if isinstance(f, Formula):
            kinds[f.rule, f.index, len(f.orders)].append(f)
    return list(kinds.values())


def fill_gaps(family: list[Target], interval: Interval) -> list[Target]:
    filled, opaque = list(family), [f for f in family if not isinstance(f, Formula)]
    for members in by_kind(family):
        if len(members) > 1:
            filled += _fill_parameter_box(members)
    weights = BLEND_WEIGHTS if len(opaque) <= 8 else BLEND_WEIGHTS[2:3]
    for f, g in pairwise(opaque):
        filled += _blends(f, g, weights, interval)
    return filled


def _fill_parameter_box(members: list[Formula]) -> list[Formula]:
    """Spread members over the box of the parameters, out of step with any regular spacing of poles."""
    orders, scales = np.array([f.orders for f in members]), np.array([f.scales for f in members])
    largest = scales.max(axis=0)
    smallest = np.where(scales > 0, scales, 1e-4 * np.where(scales > 0, scales, largest).min(axis=0)).min(
        axis=0
    )
    split = orders.shape[1]
    steps = np.sqrt(np.resize([2, 3, 7, 11, 13, 19], split + scales.shape[1]))
    return [
        replace(
            members[0],
            name=f"a function between {members[0]} and {members[-1]}",
            orders=tuple(orders.min(axis=0) + t[:split] * np.ptp(orders, axis=0)),
            scales=tuple(smallest ** (1 - t[split:]) * largest ** t[split:]),
        )
        for t in np.outer(np.arange(1, FILLERS + 1), steps) % 1
    ]


def _blends(f: Target, g: Target, weights: tuple[float, ...], interval: Interval) -> list[Target]:
    """Stand-ins for the functions between two callables whose parameters are hidden.

    Geometric means are exact for s in x^-s and τ in exp(-τx), harmonic means for k in 1/(x^s + k).
    """
    points = sample_points(positive_part(interval), 60)
    first, second = sample(f, points), sample(g, points)
    values = np.array([first.values, second.values])
    if values.min() < 0 or first.relative != second.relative:
        return []

    def geometric(t: float) -> Target:
        return lambda x: evaluate(f, x) ** t * evaluate(g, x) ** (1 - t)

    def harmonic(t: float) -> Target:
        return lambda x: 1 / (t / evaluate(f, x) + (1 - t) / evaluate(g, x))

    if first.relative:
        means = [geometric, harmonic] if _decay_at_most_like_inverse(points, values) else [geometric]
    else:  # a mean with a factor that has underflowed would have a jump
        means = [geometric] if values[:, 0].min() > 1e-30 else []
        weights = tuple(t for t in weights if 0.1 < t < 0.9)
    return [mean(t) for mean in means for t in weights]


def _decay_at_most_like_inverse(points: Array, values: Array) -> bool:
    steps = np.diff(np.log(values))
    return bool((steps <= 1e-12).all() and (steps + np.diff(np.log(points)) >= -1e-12).all())
