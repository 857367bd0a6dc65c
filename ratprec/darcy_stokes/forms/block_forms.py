"""The preconditioner's blocks for our own discretisation, and their solvers."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ratprec.problems.darcy_stokes.discretisation.layout import FLUX, POROUS_CELLS
from ratprec.problems.darcy_stokes.discretisation.permeability import as_scalars
from ratprec.problems.darcy_stokes.discretisation.stokes import StokesFlow
from ratprec.problems.darcy_stokes.discretisation.system import System

from ..._threads import together
from ..._types import Map, Sparse
from ..block_solvers import THREADED_SIZE, BlockSolvers
from ..blocks import Blocks
from ..flow_network import CompiledNetwork, Network
from ..hiptmair_xu import hiptmair_xu
from ..slip_multigrid import SlipMultigrid
from .channels import Channels
from .network_forms import network_forms
from .subspaces import AuxiliarySpaces, VelocityNodes

# ℓ spans at most so many changes of κ by the factor e; measured on log-normal fields of deviation 2 and 4.
E_FOLDINGS = 9


def blocks_of(system: System, channels: Channels) -> Blocks:
    """The paper's blocks, with the local width H of the fluid and the local permeability κ.

    A thin sheet of fluid between two porous walls bends at almost no viscous cost, so the Stokes block
    gains (u·n)²/H on the interface, and the interface operator 1/H². With the mass √κ and the stiffness
    κ^(3/2), that operator's symbol is κξ², and the one rational function gives 1/ξ + K κ ξ for every κ.
    """
    geometry, stokes, darcy = system.geometry, system.stokes, system.darcy
    areas = geometry.stokes.sizes_of(geometry.stokes.interface)
    length = _darcy_length(system, areas.sum())
    bending = stokes.trace.T @ sp.diags_array(1 / (channels.gaps * areas)) @ stokes.trace

    in_cells = as_scalars(system.permeability.in_cells)
    storage = in_cells * darcy.pressure_mass.diagonal()
    div_div = darcy.divergence.T @ sp.diags_array(1 / storage) @ darcy.divergence

    behind = in_cells[geometry.darcy.cells_behind(geometry.darcy.interface)]
    longest_waves = sp.diags_array(behind**1.5 * areas * (geometry.length**-2 + channels.gaps**-2))
    return Blocks(
        sp.csr_array(stokes.energy + sp.csr_array(bending + _holding_mass(stokes, geometry.length))),
        stokes.slip,
        sp.csr_array(darcy.energy + length**2 * div_div),
        (stokes.pressure_mass, sp.diags_array(storage).tocsr()),
        sp.csr_array(geometry.interface_laplacian(behind**1.5) + longest_waves),
        sp.diags_array(np.sqrt(behind) * areas).tocsr(),
        length,
        system.alpha,
    )


def build_solvers(system: System, solver: str) -> BlockSolvers:
    channels = Channels.of(system)
    network = Network(*network_forms(system, channels)[:3])
    blocks = replace(blocks_of(system, channels), network=network)
    if solver == "direct":
        return BlockSolvers(blocks)

    def for_stokes() -> SlipMultigrid:
        return SlipMultigrid(VelocityNodes.of(system), blocks.viscous, blocks.slip)

    def for_darcy() -> Map:
        return hiptmair_xu(blocks.h_div, system.darcy.energy, AuxiliarySpaces.of(system, blocks.length))

    def for_network() -> CompiledNetwork:
        return CompiledNetwork(network)

    is_large = sum(system.sizes) >= THREADED_SIZE
    return BlockSolvers(blocks, *together([for_stokes, for_darcy, for_network], is_large))


def _darcy_length(system: System, interface_area: float) -> float:
    """The domain's length, or less where cavities or lenses lie close together.

    Each of these allows a radial flow, which Hiptmair–Xu finds only if ℓ is no longer than their spacing.
    But with an ℓ far below the rock's thickness, the interface block would underrate the rock.
    """
    geometry, rock, layout = system.geometry, system.geometry.darcy, system.layout
    volume = layout.ranks.sum(layout.own(rock.volumes, POROUS_CELLS).sum())
    share = geometry.length / system.bodies.fluids ** (1 / geometry.mesh.dim)
    for_cavities = max(share, 0.6 * volume / interface_area)

    # The total variation of log κ, over the volume, is one over the distance in which κ changes by e.
    logs, facets = np.log(as_scalars(system.permeability.in_cells)), layout.own(system.darcy.free, FLUX)
    inner = facets[rock.mesh.f2t[1, facets] >= 0]
    jumps = abs(logs[rock.mesh.f2t[0, inner]] - logs[rock.mesh.f2t[1, inner]]).clip(max=np.log(100))
    variation = layout.ranks.sum(jumps[jumps > 0] @ rock.sizes_of(inner[jumps > 0]))
    for_lenses = max(geometry.length / 4, E_FOLDINGS * volume / variation) if variation else np.inf
    return float(min(geometry.length, for_cavities, for_lenses))


def _holding_mass(stokes: StokesFlow, length: float) -> Sparse:
    """A small mass term in the bodies of fluid that no wall holds, which could move rigidly."""
    count = stokes.mesh.nvertices
    on_walls = np.delete(np.arange(count), stokes.free_nodes[stokes.free_nodes < count])
    loose = ~np.isin(stokes.bodies, stokes.bodies[on_walls])
    volumes = np.zeros((stokes.space.size, stokes.dim))
    volumes[:count] = (stokes.pressure_mass @ loose)[:, None]
    return stokes.eliminate(sp.diags_array(volumes.ravel() / length**2), square=True)[0]
