"""Boundary conditions and sources, sorted by region."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ratprec._types import Array, Indices

from ...meshes.tagged import Tag
from .geometry import Geometry
from .volume_data import VolumeData

Datum = ArrayLike | Callable[[Array], ArrayLike]
ByTag = Mapping[Tag, Datum] | Mapping[str, Datum] | Mapping[int, Datum]
ONLY_ON = {"traction": "Stokes", "flux": "Darcy"}
NOT_OUTER = (
    "that group has no facet on the outer boundary of the flow; it lies inside, or bounds only a solid"
)


@dataclass(frozen=True)
class Condition:
    kind: str
    name: str
    facets: Indices
    data: Any


@dataclass(frozen=True)
class Forcing:
    """All that drives one region. Facets without a condition are walls.

    ``parallel`` lists the pressure facets that allow no tangential velocity.
    """

    conditions: list[Condition]
    force: VolumeData | None
    source: VolumeData | None
    parallel: Indices = field(default_factory=lambda: np.empty(0, dtype=int))

    def of_kind(self, *kinds: str) -> list[Condition]:
        return [condition for condition in self.conditions if condition.kind in kinds]

    def facets(self, *kinds: str) -> Indices:
        return np.concatenate([np.empty(0, dtype=int), *(c.facets for c in self.of_kind(*kinds))])

    def without_data(self) -> "Forcing":
        return Forcing([replace(c, data=None) for c in self.conditions], None, None, self.parallel)


def sort_conditions(geometry: Geometry, given: dict[str, ByTag | None]) -> list[list[Condition]]:
    """The conditions of the Stokes region, and those of the Darcy region."""
    regions = {"Stokes": geometry.stokes, "Darcy": geometry.darcy}
    placed: dict[str, list[Condition]] = {side: [] for side in regions}
    for kind, by_tag in given.items():
        if by_tag is not None and not isinstance(by_tag, Mapping):
            raise TypeError(
                f"{kind} must map boundary tags to values, as in {{'inlet': 1.0}}, not {by_tag!r}"
            )
        for tag, data in (by_tag or {}).items():
            group, name = geometry.mesh.boundary(tag), f"{kind} on {tag}"
            parts = {side: region.outer_facets_in(group) for side, region in regions.items()}
            parts = {side: facets for side, facets in parts.items() if len(facets)}
            if not parts:
                raise ValueError(f"{name}: {NOT_OUTER}")
            for side, facets in parts.items():
                if ONLY_ON.get(kind, side) != side:
                    raise ValueError(f"{name}: that group bounds the {side} region, which takes no {kind}")
                for other in placed[side]:
                    if np.isin(facets, other.facets).any():
                        raise ValueError(f"{other.name} and {name} apply to the same facets")
                placed[side].append(Condition(kind, name, facets, data))
    return list(placed.values())


def parallel_facets(geometry: Geometry, tags: list[Tag], on_stokes: list[Condition]) -> Indices:
    """Darcy's law has no tangential condition, so a tag's porous part is left as it is."""
    with_pressure = Forcing(on_stokes, None, None).facets("pressure")
    chosen = [np.empty(0, dtype=int)]
    for tag in tags:
        group = geometry.mesh.boundary(tag)
        facets = geometry.stokes.outer_facets_in(group)
        if not len(facets) and not len(geometry.darcy.outer_facets_in(group)):
            raise ValueError(f"parallel on {tag}: {NOT_OUTER}")
        if not np.isin(facets, with_pressure).all():
            raise ValueError(f"parallel on {tag}: give that boundary a pressure too")
        chosen.append(facets)
    return np.unique(np.concatenate(chosen))
