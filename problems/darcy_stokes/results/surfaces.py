"""Where the interface and the tagged facets lie among the cells of the two regions."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ratprec._types import Array, Indices
from ratprec.darcy_stokes.forms.simplex_geometry import area_vectors
from ratprec.darcy_stokes.forms.vertex_sets import all_facets, locate_rows, row_keys
from ratprec.solvers.pencils.components import linked_sets

from ...meshes.tagged import Group
from ..model.geometry import Geometry, Region


class Sides(NamedTuple):
    """Facets of one region, each as a cell's side that is opposite a corner, and faces out of the cell."""

    cells: Indices
    corners: Indices

    @classmethod
    def of(cls, region: Region, facets: Indices, which_cell: Indices | int = 0) -> "Sides":
        cells = region.mesh.f2t[which_cell, facets]
        on_facet = (region.mesh.t[:, None, cells] == region.mesh.facets[:, facets]).any(axis=1)
        return cls(cells, np.argmin(on_facet, axis=0))


@dataclass(frozen=True, eq=False)
class Surface:
    """The facets of a tag: on the outer boundary and inside, each for the fluid and for the rock; and their
    positions on the interface. The inner ones all face one way, unless the surface branches.
    """

    tag: Group  # without its members
    outer: list[Sides]
    inner: list[Sides]
    on_interface: Indices
    branches: bool

    @classmethod
    def of(cls, group: Group, geometry: Geometry) -> "Surface":
        regions, fluid = (geometry.stokes, geometry.darcy), geometry.stokes
        outer = [region.outer_facets_in(group) for region in regions]
        on_interface = np.flatnonzero(locate_rows(group.members, fluid.vertices_of(fluid.interface)) >= 0)
        has_more = len(group.members) > sum(map(len, outer)) + len(on_interface)
        inner = [_inner_facets(region, group) if has_more else outer[0][:0] for region in regions]
        vertices = np.vstack(
            [region.vertices_of(facets) for region, facets in zip(regions, inner, strict=True)]
        )
        normals = _coherent_normals(geometry.mesh.points, vertices)
        wanted = np.split(np.zeros(vertices.shape) if normals is None else normals, [len(inner[0])])
        inner_sides = [
            Sides.of(region, facets, 1 * (np.sum(area_vectors(region.mesh, facets) * way, axis=1) < 0))
            for region, facets, way in zip(regions, inner, wanted, strict=True)
        ]
        tag = replace(group, members=group.members[:0].copy())
        return cls(tag, list(map(Sides.of, regions, outer)), inner_sides, on_interface, normals is None)

    @property
    def is_inside(self) -> bool:
        return any(len(sides.cells) for sides in self.inner)

    @property
    def is_bounding(self) -> bool:
        return bool(len(self.on_interface)) or any(len(sides.cells) for sides in self.outer)


def _inner_facets(region: Region, group: Group) -> Indices:
    return region.facets_in(group, among=np.flatnonzero(region.mesh.f2t[1] >= 0))


def _coherent_normals(points: Array, facets: Indices) -> Array | None:
    """Normals that point to one side of each connected sheet of facets, or None if there is no such side.

    They point out of a closed sheet, and along the axis that an open one faces most.
    """
    count, dim = facets.shape
    if not count:
        return np.zeros((0, dim))
    facets = np.sort(facets, axis=1)
    keys = row_keys(all_facets(facets))  # of the ridges: the k-th of a facet lacks its k-th vertex
    sharers = np.unique(keys, return_counts=True)[1]
    order = np.argsort(keys, kind="stable")
    is_pair = np.diff(keys[order]) == 0
    (one, its_ridge), (other, their_ridge) = (
        np.divmod(order[:-1][is_pair], dim),
        np.divmod(order[1:][is_pair], dim),
    )
    # Neighbours agree if they run through their ridge in opposite senses. Facet k, turned over, is count + k.
    partners = other + count * ((its_ridge - their_ridge) % 2 == 0)
    links = np.append(one, one + count), np.append(partners, (partners + count) % (2 * count))
    as_listed, turned = linked_sets(*links, 2 * count).reshape(2, count)
    if sharers.max() > 2 or (as_listed == turned).any():
        return None

    edges = points[facets[:, 1:]] - points[facets[:, :1]]
    normals = edges[:, 0, ::-1] * [1, -1] if dim == 2 else np.cross(edges[:, 0], edges[:, 1])
    normals[as_listed > turned] *= -1
    sheets = np.minimum(as_listed, turned)
    for sheet in np.unique(sheets):
        members = sheets == sheet
        net, corners = normals[members].sum(axis=0), points[facets[members, 0]]
        if 2 * np.sum(members[one]) == dim * np.sum(members):  # every ridge is shared
            normals[members] *= np.sign(np.sum((corners - corners[0]) * normals[members]))
        else:
            normals[members] *= np.sign(net[np.argmax(abs(net) >= 0.999 * abs(net).max())])
    return normals
