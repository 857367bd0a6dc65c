"""The permeability's variation in space: the medium has K κ(x), with K the one number that is swept."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ratprec._types import Array, Indices
from ratprec.darcy_stokes.forms.simplex_geometry import place

from .geometry import Geometry

# A function is read this share of a cell inside the rock, since it may jump on the interface.
INSIDE = 1e-6
# Tensors that were rotated in single precision are about this far from symmetric.
ASYMMETRY = 1e-6
# How VTK lists a symmetric tensor: xx, yy, zz, xy, yz, xz.
VTK_ORDER = [[0, 3, 5], [3, 1, 4], [5, 4, 2]]


@dataclass(frozen=True, eq=False)
class Permeability:
    """κ in each porous cell and behind each interface facet: shape (n,), or (n, dim, dim) for tensors."""

    in_cells: Array
    on_interface: Array

    @classmethod
    def of(cls, given: Any, geometry: Geometry) -> "Permeability":
        rock = geometry.darcy
        behind = rock.cells_behind(rock.interface)
        surface = rock.corners_of(rock.interface).mean(axis=1)
        cells = np.concatenate([np.arange(len(rock.cells)), behind])
        points = np.concatenate([rock.centres, surface + INSIDE * (rock.centres[behind] - surface)])
        if isinstance(given, Mapping):
            values = _by_tag(given, geometry, rock.cells[cells], points)
        else:
            values = _checked(
                "permeability", _unchecked(given, geometry, cells, points), rock.cells[cells], points
            )
        if values.ndim == 3 and np.array_equal(values, as_tensors(values[:, 0, 0], geometry.mesh.dim)):
            values = values[:, 0, 0]
        return cls(values[: len(rock.cells)].copy(), values[len(rock.cells) :].copy())

    def friction(self, normals: Array) -> Array:
        """The slip law's κ^-½ on each interface facet, for the part of κ in the facet's plane.

        Along the normal, where no friction acts, the tensor is filled up with the plane's mean.
        """
        dim = normals.shape[1]
        if self.on_interface.ndim == 1:
            return as_tensors(self.on_interface**-0.5, dim)
        across = normals[:, :, None] * normals[:, None]
        tangential = (np.eye(dim) - across) @ self.on_interface @ (np.eye(dim) - across)
        mean = np.trace(tangential, axis1=1, axis2=2) / (dim - 1)
        values, axes = np.linalg.eigh(tangential + mean[:, None, None] * across)
        return axes * values[:, None] ** -0.5 @ axes.swapaxes(1, 2)


def as_tensors(values: Array, dim: int) -> Array:
    return values if values.ndim == 3 else values[:, None, None] * np.eye(dim)


def _unchecked(given: Any, geometry: Geometry, cells: Indices, points: Array) -> Array:
    mesh, porous, dim = geometry.mesh, geometry.darcy.cells, geometry.mesh.dim
    if isinstance(given, str):
        return _from_components(mesh.cell_array(given), dim)[porous[cells]]
    if callable(given):
        return _of_function("permeability", given, points)
    values = _numbers("permeability", 1.0 if given is None else given)
    if values.shape in ((), (dim,), (dim, dim)) and values.shape != (len(porous),):
        return _constant("permeability", values, points)
    if len(values) == len(porous):
        return _from_components(values, dim)[cells]
    try:
        return _from_components(mesh.from_source_cells(values), dim)[porous[cells]]
    except ValueError as error:
        raise ValueError(f"permeability for {len(porous)} porous cells, or for all: {error}") from None


def _by_tag(given: Mapping[Any, Any], geometry: Geometry, cells: Indices, points: Array) -> Array:
    mesh, dim = geometry.mesh, geometry.mesh.dim
    tensors, owners = np.empty((len(cells), dim, dim)), np.full(len(cells), -1)
    for number, (tag, value) in enumerate(given.items()):
        name, inside = f"permeability of {tag}", np.isin(cells, mesh.region(tag).members)
        if not inside.any():
            raise ValueError(f"{name}: that region is not porous; list it in darcy")
        read = _of_function if callable(value) else _constant
        values = as_tensors(
            _checked(name, read(name, value, points[inside]), cells[inside], points[inside]), dim
        )
        taken = owners[inside] >= 0
        if not np.array_equal(values[taken], tensors[inside][taken]):
            other = list(given)[owners[inside].max()]
            raise ValueError(f"{name}: it shares cells with {other}, which has another value")
        tensors[inside], owners[inside] = values, number
    if (owners < 0).any():
        lacking = [group.label for group in mesh.regions if np.isin(group.members, cells[owners < 0]).any()]
        raise ValueError(f"permeability has no value for {', '.join(lacking)}")
    return tensors


def _constant(name: str, given: Any, points: Array) -> Array:
    value, (count, dim) = _numbers(name, given), points.shape
    if value.shape not in ((), (dim,), (dim, dim)):
        raise ValueError(
            f"{name} must be a number, a diagonal of {dim} or a {dim} by {dim} tensor, "
            f"not of shape {value.shape}"
        )
    value = np.diag(value) if value.ndim == 1 else value
    return np.broadcast_to(value, (count, *value.shape))


def _of_function(name: str, function: Callable[[Array], Any], points: Array) -> Array:
    """It gives a number, a diagonal or the rows of a tensor; each entry is constant or one for each point."""
    count, dim = points.shape

    def entries(given: Any, depth: int) -> Array:
        if depth < 2 and np.iterable(given) and len(given) == dim:  # type: ignore[arg-type]
            return np.stack([entries(entry, depth + 1) for entry in given], axis=1)
        return np.broadcast_to(_numbers(name, given), count)

    # With a spare point, values for each point cannot be taken for components.
    if count == dim:
        return _of_function(name, function, np.vstack([points, points[:1]]))[:count]
    given = function(points.T.copy())
    if getattr(given, "shape", ()) == (count, dim, dim):
        return _numbers(name, given)
    try:
        values = entries(given, 0)
    except ValueError:
        raise ValueError(
            f"{name} must give a number, a diagonal of {dim} or a {dim} by {dim} tensor for each column of x"
        ) from None
    return values[:, :, None] * np.eye(dim) if values.ndim == 2 else values


def _from_components(given: Any, dim: int) -> Array:
    """One row for each cell. A plane mesh takes the xy part of a tensor in space."""
    values = _numbers("permeability", given).reshape(len(given), -1)
    count = values.shape[1]
    if count == 1:
        return values[:, 0]
    if count == dim:
        return np.where(np.eye(dim, dtype=bool), values[:, :, None], 0.0)
    if count == 6:
        return values[:, VTK_ORDER][:, :dim, :dim]
    if count in (dim * dim, 9):
        return values.reshape(len(values), int(count**0.5), -1)[:, :dim, :dim]
    raise ValueError(
        f"permeability has {count} numbers for each cell; in {dim}D give 1, a diagonal of {dim}, "
        f"a tensor of {dim * dim}, or VTK's 6 (xx, yy, zz, xy, yz, xz)"
    )


def _numbers(name: str, given: Any) -> Array:
    try:
        return np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must consist of real numbers") from None


def _checked(name: str, values: Array, cells: Indices, points: Array) -> Array:
    def refuse(faulty: Any, fault: str) -> None:
        if faulty.any():
            first = np.argmax(faulty)
            raise ValueError(
                f"{name} is {fault} in cell {cells[first]}, near {place(points[first])}: "
                f"it is {values[first].tolist()}"
            )

    refuse(~np.isfinite(values).reshape(len(values), -1).all(axis=1), "not finite")
    if values.ndim == 1:
        refuse(values <= 0, "not positive")
        return values
    mirrored = values.swapaxes(1, 2)
    refuse(
        abs(values - mirrored).max(axis=(1, 2)) > ASYMMETRY * abs(values).max(axis=(1, 2)), "not symmetric"
    )
    symmetric = (values + mirrored) / 2
    eigenvalues = np.linalg.eigvalsh(symmetric)
    refuse(eigenvalues[:, 0] <= 1e-15 * abs(eigenvalues[:, -1]), "not positive definite")
    return symmetric
