"""The matrices of the five blocks, for a discretisation."""

import numpy as np
import scipy.sparse as sp

from ..._types import Indices, Sparse
from ..blocks import Blocks
from .channels import Channels
from .discretisation import Discretisation
from .facet_laplacian import two_point_stiffness
from .regions import Region

# ℓ spans at most so many changes of κ by the factor e; measured on log-normal fields of deviation 2 and 4.
E_FOLDINGS = 9


def blocks_of(given: Discretisation, channels: Channels) -> Blocks:
    """The paper's blocks, with the local width H of the fluid and the local permeability κ.

    A thin sheet of fluid between two porous walls bends at almost no viscous cost, so the Stokes block
    gains (u·n)²/H on the interface, and the interface operator 1/H². With the mass √κ and the stiffness
    κ^(3/2), that operator's symbol is κξ², and the one rational function gives 1/ξ + K κ ξ for every κ.
    """
    fluid, rock = given.fluid, given.rock
    areas = fluid.sizes_of(fluid.interface)
    length = _darcy_length(given, areas.sum())
    bending = given.trace.T @ sp.diags_array(1 / (channels.gaps * areas)) @ given.trace

    storage = given.scalar_permeability * rock.volumes
    outflows = cell_outflows(rock, given.flux_facets)
    div_div = outflows.T @ sp.diags_array(1 / storage) @ outflows

    behind = given.scalar_permeability[rock.cells_behind(rock.interface)]
    along = two_point_stiffness(fluid.mesh.p.T, fluid.mesh.facets.T[fluid.interface], behind**1.5)
    longest_waves = sp.diags_array(behind**1.5 * areas * (given.length**-2 + channels.gaps**-2))
    return Blocks(
        sp.csr_array(given.viscous + sp.csr_array(bending + _holding_mass(given))),
        given.slip,
        sp.csr_array(given.darcy_mass + length**2 * div_div),
        (given.stokes_pressure_mass, sp.diags_array(storage).tocsr()),
        sp.csr_array(along + longest_waves),
        sp.diags_array(np.sqrt(behind) * areas).tocsr(),
        length,
        given.alpha,
    )


def cell_outflows(rock: Region, facets: Indices) -> Sparse:
    """From the fluxes through some facets, out of their first cells, to what leaves each cell."""
    sides, columns = np.nonzero(rock.mesh.f2t[:, facets] >= 0)
    cells = rock.mesh.f2t[sides, facets[columns]]
    return sp.csr_array((1.0 - 2 * sides, (cells, columns)), (rock.mesh.nelements, len(facets)))


def _darcy_length(given: Discretisation, interface_area: float) -> float:
    """The domain's length, or less where cavities or lenses lie close together.

    Each of these allows a radial flow, which Hiptmair–Xu finds only if ℓ is no longer than their spacing.
    But with an ℓ far below the rock's thickness, the interface block would underrate the rock.
    """
    rock, volume, cavities = given.rock, given.volumes[1], given.fluid.vertex_bodies.max() + 1
    for_cavities = max(given.length / cavities ** (1 / given.dim), 0.6 * volume / interface_area)

    # The total variation of log κ, over the volume, is one over the distance in which κ changes by e.
    logs, (first, second) = np.log(given.scalar_permeability), rock.mesh.f2t
    is_own = np.zeros(len(logs), dtype=bool)
    is_own[given.own_cells[1]] = True
    uneven = np.flatnonzero(is_own[first] & (second >= 0) & (logs[first] != logs[second]))
    jumps = abs(logs[first[uneven]] - logs[second[uneven]]).clip(max=np.log(100))
    variation = given.ranks.sum(jumps @ rock.sizes_of(uneven))
    for_lenses = max(given.length / 4, E_FOLDINGS * volume / variation) if variation else np.inf
    return float(min(given.length, for_cavities, for_lenses))


def _holding_mass(given: Discretisation) -> Sparse:
    """A small mass term in the bodies of fluid that no wall holds, which could move rigidly."""
    fluid, space, bodies = given.fluid, given.velocity, given.fluid.vertex_bodies
    on_walls = np.delete(np.arange(len(bodies)), space.free[space.free < len(bodies)])
    is_loose = ~np.isin(bodies, bodies[on_walls])[fluid.mesh.t[0]]
    carriers = fluid.mesh.t if space.is_conforming else space.nodes.first_facet + fluid.mesh.t2f
    shares = np.tile(is_loose * fluid.volumes / len(carriers), len(carriers))
    volumes = np.bincount(carriers.ravel(), shares, space.free.max() + 1)[space.free]
    return sp.diags_array(np.repeat(volumes, space.is_unknown.sum(axis=1)) / given.length**2)
