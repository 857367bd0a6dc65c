"""The two regions of a mesh, and the interface between them."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from ratprec._types import Array, Indices, Mask, Sparse
from ratprec.solvers.pencils.components import linked_sets

from ...meshes.tagged import (
    Group,
    Tag,
    TaggedMesh,
    area_vectors,
    listing,
    locate_rows,
    measures,
    place,
    signed_sizes,
    simplex_mesh,
)

Tags = Tag | Iterable[Tag]


def listed(tags: Tags | None) -> list[Tag]:
    """One tag counts as a list."""
    if isinstance(tags, Mapping):
        raise TypeError(f"a tag or a list of tags is needed here, and no values: not {tags!r}")
    if tags is None:
        return []
    return list(tags) if isinstance(tags, Iterable) and not isinstance(tags, str) else [tags]


class Region:
    """``interface`` and ``outer`` divide the boundary facets of the scikit-fem ``mesh``.

    ``cells`` and ``vertices`` are the numbers that its own have in the whole mesh. Forms are assembled
    on the ``assembled`` cells, or on all.
    """

    assembled: Indices | None = None

    def __init__(self, whole: TaggedMesh, cells: Indices) -> None:
        self.cells = cells
        self.mesh, self.vertices = whole.submesh(cells)
        self.outer: Indices = self.mesh.boundary_facets()
        self.interface = self.outer[:0]

    def part_point_contacts(self) -> None:
        """Give cells that meet in a vertex, but are not joined by facets around it, a vertex each.

        Continuous elements would let fluid through such a contact, which has no width.
        """
        mesh = self.mesh
        on_surface = np.bincount(mesh.facets[:, self.outer].ravel(), minlength=mesh.nvertices) > 0
        inner = np.flatnonzero((mesh.f2t[1] >= 0) & on_surface[mesh.facets].any(axis=0))
        one, other = (self.corners_at(inner, side).ravel() for side in (0, 1))
        vertices = mesh.t.T.flatten()
        corners = np.flatnonzero(on_surface[vertices])
        labels = linked_sets(one, other, mesh.t.size)[corners]
        _, firsts, fans = np.unique(labels, return_index=True, return_inverse=True)
        renumbered = vertices[corners[firsts]]
        is_extra = np.ones(len(renumbered), dtype=bool)
        is_extra[np.unique(renumbered, return_index=True)[1]] = False
        if is_extra.any():
            originals = np.append(np.arange(mesh.nvertices), renumbered[is_extra])
            renumbered[is_extra] = np.arange(mesh.nvertices, len(originals))
            vertices[corners] = renumbered[fans]
            self.mesh = simplex_mesh(mesh.p.T[originals], vertices.reshape(mesh.nelements, -1))
            self.vertices, self.outer = self.vertices[originals], self.mesh.boundary_facets()

    def corners_at(self, facets: Indices, side: int = 0) -> Indices:
        """Each facet's vertices as corners of its first or second cell, numbered cell by cell."""
        mesh, cells = self.mesh, self.mesh.f2t[side, facets]
        local = np.argmax(mesh.t.T[cells][:, None] == mesh.facets.T[facets][:, :, None], axis=2)
        return len(mesh.t) * cells[:, None] + local

    def heights_over(self, facets: Indices, side: int = 0) -> Array:
        """Of each facet's first or second cell."""
        return self.mesh.dim() * self.volumes[self.mesh.f2t[side, facets]] / self.sizes_of(facets)

    def vertices_of(self, facets: Indices) -> Indices:
        return self.vertices[self.mesh.facets.T[facets]]

    def corners_of(self, facets: Indices) -> Array:
        return self.mesh.p.T[self.mesh.facets.T[facets]]

    def sizes_of(self, facets: Indices) -> Array:
        return measures(self.corners_of(facets))

    def cells_behind(self, facets: Indices) -> Indices:
        return self.mesh.f2t[0, facets]

    @property
    def boundary(self) -> Indices:
        return np.append(self.outer, self.interface)

    @cached_property
    def vertex_bodies(self) -> Indices:
        """The connected part that each vertex lies in."""
        first, *others = self.mesh.t
        return linked_sets(np.tile(first, len(others)), np.concatenate(others), self.mesh.nvertices)

    @cached_property
    def cell_bodies(self) -> Indices:
        """The same for cells, which only facets connect."""
        first, second = self.mesh.f2t
        return linked_sets(first[second >= 0], second[second >= 0], self.mesh.nelements)

    @cached_property
    def centres(self) -> Array:
        return self.mesh.p[:, self.mesh.t].mean(axis=1).T

    @cached_property
    def volumes(self) -> Array:
        return abs(signed_sizes(self.mesh.p.T, self.mesh.t.T)[0]) / factorial(self.mesh.dim())

    @cached_property
    def slopes(self) -> Array:
        """The gradients of the barycentric coordinates, by cell, corner and axis."""
        others = self.mesh.mapping().invA.transpose(2, 0, 1)
        return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)

    def outer_facets_in(self, group: Group) -> Indices:
        found = locate_rows(self.vertices_of(self.outer), group.members)
        return self.outer[np.unique(found[found >= 0])]

    def set_interface(self, positions: Indices) -> None:
        self.interface, self.outer = self.outer[positions], np.delete(self.outer, positions)


