"""The two regions of a mesh, and the interface between them."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from ratprec._types import Array, Indices, Sparse

from ...meshes.tagged import Group, Tag, TaggedMesh, area_vectors, listing, locate_rows, measures, place


class Region:
    """``interface`` and ``outer`` divide the boundary facets of the scikit-fem ``mesh``."""

    def __init__(self, whole: TaggedMesh, cells: Indices) -> None:
        self.mesh, self._vertices = whole.submesh(cells)
        self.outer: Indices = self.mesh.boundary_facets()
        self.interface = self.outer[:0]

    def vertices_of(self, facets: Indices) -> Indices:
        return self._vertices[self.mesh.facets.T[facets]]

    def corners_of(self, facets: Indices) -> Array:
        return self.mesh.p.T[self.mesh.facets.T[facets]]

    def outer_facets_in(self, group: Group) -> Indices:
        found = locate_rows(self.vertices_of(self.outer), group.members)
        return self.outer[np.unique(found[found >= 0])]

    def set_interface(self, positions: Indices) -> None:
        self.interface, self.outer = self.outer[positions], np.delete(self.outer, positions)


class Geometry:
    """The regions list the interface's facets in the same order."""

    def __init__(self, mesh: TaggedMesh, stokes: Tag, darcy: Tag) -> None:
        free, porous = mesh.region(stokes), mesh.region(darcy)
        counts = np.bincount(np.concatenate([free.members, porous.members]), minlength=len(mesh.cells))
        if counts.max() > 1:
            raise ValueError(f"the regions {free} and {porous} overlap in {np.sum(counts > 1)} cells")
        if counts.min() == 0:
            raise ValueError(
                f"{np.sum(counts == 0)} cells are in neither {free} nor {porous}; "
                f"the regions are: {listing(mesh.regions)}"
            )
        self.mesh = mesh
        self.stokes, self.darcy = Region(mesh, free.members), Region(mesh, porous.members)
        partners = locate_rows(
            self.darcy.vertices_of(self.darcy.outer), self.stokes.vertices_of(self.stokes.outer)
        )
        self.stokes.set_interface(np.flatnonzero(partners >= 0))
        self.darcy.set_interface(partners[partners >= 0])
        _check_conformity(self.stokes, self.darcy)
        if not len(self.stokes.interface):
            raise ValueError(f"the regions {free} and {porous} share no facet, so there is no interface")
        # This takes the units out of the preconditioner. Longer ones slow multigrid for the fluxes down.
        self.length = 0.3 * float(measures(mesh.points[mesh.cells]).sum() ** (1 / mesh.dim))

    def interface_laplacian(self) -> tuple[Sparse, Sparse]:
        """The two-point flux Laplacian for piecewise constants on the interface, and their mass matrix."""
        points, facets = self.mesh.points, self.stokes.vertices_of(self.stokes.interface)
        count, dim = facets.shape
        sizes = measures(points[facets])
        ridges = np.sort(np.concatenate([np.delete(facets, corner, axis=1) for corner in range(dim)]), axis=1)
        numbers = np.unique(ridges, axis=0, return_inverse=True)[1].ravel()
        # A ridge's size over its distance from the facet's centre.
        conductances = dim / (dim - 1) * measures(points[ridges]) ** 2 / np.tile(sizes, dim)
        links = sp.csr_array((conductances, (numbers, np.tile(np.arange(count), dim))))
        # Eliminating the values on the ridges also covers rims, and ridges where several sheets meet.
        coupling = links.T @ sp.diags_array(1 / links.sum(axis=1)) @ links
        coupling -= sp.diags_array(coupling.diagonal())
        return (sp.diags_array(coupling.sum(axis=1)) - coupling).tocsr(), sp.diags_array(sizes).tocsr()


def _check_conformity(stokes: Region, darcy: Region) -> None:
    """Facets that touch without being shared would silently become walls."""
    if not len(stokes.outer) or not len(darcy.outer):
        return
    sides: list[Any] = []
    for region in (stokes, darcy):
        corners, vectors = region.corners_of(region.outer), area_vectors(region.mesh, region.outer)
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        sides.append((centres, vectors / np.linalg.norm(vectors, axis=1, keepdims=True), radii))
    for (centres, normals, radii), (others, other_normals, other_radii) in (sides, sides[::-1]):
        distances, nearest = KDTree(others).query(centres)
        reach = np.maximum(radii, other_radii[nearest])
        facing = np.sum(normals * other_normals[nearest], axis=1) < -0.9
        gaps = abs(np.sum((centres - others[nearest]) * other_normals[nearest], axis=1))
        touching = facing & (gaps < 0.1 * reach) & (distances < reach)
        if touching.any():
            where = place(centres[np.argmax(touching)])
            raise ValueError(
                f"the regions do not conform: near {where} they touch, but do not share their nodes"
            )
