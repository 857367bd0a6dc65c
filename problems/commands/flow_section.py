"""A flow in the plane of a picture. A three-dimensional mesh is cut through its middle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ratprec._types import Array, Indices, Mask

from ..darcy_stokes.solution import DarcyStokesSolution
from ..darcy_stokes.values import at_quadratic_nodes, at_vertices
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
    """Triangles that share no values, since fields jump at the interface and between layers.

    ``corners`` has the shape (triangles, 3, 2), ``pressure`` (triangles, 3), and ``velocity``
    (triangles, 3, dim). ``interface`` has the shape (edges, 2, 2). ``plane``
    is the y of the cut, or None in 2D.
    """

    corners: Array
    pressure: Array
    velocity: Array
    is_porous: Mask
    interface: Array
    plane: float | None

    @classmethod
    def of(cls, solution: DarcyStokesSolution, gravity: Sequence[float] | None = None) -> "FlowSection":
        """With a constant force ``gravity``, its hydrostatic pressure f·x is taken off."""
        darcy, (points, cells, nodal) = solution.darcy, at_vertices(solution._values)
        dim, rock = points.shape[1], cells[-len(darcy.points) :]
        force = np.zeros(dim) if gravity is None else np.asarray(gravity)

        # In the rock, f·x must go before the cells' pressures are averaged to the vertices.
        pressure = nodal["pressure"] - points @ force
        totals = np.bincount(rock.ravel(), np.repeat(darcy.pressure - darcy.points @ force, dim + 1))
        pressure[rock] = totals[rock] / np.bincount(rock.ravel())[rock]
        rounding = ROUNDING * abs(nodal["pressure"]).max()
        if np.ptp(pressure) <= rounding:
            pressure[:] = pressure.mean() if abs(pressure.mean()) > rounding else 0

        # A row for each point: whether it is porous, its pressure and its velocity.
        nodes, parts, in_fluid = at_quadratic_nodes(solution._values, pressure)
        in_rock = np.column_stack([pressure[rock.ravel()], np.repeat(darcy.velocity, dim + 1, axis=0)])
        is_porous = np.repeat([0, 1], [len(nodes), rock.size])
        corners, values = section(
            np.vstack([nodes, points[rock.ravel()]]),
            np.vstack([parts, len(nodes) + np.arange(rock.size).reshape(rock.shape)]),
            np.column_stack([is_porous, np.vstack([in_fluid, in_rock])]),
        )
        if not len(corners):
            raise ValueError(
                "the plane through the middle misses the mesh; write a .vtu file in place of a plot"
            )
        interface = _shared_edges(points, cells[: -len(rock)], rock)
        plane = None if dim == 2 else float(points[:, 1].min() + points[:, 1].max()) / 2
        return cls(corners, values[..., 1], values[..., 2:], values[:, 0, 0] > 0.5, interface, plane)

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
        fields = "corners", "pressure", "velocity", "is_porous"
        return replace(self, **{name: getattr(self, name)[near] for name in fields})

    def pixels(self) -> Pixels:
        """Values are interpolated and then coloured, since blended colours would not be on the colour bar."""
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
        pressure[inside] = np.einsum("pc,pc->p", weights, self.pressure[owners])
        velocity[inside] = np.einsum("pc,pcd->pd", weights, self.velocity[owners])
        is_porous[inside] = self.is_porous[owners]
        return Pixels(
            extent,
            pressure.clip(self.pressure.min(), self.pressure.max()),
            np.linalg.norm(velocity, axis=2).clip(max=self.speed.max()),
            velocity[..., [0, -1]],
            is_porous,
        )


def _shared_edges(points: Array, fluid: Indices, rock: Indices) -> Array:
    free, porous = (
        section(points, cells, points)[0][:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2, 2)
        for cells in (fluid, rock)
    )
    reach = SAME_EDGE * np.ptp(points, axis=0).max()
    distances, _ = KDTree(porous.mean(axis=1)).query(free.mean(axis=1), distance_upper_bound=reach)
    return free[np.isfinite(distances)]
