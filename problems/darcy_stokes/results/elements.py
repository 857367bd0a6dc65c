"""A solution's fields anywhere in its cells, from the finite elements themselves.

A place is a cell with barycentric coordinates. One row of coordinates may serve all cells.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ratprec._communicator import Communicator
from ratprec._types import Array, Indices, Mask, Sparse

from ...meshes.simplices import EDGES
from ..discretisation.sampling import Sampler
from ..model.permeability import as_tensors


@dataclass(frozen=True, eq=False)
class Holding:
    """The numbers that a process's cells have in the whole region, and which of them it counts in sums."""

    numbers: Indices
    is_own: Mask

    @classmethod
    def of_all(cls, mesh: Sampler) -> "Holding":
        return cls(np.arange(len(mesh.cells)), np.ones(len(mesh.cells), dtype=bool))

    def find(self, numbers: Indices) -> tuple[Mask, Indices]:
        """Which of some cells of the whole region are own, and where those are here."""
        cells = np.searchsorted(self.numbers, numbers).clip(max=len(self.numbers) - 1)
        is_own = (self.numbers[cells] == numbers) & self.is_own[cells]
        return is_own, cells[is_own]


@dataclass(frozen=True, eq=False)
class RegionFields(ABC):
    mesh: Sampler
    holding: Holding
    unknowns: Array  # of the velocity
    pressures: Array

    @property
    def dim(self) -> int:
        return self.mesh.vertices.shape[1]

    @cached_property
    def sampled(self) -> Array:
        return self.mesh.velocity(self.unknowns)

    def positions(self, cells: Indices, coordinates: Array) -> Array:
        return _combined(coordinates, self.mesh.vertices[self.mesh.cells[cells]])

    @abstractmethod
    def velocity(self, cells: Indices, coordinates: Array) -> Array: ...

    @abstractmethod
    def pressure(self, cells: Indices, coordinates: Array) -> Array: ...

    @abstractmethod
    def viscous_stress(self, cells: Indices, coordinates: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class FluidFields(RegionFields):
    """A quadratic velocity, with bubbles on the faces in 3D, and a linear pressure."""

    mu: float

    def velocity(self, cells: Indices, coordinates: Array) -> Array:
        nodal = self.sampled[self.mesh.cell_nodes[cells]]
        return _combined(_shape_functions(coordinates)[..., : nodal.shape[1]], nodal)

    def pressure(self, cells: Indices, coordinates: Array) -> Array:
        return np.sum(coordinates * self.pressures[self.mesh.cells[cells]], axis=1)

    def velocity_gradient(self, cells: Indices, coordinates: Array) -> Array:
        """By place, component and direction."""
        nodal = self.sampled[self.mesh.cell_nodes[cells]]
        slopes = _shape_slopes(coordinates)[..., : nodal.shape[1], :]
        return nodal.swapaxes(1, 2) @ slopes @ self.mesh.slopes[cells]

    def viscous_stress(self, cells: Indices, coordinates: Array) -> Array:
        gradient = self.velocity_gradient(cells, coordinates)
        return self.mu * (gradient + gradient.swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class RockFields(RegionFields):
    """A Raviart–Thomas flux, and a pressure that has the slope of Darcy's law around each cell's value.

    The cell's value alone would be off by the weight of half a cell of water. ``loads`` has a row for each
    cell: its force less ``gravity``, and its source. Without them, both fields are constant in a cell.
    """

    mu: float
    permeability: Array  # K κ
    gravity: Array | None
    loads: Sparse | None

    def velocity(self, cells: Indices, coordinates: Array) -> Array:
        if self.loads is None:
            return self.sampled[cells]
        divergence = self.loads[cells].toarray()[:, -1] / self.mesh.volumes[cells]
        return self.sampled[cells] + divergence[:, None] / self.dim * self._from_centres(cells, coordinates)

    def pressure(self, cells: Indices, coordinates: Array) -> Array:
        if self.loads is None:
            return self.pressures[cells]
        slopes = self.gravity + self.loads[cells].toarray()[:, :-1] - self.drag[cells]
        return self.pressures[cells] + np.sum(slopes * self._from_centres(cells, coordinates), axis=1)

    def viscous_stress(self, cells: Indices, coordinates: Array) -> Array:
        return np.zeros((len(cells), self.dim, self.dim))

    @cached_property
    def drag(self) -> Array:
        """μ (K κ)⁻¹ u in each cell."""
        return (
            self.mu
            * np.linalg.solve(as_tensors(self.permeability, self.dim), self.sampled[:, :, None])[..., 0]
        )

    def _from_centres(self, cells: Indices, coordinates: Array) -> Array:
        corners = self.mesh.vertices[self.mesh.cells[cells]]
        return _combined(coordinates - 1 / (self.dim + 1), corners - corners[:, :1])


@dataclass(frozen=True, eq=False)
class FlowFields:
    """What one process holds. It has all of the interface: the multiplier, and the fluxes into the rock."""

    fluid: FluidFields
    rock: RockFields
    multiplier: Array
    into_rock: Array
    ranks: Communicator


def quadrature(corners: int) -> Array:
    """Barycentric points of equal weight that integrate quadratics over a simplex, one near each corner."""
    far = (1 - (corners + 1) ** -0.5) / corners
    return far + (1 - corners * far) * np.eye(corners)


def _combined(weights: Array, vectors: Array) -> Array:
    return (weights[..., None, :] @ vectors)[:, 0]


def _products(corners: int) -> list[tuple[float, tuple[int, ...]]]:
    """The functions of the edges, and of a tetrahedron's faces: a factor times some of the coordinates."""
    faces = combinations(range(4), 3) if corners == 4 else ()
    return [*((4.0, edge) for edge in EDGES[corners - 1]), *((27.0, face) for face in faces)]


def _shape_functions(coordinates: Array) -> Array:
    """In the order of `Sampler.cell_nodes`."""
    others = [
        factor * coordinates[..., some].prod(axis=-1) for factor, some in _products(coordinates.shape[-1])
    ]
    return np.concatenate([coordinates * (2 * coordinates - 1), np.stack(others, axis=-1)], axis=-1)


def _shape_slopes(coordinates: Array) -> Array:
    """The derivative of each of these by each coordinate."""
    corners, products = coordinates.shape[-1], _products(coordinates.shape[-1])
    slopes = np.zeros((*coordinates.shape[:-1], corners + len(products), corners))
    slopes[..., range(corners), range(corners)] = 4 * coordinates - 1
    for node, (factor, some) in enumerate(products, corners):
        for corner in some:
            slopes[..., node, corner] = factor * coordinates[..., [k for k in some if k != corner]].prod(
                axis=-1
            )
    return slopes
