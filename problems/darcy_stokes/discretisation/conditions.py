"""Boundary conditions and sources, sorted by region."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ratprec._types import Indices

from ...meshes.tagged import Tag
from .geometry import Geometry

ByTag = Mapping[Tag, Any]
ONLY_ON = {"traction": "Stokes", "flux": "Darcy"}


@dataclass(frozen=True)
class Condition:
    kind: str
    name: str
    facets: Indices
    data: Any


@dataclass(frozen=True)
class Forcing:
    """All that drives one region. Facets without a condition are walls."""

    conditions: list[Condition]
    force: Any
    source: Any

    def of_kind(self, *kinds: str) -> list[Condition]:
        return [condition for condition in self.conditions if condition.kind in kinds]

    def facets(self, *kinds: str) -> Indices:
        return np.concatenate([np.empty(0, dtype=int), *(c.facets for c in self.of_kind(*kinds))])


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
                raise ValueError(f"{name}: that group has no facet on the outer boundary")
            for side, facets in parts.items():
                if ONLY_ON.get(kind, side) != side:
                    raise ValueError(f"{name}: that group bounds the {side} region, which takes no {kind}")
                for other in placed[side]:
                    if np.isin(facets, other.facets).any():
                        raise ValueError(f"{other.name} and {name} apply to the same facets")
                placed[side].append(Condition(kind, name, facets, data))
    return list(placed.values())