class Geometry:
    """The regions list the interface's facets in the same order."""

    def __init__(self, mesh: TaggedMesh, stokes: Tags, darcy: Tags) -> None:
        free, porous = ([mesh.region(tag) for tag in listed(tags)] for tags in (stokes, darcy))
        in_free, in_porous = (_covered(groups, len(mesh.cells)) for groups in (free, porous))
        both = f"the regions {listing(free)} and {listing(porous)}"
        if overlap := np.sum(in_free & in_porous):
            raise ValueError(f"{both} overlap in {overlap} cells")
        if left := np.sum(~in_free & ~in_porous):
            raise ValueError(
                f"{left} cells are in neither {listing(free)} nor {listing(porous)}; stokes and darcy "
                f"may each have several tags, and the regions are: {listing(mesh.regions)}"
            )
        if not (in_free.any() and in_porous.any()):
            raise ValueError("stokes and darcy must each name a region")
        self.mesh = mesh
        self.stokes, self.darcy = (Region(mesh, np.flatnonzero(part)) for part in (in_free, in_porous))
        self.stokes.part_point_contacts()
        partners = locate_rows(
            self.darcy.vertices_of(self.darcy.outer), self.stokes.vertices_of(self.stokes.outer)
        )
        self.stokes.set_interface(np.flatnonzero(partners >= 0))
        self.darcy.set_interface(partners[partners >= 0])
        _check_conformity(self.stokes, self.darcy)
        if not len(self.stokes.interface):
            raise ValueError(f"{both} share no facet, so there is no interface")
        # This takes the units out of the preconditioner. Longer ones slow multigrid for the fluxes down.
        self.length = 0.3 * float(self.stokes.volumes.sum() + self.darcy.volumes.sum()) ** (1 / mesh.dim)

    def interface_laplacian(self, conductivity: Array) -> Sparse:
        """The two-point flux form of -∇·(conductivity ∇) for piecewise constants on the interface."""
        points, facets = self.stokes.mesh.p.T, self.stokes.mesh.facets.T[self.stokes.interface]
        count, dim = facets.shape
        sizes = measures(points[facets])
        ridges = np.sort(np.concatenate([np.delete(facets, corner, axis=1) for corner in range(dim)]), axis=1)
        numbers = np.unique(ridges, axis=0, return_inverse=True)[1].ravel()
        # A ridge's size over its distance from the facet's centre.
        conductances = dim / (dim - 1) * measures(points[ridges]) ** 2 / np.tile(sizes / conductivity, dim)
        links = sp.csr_array((conductances, (numbers, np.tile(np.arange(count), dim))))
        # Eliminating the values on the ridges also covers rims, and ridges where several sheets meet.
        coupling = links.T @ sp.diags_array(1 / links.sum(axis=1)) @ links
        coupling -= sp.diags_array(coupling.diagonal())
        return (sp.diags_array(coupling.sum(axis=1)) - coupling).tocsr()


def _covered(groups: list[Group], count: int) -> Mask:
    covered = np.zeros(count, dtype=bool)
    for group in groups:
        covered[group.members] = True
    return covered


def _check_conformity(stokes: Region, darcy: Region) -> None:
    """Facets that touch without being shared would silently become walls."""
    if not len(stokes.outer) or not len(darcy.outer):
        return
    sides: list[Any] = []
    for region in (stokes, darcy):
        corners, vectors = region.corners_of(region.outer), area_vectors(region.mesh, region.outer)
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        normals = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        sides.append((centres, normals, radii, region.heights_over(region.outer)))
    for (centres, normals, radii, heights), (others, other_normals, other_radii, _) in (sides, sides[::-1]):
        distances, nearest = KDTree(others).query(centres)
        reach = np.maximum(radii, other_radii[nearest])
        facing = np.sum(normals * other_normals[nearest], axis=1) < -0.9
        gaps = abs(np.sum((centres - others[nearest]) * other_normals[nearest], axis=1))
        # The lid and the floor of a flat domain are close too, but have whole cells between them.
        touching = facing & (gaps < np.minimum(0.1 * reach, heights)) & (distances < reach)
        if touching.any():
            where = place(centres[np.argmax(touching)])
            raise ValueError(
                f"the regions do not conform: near {where} they touch, but do not share their nodes"
            )
