"""Whether the cells resolve a source. One that is narrow may vanish between the points of quadrature."""

import numpy as np
from skfem.quadrature import get_quadrature

from ratprec._communicator import Communicator
from ratprec._types import Array, Mask
from ratprec._warnings import warn

from ...meshes.fields import values_at
from ...meshes.subdivision import reference_children
from ...meshes.tagged import MeshWarning, linear_element
from ..model.geometry import Region
from ..model.volume_data import Piece, VolumeData

# The order of the quadrature with which sources are applied.
SOURCE_ORDER = 2
# By dimension, how often a cell is subdivided for a closer look: into 64 parts.
LOOKS = {2: 3, 3: 2}
# A source is not resolved if that changes what it adds, or what it takes, by this share of both.
UNRESOLVED = 0.02
REMEDY = "refine the mesh there, give the source to a tagged region, or use wells for a point"


def check_source(source: VolumeData | None, region: Region, is_own: Mask, ranks: Communicator) -> None:
    for piece in source.pieces if source else ():
        if not callable(piece.data):
            continue
        with ranks.failing_together():
            totals = _gains_and_losses(piece, region, is_own & piece.within(region))
        applied, closer = ranks.sum(totals)
        if not applied.any():
            warn(
                f"{piece.name} is zero at every point where it is read, so it has no effect; {REMEDY}",
                MeshWarning,
            )
        elif abs(applied - closer).sum() > UNRESOLVED * abs(closer).sum():
            worse = np.argmax(abs(applied - closer))
            warn(
                f"the mesh does not resolve {piece.name}: it {('adds', 'takes')[worse]} {applied[worse]:.3g} "
                f"in unit time, but {closer[worse]:.3g} on a closer look; {REMEDY}",
                MeshWarning,
            )


def _gains_and_losses(piece: Piece, region: Region, cells: Mask) -> Array:
    """What the cells gain and what they lose: a row for the applied rule, and one for the closer look."""
    if not cells.any():
        return np.zeros((2, 2))
    dim, corners = region.mesh.dim(), region.mesh.p[:, region.mesh.t[:, cells]]
    nodes, weights = get_quadrature(linear_element(dim), SOURCE_ORDER)
    centres = reference_children(dim, LOOKS[dim]).mean(axis=1)
    rules = (np.vstack([1 - nodes.sum(axis=0), nodes]).T, weights), (centres, np.ones(len(centres)))
    totals = []
    for points, weights in rules:
        values = (values_at(piece.name, piece.data, point @ corners) for point in points)
        rates = region.volumes[cells] * sum(map(np.multiply, weights / weights.sum(), values))
        totals.append([rates.clip(min=0).sum(), (-rates).clip(min=0).sum()])
    return np.array(totals)
