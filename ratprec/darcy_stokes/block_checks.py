"""Checks on blocks that were assembled elsewhere. Matrices are a rank's own rows, on either back end."""

from collections.abc import Sequence

import numpy as np

from .._communicator import ONE_PROCESS, Communicator
from .._types import Array, Map, Sparse
from .._warnings import warn


def has_network(*matrices: object) -> bool:
    is_missing = [matrix is None for matrix in matrices]
    if any(is_missing) and not all(is_missing):
        raise ValueError("give all of network_fluid, network_porous and network_interpolation, or none")
    return not any(is_missing)


def check_network(fluid_diagonal: Array, porous_diagonal: Array, ranks: Communicator = ONE_PROCESS) -> None:
    diagonals = np.array([fluid_diagonal, porous_diagonal])
    has_bad_node = ranks.any((diagonals < 0).any(axis=0) | ~diagonals.any(axis=0))
    if has_bad_node or not ranks.sum(np.count_nonzero(diagonals, axis=1)).all():
        raise ValueError(
            "network_fluid and network_porous must be positive semidefinite and not zero, "
            "and each node must belong to one of them"
        )


def check_interface_stiffness(
    stiffness: Sparse, mass_diagonal: Array, ranks: Communicator = ONE_PROCESS
) -> None:
    """Constants have no gradient, so people get zero from their library, or write a graph's Laplacian."""
    remedy = "the steps will grow with the mesh; for piecewise constants, use ratprec.facet_laplacian"
    neighbours = (stiffness < 0).sum(axis=1)
    if not ranks.any(stiffness.data):
        if ranks.sum(len(mass_diagonal)) > 1:
            warn(f"interface_stiffness is zero, so {remedy}")
    elif ranks.max(neighbours.max(initial=0)) == 2:
        # On a curve, neighbours at the distance h are coupled by -1/h, and the mass is about h.
        products = -stiffness.minimum(0).sum(axis=1) * mass_diagonal
        ratio = ranks.sum(products.sum()) / ranks.sum(neighbours.sum())
        if not 0.15 < ratio < 10:
            warn(
                f"interface_stiffness is {ratio:.1g} times the Laplacian of the curve that interface_mass "
                f"belongs to. Unless a permeability weights them, {remedy}"
            )


def check_signs(gradient: Map, sizes: Sequence[int], ranks: Communicator = ONE_PROCESS) -> None:
    """``gradient`` is the product with the constraints' transpose. Equal pressures must exert no force."""
    fields = np.repeat([0, 1, 2], sizes[2:])
    from_multiplier = gradient(1.0 * (fields == 2))
    for field, name in enumerate(("Stokes", "Darcy")):
        if ranks.sum(gradient(1.0 * (fields == field)) @ from_multiplier) > 0:
            warn(
                f"in constraints, the multiplier has the opposite sign to the {name} pressure, so the steps "
                "may be many; use -(div u, q) and (u·n, λ) with outward normals, "
                "or on_mesh, which takes any signs"
            )
            return
