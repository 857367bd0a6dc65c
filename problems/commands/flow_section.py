"""A flow in the plane of a picture. A three-dimensional mesh is cut through its middle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ratprec._types import Array, Indices, Mask

from ..darcy_stokes.results.elements import FlowFields
from ..darcy_stokes.solution import DarcyStokesSolution
from ..meshes.simplices import EDGES
from ..meshes.subdivision import reference_children
from .field_pictures import section
from .raster import rasterise

# A pressure that varies by less than this share of its size shows only rounding.
ROUNDING = 1e-13
# Edges whose midpoints are closer than this share of the mesh's size are one edge.
SAME_EDGE = 1e-10


@dataclass(frozen=True, eq=False)
class Pixels:
    """Images with the lowest row first, and NaN outside the mesh. ``extent`` is as for ``imshow``."""

    extent: tuple[float, ...]
    pressure: Array
    speed: Array
    in_plane: Array
    is_porous: Mask


@dataclass(frozen=True, eq=False)
class FlowSection:
    """Plane triangles, each within one cell of the fluid or of the rock.

    ``corners`` has the shape (triangles, 3, 2), and ``coordinates`` has the barycentric ones of the corners
    in their ``cells``. ``interface`` has the shape (edges, 2, 2). ``plane`` is the y of the cut, or None
    in 2D. The hydrostatic pressure f·x of the constant force ``gravity`` is taken off.
    """

    flow: FlowFields
    gravity: Array
    corners: Array
    coordinates: Array
    cells: Indices
    is_porous: Mask
    interface: Array
    plane: float | None

    @classmethod
    def of(cls, solution: DarcyStokesSolution, gravity: Sequence[float] | None = None) -> "FlowSection":
        flow = solution._flow
        dim, fluid_cells = flow.fluid.dim, len(flow.fluid.mesh.cells)
        points = np.vstack([region.mesh.vertices[region.mesh.cells] for region in (flow.fluid, flow.rock)])
        # Each cell has its own copies of its corners, which carry its number and their coordinates.
        numbers, corner = np.indices(points.shape[:2]).reshape(2, -1)
        labels = np.column_stack([numbers, np.eye(dim + 1)[corner]])
        corners, labels = section(
            points.reshape(-1, dim), np.arange(len(labels)).reshape(-1, dim + 1), labels
        )
        if not len(corners):
            raise ValueError(
                "the plane through the middle misses the mesh; write a .vtu file in place of a plot"
            )
        cells = labels[:, 0, 0].round().astype(int)
        interface = _shared_edges(corners, cells >= fluid_cells)

        # Quarters have corners in the middle of a gap that one cell spans, where the flow is fastest.
        quarters = reference_children(2)
        corners, coordinates = (
            (quarters @ rows[:, None]).reshape(-1, *rows.shape[1:]) for rows in (corners, labels[..., 1:])
        )
        is_porous, cells = np.repeat(cells >= fluid_cells, len(quarters)), np.repeat(cells, len(quarters))
        force = np.zeros(dim) if gravity is None else np.asarray(gravity)
        plane = None if dim == 2 else float(points[..., 1].min() + points[..., 1].max()) / 2
        return cls(
            flow, force, corners, coordinates, cells - fluid_cells * is_porous, is_porous, interface, plane
        )

    @cached_property
    def pressure(self) -> Array:
        """At the corners. If it varies only by rounding, it is constant."""
        pressure = self._at_corners[..., 0]
        rounding = ROUNDING * max(abs(region.pressures).max() for region in (self.flow.fluid, self.flow.rock))
        if np.ptp(pressure) > rounding:
            return pressure
        return np.full(pressure.shape, pressure.mean() if abs(pressure.mean()) > rounding else 0)

    @property
    def velocity(self) -> Array:
        return self._at_corners[..., 1:]

    @cached_property
    def size(self) -> Array:
        return np.ptp(self.corners, axis=(0, 1))

    @cached_property
    def speed(self) -> Array:
        return np.linalg.norm(self.velocity, axis=2)

    def thickness(self, part: Mask, scales: Array) -> float:
        """A region's area over half the interface's length, once the axes are multiplied by ``scales``.

        This is the width of a channel between two interfaces. Its triangles are counted once.
        """
        corners = np.unique(np.sort((self.corners[part] * scales) @ [1, 1j], axis=1), axis=0)
        area = abs(((corners[:, 1] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 0])).imag).sum() / 2
        ends = np.unique(np.sort((self.interface * scales) @ [1, 1j], axis=1), axis=0)
        length = abs(ends[:, 1] - ends[:, 0]).sum()
        return float(2 * area / length) if length else np.inf

    def within(self, lower: Array, upper: Array) -> "FlowSection":
        """The triangles that may reach into a box."""
        near = ((self.corners.max(axis=1) > lower) & (self.corners.min(axis=1) < upper)).all(axis=1)
        fields = "corners", "coordinates", "cells", "is_porous"
        return replace(self, **{name: getattr(self, name)[near] for name in fields})

    def pixels(self) -> Pixels:
        """Fields are evaluated and then coloured, as blended colours would not be on the colour bar."""
        numbers = np.broadcast_to(np.arange(len(self.corners), dtype=float)[:, None], self.pressure.shape)
        image, extent = rasterise(self.corners, numbers, numbers)
        inside = np.isfinite(image)
        owners = image[inside].round().astype(int)
        lower, upper = np.array(extent).reshape(2, 2).T
        centres = lower + (np.argwhere(inside)[:, ::-1] + 0.5) / len(image) * (upper - lower)

        # Barycentric coordinates by Cramer's rule, with the plane's points as complex numbers.
        first, second, third = (self.corners @ [1, 1j])[owners].T
        a, b, offset = second - first, third - first, centres @ [1, 1j] - first
        s, t = np.array([(offset.conj() * b).imag, (a.conj() * offset).imag]) / (a.conj() * b).imag
        weights = np.column_stack([1 - s - t, s, t])

        pressure, is_porous = np.full(image.shape, np.nan), np.zeros(image.shape, dtype=bool)
        velocity = np.full((*image.shape, self.velocity.shape[2]), np.nan)
        values = self._values(owners, np.einsum("pc,pca->pa", weights, self.coordinates[owners]))
        pressure[inside], velocity[inside] = values[:, 0], values[:, 1:]
        is_porous[inside] = self.is_porous[owners]
        return Pixels(
            extent,
            pressure.clip(self.pressure.min(), self.pressure.max()),
            np.linalg.norm(velocity, axis=2).clip(max=self.speed.max()),
            velocity[..., [0, -1]],
            is_porous,
        )

    @cached_property
    def _at_corners(self) -> Array:
        triangles = np.arange(len(self.cells))
        return np.stack([self._values(triangles, self.coordinates[:, k]) for k in range(3)], axis=1)

    def _values(self, triangles: Indices, coordinates: Array) -> Array:
        """A row of pressure and velocity for each place, from the finite elements."""
        values, is_porous = np.empty(coordinates.shape), self.is_porous[triangles]
        for region, inside in ((self.flow.fluid, ~is_porous), (self.flow.rock, is_porous)):
            where = self.cells[triangles[inside]], coordinates[inside]
            values[inside, 0] = region.pressure(*where) - region.positions(*where) @ self.gravity
            values[inside, 1:] = region.velocity(*where)
        return values


def _shared_edges(corners: Array, is_porous: Mask) -> Array:
    free, porous = (corners[part][:, EDGES[2]].reshape(-1, 2, 2) for part in (~is_porous, is_porous))
    reach = SAME_EDGE * np.ptp(corners, axis=(0, 1)).max()
    distances, _ = KDTree(porous.mean(axis=1)).query(free.mean(axis=1), distance_upper_bound=reach)
    return free[np.isfinite(distances)]
