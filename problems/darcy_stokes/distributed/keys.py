"""Names for unknowns that do not depend on the patch: their places in the whole regions' meshes."""

import numpy as np

from ratprec._types import Indices

from ..discretisation.unknowns import DarcyUnknowns, StokesUnknowns
from .patch import Places


def node_keys(stokes: StokesUnknowns) -> Indices:
    places = Places(stokes.region)
    nodes, start = [places.vertices], places.whole.nvertices
    if stokes.dim == 3:
        nodes.append(start + places.edges)
        start += places.whole.nedges
    return np.concatenate([*nodes, start + places.facets])


def dof_keys(stokes: StokesUnknowns, darcy: DarcyUnknowns) -> tuple[Indices, Indices]:
    """For all degrees of freedom of the two velocities."""
    components = stokes.dim * node_keys(stokes)[:, None] + np.arange(stokes.dim)
    return components.ravel(), Places(darcy.region).facets


def unknown_keys(stokes: StokesUnknowns, darcy: DarcyUnknowns) -> list[Indices]:
    """For the unknowns of each of the five fields."""
    velocities, fluxes = dof_keys(stokes, darcy)
    return [
        velocities[stokes.free[stokes.is_allowed]],
        fluxes[darcy.free],
        Places(stokes.region).vertices,
        Places(darcy.region).cells,
        np.arange(len(stokes.region.interface)),
    ]
