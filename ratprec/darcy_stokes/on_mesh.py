"""The preconditioner for a user's own unknowns, from four matrices and a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Map, Sparse
from .._warnings import warn
from ..solvers.krylov.vectors import Vectors
from .block_solvers import BlockSolvers
from .hidden_multipliers import HiddenMultipliers
from .recognition.conventions import Conventions, Diagonals, Prescribed
from .recognition.plausibility import require_inside, require_local, require_shapes, warn_of_factors
from .recognition.user_mesh import UserMesh
from .set_up import build_solvers, choose_solver


@dataclass(frozen=True, eq=False)
class InUserBasis:
    """If E takes the standard unknowns to the user's, and P is their preconditioner, this is E P Eᵀ."""

    standard: BlockSolvers
    basis: Sparse
    prescribed: Prescribed
    sizes: tuple[int, ...]

    def at(self, Ks: Sequence[float]) -> Map:
        """For one K, which is given once for each lane."""
        prescribed = self.prescribed
        return partial(
            in_basis, self.basis, self.standard.at(Ks), prescribed.positions, prescribed.inverse(Ks[0])
        )

    def vectors(self, count: int) -> Vectors:
        return self.standard.vectors(count)


def in_basis(basis: Sparse, inverse: Map, prescribed: Any, weights: Array, load: Array) -> Array:
    result = basis @ inverse(basis.T @ load)
    result[prescribed] = (weights * load[prescribed].T).T
    return result


def solvers_on_mesh(
    mesh: UserMesh,
    locations: list[Array],
    components: Any,
    matrices: dict[str, Sparse],
    alpha: float,
    solver: str,
) -> InUserBasis:
    sizes = [len(points) for points in locations]
    require_shapes({name: matrix.shape for name, matrix in matrices.items()}, sizes)
    require_inside(mesh, locations)
    viscous, slip, darcy_mass, constraints = matrices.values()
    for name, field in (("viscous", 0), ("slip", 0), ("darcy_mass", 1)):
        require_local(name, matrices[name], locations[field], locations[field], mesh)
    diagonals = Diagonals(viscous.diagonal(), slip.diagonal(), darcy_mass.diagonal(), is_coupled(viscous))
    conventions, chosen = recognised(mesh, locations, components, constraints, diagonals, solver)
    velocities, fluxes = conventions.bases[:2]
    viscous, slip, darcy_mass = (
        sp.csr_array(basis.T.tocsr() @ matrix @ basis)
        for matrix, basis in ((viscous, velocities), (slip, velocities), (darcy_mass, fluxes))
    )
    given = conventions.discretisation(viscous, slip, darcy_mass, alpha)
    solvers = build_solvers(given, chosen, solver, HiddenMultipliers(given, given.viscous.diagonal()))
    basis = sp.csr_array(sp.block_diag(conventions.bases))
    return InUserBasis(solvers, basis, conventions.prescribed(alpha), tuple(sizes))


def recognised(
    mesh: UserMesh,
    locations: list[Array],
    components: Any,
    constraints: Sparse,
    diagonals: Diagonals,
    solver: str,
) -> tuple[Conventions, str]:
    """The user's conventions, and the solver to use."""
    conventions = Conventions(mesh, locations, components, constraints, diagonals)
    require_local("constraints", constraints, np.vstack(locations[2:]), np.vstack(locations[:2]), mesh)
    warn_of_factors(conventions, diagonals, mesh)
    velocity, unknowns = conventions.velocity, sum(basis.shape[1] for basis in conventions.bases)
    if not velocity.has_multigrid and solver != "direct":
        warn(
            "multigrid needs a Taylor-Hood or a Crouzeix-Raviart velocity, so this one gets exact blocks; "
            "pass solver='direct' to say so, or give a stokes_solver to the constructor of the class"
        )
        return conventions, "direct"
    return conventions, choose_solver(solver, mesh.dim, unknowns, velocity.basis.T @ diagonals.slip)


def is_coupled(rows: Sparse) -> Any:
    """Which rows have more than one entry that is not zero."""
    return (rows != 0).sum(axis=1) > 1
