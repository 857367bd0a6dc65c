"""The flow network's matrices: (w∇p, ∇q) on the fluid and (κ∇p, ∇q) on the rock, for linear p.

p is continuous, except between cells of very different permeability. Two cells of sand that meet in a
corner exchange no water, but one shared node would join them. So there p may jump, at the price of the
flow that the jump drives through the tighter cell.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Indices, Mask, Sparse
from ...solvers.pencils.components import linked_sets
from .channels import Channels
from .discretisation import Discretisation, as_scalars
from .regions import Region
from .simplex_geometry import means, scatter

# Neighbours whose permeabilities differ by more than this factor do not share their nodes.
JUMP = 10.0
# The fewest steps on fractures with cells 7 to 200 times as long as their aperture; 0.1 to 0.3 do alike.
GIVE = 0.2


class NetworkForms(NamedTuple):
    fluid: Sparse
    porous: Sparse
    interpolation: Sparse  # from the nodes to the three pressures
    in_fluid: Indices  # the node at each vertex of the fluid
    in_rock: Indices  # and at each corner of each porous cell


def network_forms(given: Discretisation, channels: Channels) -> NetworkForms:
    fluid, rock = given.fluid, given.rock
    ends, conductances, is_joined = _contacts(fluid, rock, given.scalar_permeability)
    corners = rock.mesh.t.size
    nodes = linked_sets(ends[0, is_joined], ends[1, is_joined], corners + len(fluid.vertices))
    count = int(nodes.max()) + 1
    in_rock, in_fluid = nodes[:corners].reshape(-1, len(rock.mesh.t)), nodes[corners:]
    on_interface = in_fluid[fluid.mesh.facets.T[fluid.interface]]

    one, other = (means(nodes[end[~is_joined], None], count) for end in ends)
    jumps = (one - other).T @ sp.diags_array(conductances[~is_joined]) @ (one - other)
    along = _conductances(fluid, given.fluid_openings, channels.conductivity, in_fluid[fluid.mesh.t.T], count)
    through = _conductances(rock, given.rock_openings, given.permeability, in_rock, count)
    at_stokes_pressures = in_fluid[:, None] if given.has_linear_pressure else in_fluid[fluid.mesh.t.T]
    return NetworkForms(
        sp.csr_array(along + _wall_give(fluid, channels.gaps, on_interface, count)),
        sp.csr_array(through + jumps),
        sp.vstack([means(part, count) for part in (at_stokes_pressures, in_rock, on_interface)], "csr"),
        in_fluid,
        in_rock,
    )


def _contacts(fluid: Region, rock: Region, permeability: Array) -> tuple[Indices, Array, Mask]:
    """Pairs that face each other across a facet, the conductance between them, and whether they are one node.

    The corners of the porous cells are numbered first, and then the vertices of the fluid.
    """
    (first, second), dim = rock.mesh.f2t, rock.mesh.dim()
    inner = np.flatnonzero(second >= 0)
    is_smooth = abs(np.log(permeability[first[inner]] / permeability[second[inner]])) <= np.log(JUMP)
    in_series = np.zeros(len(inner))
    in_series[~is_smooth] = 1 / sum(1 / _ties(rock, inner[~is_smooth], permeability, side) for side in (0, 1))

    wet = fluid.mesh.facets.T[fluid.interface]
    wet = np.take_along_axis(wet, np.argsort(fluid.vertices[wet], axis=1), axis=1)  # in the rock's order
    # Where two bodies of fluid meet in a point, the rock must not join them again.
    is_single = np.bincount(fluid.vertices)[fluid.vertices[wet]] == 1
    ends = [
        np.append(rock.corners_at(inner, 0), rock.corners_at(rock.interface)),
        np.append(rock.corners_at(inner, 1), rock.mesh.t.size + wet),
    ]
    conductances = np.repeat(np.append(in_series, _ties(rock, rock.interface, permeability, 0)), dim)
    return np.array(ends), conductances, np.append(np.repeat(is_smooth, dim), is_single)


def _conductances(
    region: Region, openings: Indices, conductivity: Array, nodes: Indices, count: int
) -> Sparse:
    """Each opening is tied to the pressure 0 through the cell behind it.

    Fixing its nodes would also fix the other region's pressure wherever that touches them.
    """
    matrix = region.stiffness(conductivity, nodes, count)
    ties = np.repeat(_ties(region, openings, as_scalars(conductivity), 0), region.mesh.dim())
    tied = nodes.ravel()[region.corners_at(openings)].ravel()
    return sp.csr_array(matrix + sp.diags_array(np.bincount(tied, ties, count), dtype=float))


def _wall_give(fluid: Region, gaps: Array, nodes: Indices, count: int) -> Sparse:
    """What a pressure that varies within the interface's facets costs, where these are longer than the gap.

    The multiplier holds only each facet's mean normal velocity. The rest of p pushes on vertex v with the
    force ∫(p - mean) φ_v, against a stiffness of about area / gap.
    """
    areas, dim = fluid.sizes_of(fluid.interface), fluid.mesh.dim()
    is_long = areas ** (1 / (dim - 1)) > gaps
    moments = (areas * is_long)[:, None, None] * (np.eye(dim) - 1 / dim) / (dim * (dim + 1))
    forces = scatter(moments, nodes[:, :, None], nodes[:, None], (count, count))
    stiffness = np.bincount(nodes.ravel(), np.repeat(areas / gaps, dim), count)
    return forces.T @ sp.diags_array(GIVE / np.where(stiffness > 0, stiffness, np.inf)) @ forces


def _ties(region: Region, facets: Indices, conductivity: Array, side: int) -> Array:
    """The conductance from each facet to half the height of its cell, shared among the facet's corners."""
    areas, heights = region.sizes_of(facets), region.heights_over(facets, side)
    return conductivity[region.mesh.f2t[side, facets]] * areas / (heights / 2) / region.mesh.dim()
