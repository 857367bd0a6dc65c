"""Meshes of scikit-fem, in memory and as it saves them."""

import json
from pathlib import Path

import numpy as np
import skfem
from skfem import refdom
from skfem.io.meshio import HEX_MAPPING

from ..tagged import Group
from .contents import Contents, Layer, add_facets, stacked

# By dimension and number of corners.
REFERENCE_CELLS = {
    (2, 3): refdom.RefTri,
    (2, 4): refdom.RefQuad,
    (3, 4): refdom.RefTet,
    (3, 6): refdom.RefWedge,
    (3, 8): refdom.RefHex,
}
MESHES = {(2, 3): skfem.MeshTri, (2, 4): skfem.MeshQuad, (3, 4): skfem.MeshTet, (3, 8): skfem.MeshHex}
VTK_ORDER = HEX_MAPPING[:8]  # of a hexahedron's corners


def from_skfem(mesh: skfem.Mesh) -> Contents:
    dim = mesh.refdom.dim()
    if dim < 2 or type(mesh).__name__.endswith("DG"):
        raise ValueError(f"only ordinary meshes in 2D and 3D are supported, not a {type(mesh).__name__}")
    cells = mesh.t.T
    regions = [Group(name, None, np.asarray(rows)) for name, rows in (mesh.subdomains or {}).items()]
    layer = Layer(stacked([cells[:, VTK_ORDER] if cells.shape[1] == 8 else cells]), regions)
    contents = Contents(mesh.p.T.copy(), {dim: layer})
    if mesh.boundaries:
        # mesh.facets may sort a face's corners, and a split needs them in their order around it.
        facets = np.empty_like(mesh.facets.T)
        facets[mesh.t2f.T] = cells[:, mesh.refdom.facets]
        for name, rows in mesh.boundaries.items():
            add_facets(contents, dim - 1, name, None, [facets[np.asarray(rows, dtype=int)]])
    return contents


def add_saved_tags(contents: Contents) -> None:
    """``Mesh.save`` writes a cell array for each tag: 1 in a subdomain, and a bit for each tagged facet."""
    if not contents.layers:
        return
    dim = max(contents.layers)
    layer = contents.layers[dim]
    reference = REFERENCE_CELLS.get((dim, layer.corners.shape[1]))
    saved = {name: values for name, values in layer.arrays.items() if name.startswith("skfem:")}
    if reference is None or not saved:
        return
    cells = layer.corners[:, np.argsort(VTK_ORDER)] if reference is refdom.RefHex else layer.corners
    for key, values in saved.items():
        if key.startswith("skfem:s:"):
            layer.groups.append(Group(key.removeprefix("skfem:s:"), None, np.flatnonzero(values)))
        elif key.startswith("skfem:b:"):
            bits = values.astype(int)
            sides = [cells[(bits >> k) & 1 == 1][:, side] for k, side in enumerate(reference.facets)]
            add_facets(contents, dim - 1, key.removeprefix("skfem:b:"), None, sides)


def load_skfem(path: Path) -> skfem.Mesh:
    """A file of ``Mesh.save_npz`` or ``skfem.io.json``."""
    if path.suffix.lower() == ".npz":
        with np.load(path, allow_pickle=False) as saved:
            points, cells = saved["doflocs"], saved["t"]
            boundaries = {key[2:]: saved[key] for key in saved if key.startswith("b_")}
            subdomains = {key[2:]: saved[key] for key in saved if key.startswith("s_")}
    else:
        saved = json.loads(path.read_bytes())
        points, cells = np.array(saved["p"], dtype=float).T, np.array(saved["t"]).T
        boundaries, subdomains = saved.get("boundaries") or {}, saved.get("subdomains") or {}
    kind = MESHES[len(points), len(cells)]
    return kind(np.ascontiguousarray(points), np.ascontiguousarray(cells), boundaries, subdomains)
