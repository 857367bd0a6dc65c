"""The coefficient α of the Beavers–Joseph–Saffman law, along the interface."""

from collections.abc import Mapping

import numpy as np

from ratprec import _checks
from ratprec._types import Array, Mask
from ratprec.darcy_stokes.forms.simplex_geometry import place
from ratprec.darcy_stokes.forms.vertex_sets import locate_rows

from ...meshes.tagged import Tag
from .conditions import ByTag
from .geometry import Geometry


def slip_coefficients(given: float | ByTag, geometry: Geometry) -> Array:
    """One for each facet of the interface."""
    rock = geometry.darcy
    if not isinstance(given, Mapping):
        return np.full(len(rock.interface), _checks.nonnegative("alpha", given))
    alphas = np.full(len(rock.interface), np.nan)
    for tag, value in given.items():
        alpha, facets = _checks.nonnegative(f"alpha of {tag}", value), _part_of_interface(tag, geometry)
        if (facets & ~np.isnan(alphas) & (alphas != alpha)).any():
            raise ValueError(
                f"alpha of {tag}: another tag gives the same part of the interface another value"
            )
        alphas[facets] = alpha
    if np.isnan(alphas).any():
        lacking = rock.corners_of(rock.interface)[np.argmax(np.isnan(alphas))]
        raise ValueError(f"alpha has no value for the interface near {place(lacking.mean(axis=0))}")
    return alphas


def _part_of_interface(tag: Tag, geometry: Geometry) -> Mask:
    """The facets that border on the region with this tag; or, if there is none, that have the tag."""
    mesh, rock = geometry.mesh, geometry.darcy
    names_region, names_facets = (
        any(group.answers_to(tag) for group in groups) for groups in (mesh.regions, mesh.boundaries)
    )
    if names_region or not names_facets:
        members = mesh.region(tag).members
        above, below = (side.cells[side.cells_behind(side.interface)] for side in (geometry.stokes, rock))
        return np.isin(above, members) | np.isin(below, members)
    tagged = locate_rows(mesh.boundary(tag).members, rock.vertices_of(rock.interface)) >= 0
    if not tagged.any():
        raise ValueError(f"alpha of {tag}: that group has no facet on the interface")
    return tagged
