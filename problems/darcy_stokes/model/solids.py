"""Regions that take no part in the flow."""

from dataclasses import replace

import numpy as np

from ratprec.darcy_stokes.forms.vertex_sets import locate_rows, outer_facets

from ...meshes.tagged import Group, Source, Tag, TaggedMesh
from .geometry import covered


def without_solids(mesh: TaggedMesh, solid: list[Tag], flowing: list[Tag]) -> tuple[TaggedMesh, list[Tag]]:
    """The mesh less the solid regions, whose wetted faces become boundaries; and the tags of these.

    A solid may be part of a region that flows, as when one group holds all the fluid and another a baffle.
    """
    if not solid:
        return mesh, []
    solids = [mesh.region(tag) for tag in solid]
    is_kept = ~covered(solids, len(mesh.cells))
    for group in map(mesh.region, flowing):
        if not is_kept[group.members].any():
            raise ValueError(f"all of the region {group} is solid, so nothing can flow in it")
    cells, numbers = mesh.cells[is_kept], np.cumsum(is_kept) - 1
    outline, faces = outer_facets(cells), []
    for group in dict.fromkeys(solids):
        is_taken = any(other.answers_to(group.label) for other in mesh.boundaries)
        wetted = locate_rows(outer_facets(mesh.cells[group.members]), outline) >= 0
        faces.append(Group(f"solid_{group.label}" if is_taken else group.label, None, outline[wetted]))
    regions = [
        replace(group, members=numbers[group.members[is_kept[group.members]]]) for group in mesh.regions
    ]
    source = mesh.source or Source(np.arange(len(is_kept)), np.arange(len(is_kept)))
    rest = replace(
        mesh,
        cells=cells,
        regions=tuple(regions),
        boundaries=(*mesh.boundaries, *faces),
        source=replace(source, rows=source.rows[is_kept]),
    )
    return rest, [group.label for group in faces]
