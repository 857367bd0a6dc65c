"""The flow network's matrices: (w∇p, ∇q) on the fluid and (κ∇p, ∇q) on the rock, for linear p.

p is continuous, except between cells of very different permeability. Two cells of sand that meet in a
corner exchange no water, but one shared node would join them. So there p may jump, at the price of the
flow that the jump drives through the tighter cell.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ratprec._types import Array, Indices, Sparse

from .channels import Channels
from .flow import Flow
from .geometry import Region
from .permeability import as_scalars
from .system import System
from .taylor_hood import scatter

# Neighbours whose permeabilities differ by more than this factor do not share their nodes.
JUMP = 10.0


def network_matrices(system: System, channels: Channels) -> tuple[Sparse, Sparse, Sparse]:
    """The two forms, and the matrix that takes the nodes to the three pressures."""
    fluid, rock = system.geometry.stokes, system.geometry.darcy
    permeability = as_scalars(system.permeability.in_cells)
    first, second = rock.mesh.f2t
    inner = np.flatnonzero(second >= 0)
    is_jump = abs(np.log(permeability[first[inner]] / permeability[second[inner]])) > np.log(JUMP)

    # Each corner of each porous cell is a node, and so is each vertex of the fluid, until they are joined.
    corners, smooth = rock.mesh.t.size, inner[~is_jump]
    wet = corners + np.searchsorted(fluid.vertices, rock.vertices_of(rock.interface))
    ends = [
        np.concatenate([_corners(rock, smooth, 0), _corners(rock, rock.interface, 0)]).ravel(),
        np.concatenate([_corners(rock, smooth, 1), wet]).ravel(),
    ]
    links = sp.coo_array((np.ones(len(ends[0])), ends), (corners + len(fluid.vertices),) * 2)
    count, nodes = connected_components(links, directed=False)
    in_rock, in_fluid = nodes[:corners].reshape(-1, len(rock.mesh.t)), nodes[corners:]

    jumps = inner[is_jump]
    sides = [in_rock.ravel()[_corners(rock, jumps, side)].reshape(-1, 1) for side in (0, 1)]
    differences = _means(sides[0], count) - _means(sides[1], count)
    in_series = 1 / sum(1 / _ties(rock, jumps, permeability, side) for side in (0, 1))
    across = differences.T @ sp.diags_array(np.repeat(in_series, rock.mesh.dim())) @ differences

    on_interface = in_fluid[fluid.mesh.facets.T[fluid.interface]]
    return (
        _conductances(system.stokes, channels.conductivity, in_fluid[fluid.mesh.t.T], count),
        sp.csr_array(_conductances(system.darcy, system.permeability.in_cells, in_rock, count) + across),
        sp.vstack([_means(part, count) for part in (in_fluid[:, None], in_rock, on_interface)], "csr"),
    )


def linear_stiffness(region: Region, conductivity: Array, nodes: Indices, count: int | None = None) -> Sparse:
    """(conductivity ∇p, ∇q), with a number or a tensor for each cell, and the given node at each corner."""
    slopes = region.slopes
    fluxes = slopes * conductivity[:, None, None] if conductivity.ndim == 1 else slopes @ conductivity
    entries = region.volumes[:, None, None] * np.einsum("cak,cbk->cab", fluxes, slopes)
    return scatter(entries, nodes[:, :, None], nodes[:, None], (count or region.mesh.nvertices,) * 2)


def _conductances(flow: Flow, conductivity: Array, nodes: Indices, count: int) -> Sparse:
    """Each opening is tied to the pressure 0 through the cell behind it.

    Fixing its nodes would also fix the other region's pressure wherever that touches them.
    """
    region, facets = flow.region, flow.open_facets
    matrix = linear_stiffness(region, conductivity, nodes, count)
    ties = np.repeat(_ties(region, facets, as_scalars(conductivity), 0), region.mesh.dim())
    tied = nodes.ravel()[_corners(region, facets, 0)].ravel()
    return sp.csr_array(matrix + sp.diags_array(np.bincount(tied, ties, count), dtype=float))


def _ties(region: Region, facets: Indices, conductivity: Array, side: int) -> Array:
    """The conductance from each facet to half the height of its cell, shared among the facet's corners."""
    cells, areas, dim = region.mesh.f2t[side, facets], region.sizes_of(facets), region.mesh.dim()
    heights = dim * region.volumes[cells] / areas
    return conductivity[cells] * areas / (heights / 2) / dim


def _corners(region: Region, facets: Indices, side: int) -> Indices:
    """Each facet's vertices as corners of its first or second cell, numbered cell by cell."""
    mesh, cells = region.mesh, region.mesh.f2t[side, facets]
    local = np.argmax(mesh.t.T[cells][:, None] == mesh.facets.T[facets][:, :, None], axis=2)
    return len(mesh.t) * cells[:, None] + local


def _means(nodes: Indices, count: int) -> Sparse:
    """One row for each row of nodes."""
    rows = np.arange(len(nodes))[:, None]
    return scatter(np.array(1 / nodes.shape[1]), rows, nodes, (len(nodes), count))
