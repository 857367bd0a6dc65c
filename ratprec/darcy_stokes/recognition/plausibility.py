"""Whether a user's matrices are what they should be. Wrong ones would only make the steps grow."""

from collections.abc import Mapping

import numpy as np

from ..._types import Array, Sparse
from ..._warnings import warn
from ..blocks import FIELD_NAMES
from ..forms.discretisation import as_scalars
from ..forms.simplex_geometry import place
from .conventions import Conventions, Diagonals
from .user_mesh import UserMesh

# Elements, stabilisation and lumping change a diagonal by less than this factor.
ELEMENT_FACTOR = 30
SAMPLED_ENTRIES = 100_000


def require_shapes(shapes: Mapping[str, tuple[int, ...]], sizes: list[int]) -> None:
    """``sizes`` counts the locations of each field."""
    wanted = {
        "viscous": (sizes[0], sizes[0]),
        "slip": (sizes[0], sizes[0]),
        "darcy_mass": (sizes[1], sizes[1]),
        "constraints": (sum(sizes[2:]), sum(sizes[:2])),
    }
    for name, shape in wanted.items():
        if tuple(shapes[name]) != shape:
            counts = ", ".join(
                f"{size} for the {field}" for size, field in zip(sizes, FIELD_NAMES, strict=True)
            )
            raise ValueError(f"{name} must have shape {shape}, not {shapes[name]}; locations has {counts}")


def require_inside(mesh: UserMesh, locations: list[Array]) -> None:
    lower, upper = mesh.points.min(axis=0), mesh.points.max(axis=0)
    for name, points in zip(FIELD_NAMES, locations, strict=True):
        if (is_outside := (abs(points - (lower + upper) / 2) > upper - lower).any(axis=1)).any():
            raise ValueError(
                f"the {name} has a location at {place(points[np.argmax(is_outside)])}, but the mesh reaches "
                f"only from {place(lower)} to {place(upper)}; are they in the same units?"
            )
    everywhere = np.vstack(locations)
    if len(everywhere) and (np.ptp(everywhere, axis=0) < (upper - lower) / 4).all():
        raise ValueError(
            f"the locations fill only a corner of the mesh, which reaches from {place(lower)} to "
            f"{place(upper)}; are they in the same units?"
        )


def require_local(name: str, matrix: Sparse, rows: Array, columns: Array, mesh: UserMesh) -> None:
    """Entries join unknowns in one cell or in two neighbours, unless the locations are in another order."""
    reach = 2.5 * np.linalg.norm(np.ptp(mesh.points[mesh.cells], axis=1), axis=1).max(initial=0)
    entries = np.arange(0, matrix.nnz, 1 + matrix.nnz // SAMPLED_ENTRIES)
    entries = entries[matrix.data[entries] != 0]
    one, other = (
        rows[np.searchsorted(matrix.indptr, entries, side="right") - 1],
        columns[matrix.indices[entries]],
    )
    if (is_far := np.linalg.norm(one - other, axis=1) > reach).any():
        first = np.argmax(is_far)
        raise ValueError(
            f"{name} couples the unknowns at {place(one[first])} and {place(other[first])}, which are many "
            "cells apart; the locations must be in the order of its rows and columns. For a periodic "
            "domain, pass all blocks to the constructor of the class"
        )


def warn_of_factors(conventions: Conventions, diagonals: Diagonals, mesh: UserMesh) -> None:
    """μ, K or alpha in a matrix would be applied twice; a permeability only there would be missed."""
    fluid, rock, (velocities, fluxes) = conventions.fluid, conventions.rock, conventions.bases[:2]
    stiffness = np.sum(fluid.volumes * np.sum(fluid.slopes**2, axis=(1, 2)))
    _compare(
        "viscous", "2 (ε(u), ε(v))", np.sum(velocities.T @ diagonals.viscous) / (4 * mesh.dim * stiffness)
    )

    permeability = as_scalars(mesh.permeability)
    friction = fluid.sizes_of(fluid.interface) @ permeability[rock.cells_behind(rock.interface)] ** -0.5
    if (slip := np.sum(velocities.T @ diagonals.slip)) > 0:
        _compare("slip", "the tangential mass with the weight κ^-½", slip / friction)

    # A unit flux out of a cell has a speed of about 1 / area there, and so the energy volume / (κ area²).
    facets = conventions.flux_facets
    cells, areas = rock.mesh.f2t[:, facets], rock.sizes_of(facets)
    diameters = np.linalg.norm(np.ptp(rock.mesh.p[:, rock.mesh.t], axis=1), axis=0)
    least = np.where(cells >= 0, (rock.volumes / permeability)[cells], 0).sum(axis=0) / (3 * areas**2)
    # In a flat cell it runs along the cell, at a speed of up to diameter / volume.
    most = np.where(cells >= 0, (diameters**2 / (rock.volumes * permeability))[cells], 0).sum(axis=0) / 12
    found = fluxes.power(2).T @ diagonals.darcy_mass
    ratios = found / found.clip(np.minimum(least, most), np.maximum(least, most))
    is_isotropic = mesh.permeability.ndim == 1
    for ratio in np.quantile(ratios, [0.05, 0.95]) if is_isotropic else []:
        if _compare("darcy_mass", "(u, v) / κ for the given permeability κ", ratio):
            break


def _compare(name: str, form: str, ratio: float) -> bool:
    if is_off := not 1 / ELEMENT_FACTOR < ratio < ELEMENT_FACTOR:
        warn(
            f"{name} is about {ratio:.0e} times {form}, so the steps may be many. Assemble it for "
            "mu = K = alpha = 1, and pass these and the permeability to the preconditioner"
        )
    return is_off
