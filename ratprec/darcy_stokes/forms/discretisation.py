"""All that the preconditioner must know of a discretisation. It is the one way in, for ours and anyone's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._communicator import ONE_PROCESS, Communicator
from ..._types import Array, Indices, Sparse
from .regions import Region
from .velocity_space import VelocitySpace


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The matrices are those for μ = K = 1, without the prescribed unknowns.

    The Stokes pressure is linear, or constant in each cell; the Darcy pressure is constant in each cell,
    and the multiplier on each facet of the interface. The constraints are -(div u, q) and (u·n, λ), with
    outward normals.

    On several ranks, the regions may be patches, and only the rows that a rank owns need be complete.

    Attributes
    ----------
    fluid_openings, sliding_walls
        The fluid's outer facets that it may cross, and those that it may only slide along.
    flux_facets
        Each Darcy unknown is the flux through one of these, out of the facet's first cell.
    permeability
        κ in each porous cell: a number or a tensor.
    trace
        The rows of the multiplier in the constraints, and their columns of the Stokes velocity.
    own_cells
        Which cells of the fluid, and which of the rock, this rank counts in sums.
    """

    fluid: Region
    rock: Region
    velocity: VelocitySpace
    fluid_openings: Indices
    sliding_walls: Indices
    flux_facets: Indices
    permeability: Array
    alpha: float
    viscous: Sparse
    slip: Sparse
    darcy_mass: Sparse
    trace: Sparse
    stokes_pressure_mass: Sparse
    has_linear_pressure: bool = True
    ranks: Communicator = ONE_PROCESS
    own_cells: tuple[Any, Any] = (np.s_[:], np.s_[:])

    @property
    def dim(self) -> int:
        return self.fluid.mesh.dim()

    @cached_property
    def rock_openings(self) -> Indices:
        return np.intersect1d(self.rock.outer, self.flux_facets)

    @cached_property
    def rock_walls(self) -> Indices:
        return np.delete(np.arange(self.rock.mesh.nfacets), self.flux_facets)

    @cached_property
    def scalar_permeability(self) -> Array:
        return as_scalars(self.permeability)

    @cached_property
    def volumes(self) -> Array:
        """Of all the fluid, and of all the rock."""
        regions = zip((self.fluid, self.rock), self.own_cells, strict=True)
        return self.ranks.sum(np.array([region.volumes[own].sum() for region, own in regions]))

    @property
    def length(self) -> float:
        """It takes the units out of the preconditioner. A longer one slows multigrid for the fluxes down."""
        return 0.3 * float(self.volumes.sum()) ** (1 / self.dim)


def as_scalars(values: Array) -> Array:
    """The geometric mean of each tensor's eigenvalues."""
    return values if values.ndim == 1 else np.linalg.det(values) ** (1 / values.shape[1])
