"""The built-in meshes."""

from typing import Any

import numpy as np
import skfem

from ratprec import _checks
from ratprec._memory import require_memory
from ratprec._types import Array

from .tagged import Group, TaggedMesh


def checked_size(cells: int, dim: int, bytes_per_box: float) -> tuple[int, int]:
    cells, dim = _checks.integer("cells", cells, least=2), _checks.integer("dim", dim, least=2, most=3)
    require_memory(f"a mesh of {cells} cells a side", min(cells, 10**30) ** dim * bytes_per_box)
    return cells, dim


def tensor_mesh(axes: list[Array]) -> Any:
    return (skfem.MeshTri if len(axes) == 2 else skfem.MeshTet).init_tensor(*axes)


def box(cells: int, dim: int, lower: float = 0.0, upper: float = 1.0) -> TaggedMesh:
    mesh = tensor_mesh([np.linspace(lower, upper, cells + 1)] * dim)
    return TaggedMesh(mesh.p.T, mesh.t.T)


def split_box(cells: int, dim: int) -> TaggedMesh:
    """The unit square or cube, with free flow in the upper half of the last coordinate."""
    heights = np.append(np.linspace(0, 0.5, cells // 2 + 1), np.linspace(0.5, 1, cells - cells // 2 + 1)[1:])
    mesh = tensor_mesh([*[np.linspace(0, 1, cells + 1)] * (dim - 1), heights])
    points, simplices = mesh.p.T, mesh.t.T
    above = points[simplices, -1].mean(axis=1) > 0.5
    on_surface = ((points == 0) | (points == 1)).any(axis=1)
    near = simplices[on_surface[simplices].sum(axis=1) >= dim]
    facets = np.concatenate([np.delete(near, corner, axis=1) for corner in range(dim + 1)])
    low, high = (points[facets] == 0).all(axis=1), (points[facets] == 1).all(axis=1)
    upper = points[facets, -1].mean(axis=1) > 0.5
    sides = (low | high)[:, :-1]
    parts = {
        "inlet": low[:, 0] & upper,
        "outlet": high[:, 0] & upper,
        "aquifer": low[:, -1],
        "lid": high[:, -1],
        "bedrock": sides.any(axis=1) & ~upper,
        "banks": sides[:, 1:].any(axis=1) & upper,
    }
    return TaggedMesh(
        points,
        simplices,
        (Group("stokes", 1, np.flatnonzero(above)), Group("darcy", 2, np.flatnonzero(~above))),
        tuple(Group(name, n, facets[part]) for n, (name, part) in enumerate(parts.items(), 11) if part.any()),
    )
