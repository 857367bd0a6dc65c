"""Finding the vertex, edge, facet or cell on which each unknown sits."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._types import Array, Indices, Mask
from ..blocks import FIELD_NAMES
from ..forms.regions import Region
from ..forms.simplex_geometry import place
from ..forms.velocity_space import Nodes

# A location is on a node if the next node is this many times farther off. Curved edges move theirs a little.
CLEAR_MATCH = 8

OTHER_ELEMENTS = (
    "on_mesh takes RT0 fluxes, and a Darcy pressure and a multiplier that are piecewise constant; "
    "for other elements, pass all blocks to the constructor of the class"
)
TETRAHEDRAL_FLUXES = (
    "The doflocs of scikit-fem's ElementTetRT0 are not these centres; "
    "mesh.p[:, mesh.facets].mean(axis=1).T are. "
)


def checked_locations(locations: Any, dim: int) -> list[Array]:
    if not hasattr(locations, "__len__") or len(locations) != len(FIELD_NAMES):
        raise ValueError(f"locations must be five arrays, for the {', the '.join(FIELD_NAMES)}")
    arrays = [np.asarray(points, dtype=float) for points in locations]
    for name, points in zip(FIELD_NAMES, arrays, strict=True):
        if points.ndim != 2 or points.shape[1] not in (dim, 3):
            raise ValueError(
                f"the locations of the {name} must have a row of {dim} coordinates for each unknown, "
                f"not shape {points.shape}"
            )
        if not np.isfinite(points).all():
            raise ValueError(f"the locations of the {name} have NaN; put a bubble at the centre of its cell")
    return [points[:, :dim] for points in arrays]


def fluid_sites(nodes: Nodes, fluid: Region) -> Array:
    """The points of all nodes, and then the centres of the cells."""
    parts = [nodes.edges, nodes.mesh.facets] if nodes.dim == 3 else [nodes.edges]
    return np.vstack(
        [nodes.mesh.p.T, *(nodes.mesh.p[:, part].mean(axis=1).T for part in parts), fluid.centres]
    )


def located(field: int, points: Array, sites: Array, needed: Mask, kind: str) -> Indices:
    """The site of each unknown. One that is not ``needed`` may lie elsewhere, and then gets -1."""
    distances, nearest = KDTree(sites, balanced_tree=False).query(points, k=2)
    is_found = CLEAR_MATCH * distances[:, 0] <= distances[:, 1]
    if len(lost := np.flatnonzero(needed & ~is_found)):
        hint = TETRAHEDRAL_FLUXES if field == 1 and points.shape[1] == 3 else ""
        raise ValueError(
            f"{len(lost)} of the {len(points)} locations of the {FIELD_NAMES[field]} are not at {kind}, "
            f"such as {place(points[lost[0]])}. Check their order and units, and porous. {hint}"
            f"{OTHER_ELEMENTS}"
        )
    return np.where(is_found, nearest[:, 0], -1)


def located_singly(field: int, points: Array, sites: Array, needed: Mask, kind: str) -> Indices:
    """For a field that has one unknown at a site. Those that are not needed get -1."""
    found = np.where(needed, located(field, points, sites, needed, kind), -1)
    require_distinct(field, found[needed], points[needed])
    return found


def require_distinct(field: int, keys: Indices, points: Array) -> None:
    is_repeat = np.bincount(keys)[keys] > 1
    if is_repeat.any():
        raise ValueError(
            f"the {FIELD_NAMES[field]} has more unknowns at {place(points[np.argmax(is_repeat)])} than its "
            f"element should. {OTHER_ELEMENTS}"
        )


def require_covered(field: int, found: Indices, sites: Array, most_missing: int) -> None:
    """A few pressures may be left out, as one is to fix the constant in a closed domain."""
    missing = np.setdiff1d(np.arange(len(sites)), found)
    if len(missing) > most_missing:
        raise ValueError(
            f"the {FIELD_NAMES[field]} has no unknown that constraints couples at {len(missing)} of its "
            f"{len(sites)} places, such as {place(sites[missing[0]])}. Check that porous marks the right "
            "cells, and that the mesh is whole"
        )
