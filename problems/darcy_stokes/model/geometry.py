"""The two regions of a mesh, and the interface between them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ratprec._types import Indices, Mask
from ratprec.darcy_stokes.forms import regions
from ratprec.darcy_stokes.forms.simplex_geometry import place
from ratprec.darcy_stokes.forms.vertex_sets import locate_rows
from ratprec.solvers.pencils.components import linked_sets

from ...meshes.seams import Seams
from ...meshes.tagged import Group, Tag, TaggedMesh, listing, simplex_mesh

Tags = Tag | Iterable[Tag]


def listed(tags: Tags | None) -> list[Tag]:
    """One tag counts as a list."""
    if isinstance(tags, Mapping):
        raise TypeError(f"a tag or a list of tags is needed here, and no values: not {tags!r}")
    if tags is None:
        return []
    return list(tags) if isinstance(tags, Iterable) and not isinstance(tags, str) else [tags]


class Region(regions.Region):
    """It has a scikit-fem ``mesh``. Forms are assembled on the ``assembled`` cells, or on all.

    ``cell_parts`` says in which of the domain's separate parts each cell lies.
    """

    mesh: Any
    cell_parts: Indices
    assembled: Indices | None = None

    def __init__(self, whole: TaggedMesh, cells: Indices) -> None:
        mesh, vertices = whole.submesh(cells)
        super().__init__(mesh, cells, vertices)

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

    def parts_behind(self, facets: Indices) -> Indices:
        return self.cell_parts[self.cells_behind(facets)]

    def outer_facets_in(self, group: Group) -> Indices:
        return self.facets_in(group, among=self.outer)

    def facets_in(self, group: Group, among: Indices) -> Indices:
        found = locate_rows(self.vertices_of(among), group.members)
        return among[np.unique(found[found >= 0])]


class Geometry:
    """The regions list the interface's facets in the same order."""

    def __init__(self, mesh: TaggedMesh, stokes: list[Tag], darcy: list[Tag], solid_faces: list[Tag]) -> None:
        free, porous = ([mesh.region(tag) for tag in tags] for tags in (stokes, darcy))
        in_free, in_porous = (covered(groups, len(mesh.cells)) for groups in (free, porous))
        both = f"the regions {listing(free)} and {listing(porous)}"
        if overlap := np.sum(in_free & in_porous):
            raise ValueError(f"{both} overlap in {overlap} cells")
        if left := np.sum(~in_free & ~in_porous):
            raise ValueError(
                f"{left} cells are in neither {listing(free)} nor {listing(porous)}; stokes and darcy "
                f"may each have several tags, a region may be solid, and the regions are: "
                f"{listing(mesh.regions)}"
            )
        if not (in_free.any() and in_porous.any()):
            raise ValueError("stokes and darcy must each name a region")
        self.mesh = mesh
        self.stokes, self.darcy = (Region(mesh, np.flatnonzero(part)) for part in (in_free, in_porous))
        self.stokes.part_point_contacts()
        self.stokes.meet(self.darcy)
        _check_seams(mesh, in_free, solid_faces)
        if not len(self.stokes.interface):
            raise ValueError(f"{both} share no facet, so there is no interface")
        self._number_parts()

    def _number_parts(self) -> None:
        """Bodies of fluid and of rock that the interface joins form one part of the domain."""
        fluid, rock = self.stokes, self.darcy
        fluids, rocks = fluid.cell_bodies.max() + 1, rock.cell_bodies.max() + 1
        wetted, behind = (side.cell_bodies[side.cells_behind(side.interface)] for side in (fluid, rock))
        parts = linked_sets(wetted, fluids + behind, fluids + rocks)
        fluid.cell_parts, rock.cell_parts = parts[fluid.cell_bodies], parts[fluids + rock.cell_bodies]


def covered(groups: list[Group], count: int) -> Mask:
    covered = np.zeros(count, dtype=bool)
    for group in groups:
        covered[group.members] = True
    return covered


def _check_seams(mesh: TaggedMesh, in_free: Mask, solid_faces: list[Tag]) -> None:
    """Facets that touch without being shared would silently become walls."""
    seams = Seams.of(mesh)
    one_side, other_side = in_free[seams.cells.T]
    between = (one_side != other_side) & ~seams.have_tag(map(mesh.boundary, solid_faces))
    if between.any():
        where = place(seams.places[np.argmax(between)])
        raise ValueError(
            f"the regions do not conform: near {where} they touch, but do not share their nodes; "
            "glue them in the mesher, as with Gmsh's BooleanFragments"
        )
    seams.warn_if_untagged(mesh)
