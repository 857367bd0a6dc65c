"""What the two regions' discretisations have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ratprec._types import Array, Indices, Sparse


@dataclass(frozen=True, eq=False)
class Field:
    """One region's flow, with one row for each of ``points``.

    These are the vertices in the Stokes region, and the cells' centres in the Darcy region.
    """

    points: Array
    velocity: Array
    pressure: Array


class Flow(ABC):
    """One region's matrices and loads for μ = K = 1, with the prescribed velocities eliminated."""

    free: Indices  # the velocity unknowns, among all degrees of freedom
    prescribed: Array  # for all degrees of freedom; zero where they are free
    load: Array  # from forces, pressures and tractions

    energy: Sparse
    divergence: Sparse  # -(div u, q)
    trace: Sparse  # (u·n, λ), with n pointing out of the region
    pressure_mass: Sparse

    # What the sources and the prescribed velocities put on the right-hand side of each matrix's rows.
    energy_lift: Array
    divergence_lift: Array
    trace_lift: Array

    @abstractmethod
    def outflow(self, facets: Indices) -> Array:
        """The weights that give the flux through some boundary facets from all degrees of freedom."""

    @abstractmethod
    def field(self, velocity: Array, pressure: Array) -> Field:
        """From all degrees of freedom."""

    def completed(self, unknowns: Array) -> Array:
        velocity = self.prescribed.copy()
        velocity[self.free] = unknowns
        return velocity

    def _eliminate(self, matrix: Sparse, square: bool = False) -> tuple[Sparse, Array]:
        rows = matrix.tocsr()[self.free] if square else matrix.tocsr()
        reduced = rows[:, self.free]
        reduced.sort_indices()
        return reduced, -np.asarray(rows @ self.prescribed)
