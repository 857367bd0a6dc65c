"""The blocks of a discretisation, and their solvers, on several ranks."""

from functools import partial

import scipy.sparse as sp

from ..._types import Sparse
from ..._warnings import warn
from ...darcy_stokes.forms.block_forms import blocks_of
from ...darcy_stokes.forms.channels import Channels
from ...darcy_stokes.forms.discretisation import Discretisation
from ...darcy_stokes.forms.network_forms import network_forms
from ...darcy_stokes.forms.velocity_levels import VelocityLevels
from ..parallel.collective import Cleanup
from ..parallel.distributed_graph import DistributedGraph
from ..parallel.ghost_rows import numbered
from ..parallel.mats import OnArrays, distribute, from_rows
from ..parallel.numbering import Numbering
from .darcy_block import HiptmairXu, Hypre, is_hypre_wanted
from .distributed_network import DistributedNetwork
from .distributed_torsion import solve_torsion
from .distribution import Distribution
from .fieldsplit import DistributedBlocks, chosen_stokes_block, velocity_type
from .stokes_block import Multigrid, StokesBlock


def distributed_blocks(
    given: Discretisation, distribution: Distribution, solver: str, cleanup: Cleanup, prefix: str = ""
) -> DistributedBlocks:
    fields = distribution.fields
    channels = Channels.of(given, partial(solve_torsion, distribution.fluid_vertices))
    network, blocks = _network(given, channels, distribution, cleanup), blocks_of(given, channels)
    matrices = blocks.h_div, *blocks.pressure_masses, blocks.interface_operator, blocks.interface_mass
    h_div, stokes_mass, darcy_mass, operator, mass = (
        cleanup.keep(distribute(matrix, fields[field]))
        for matrix, field in zip(matrices, (1, 2, 3, 4, 4), strict=True)
    )
    momentum, length = [blocks.viscous, blocks.slip], blocks.length
    del blocks, matrices  # memory peaks in what follows

    stokes: StokesBlock
    for_fluxes: Hypre | HiptmairXu | None = None
    if solver == "direct":
        with Cleanup() as scratch:
            A, T = (distribute(matrix, fields[0]) for matrix in momentum)
            stokes, frames = chosen_stokes_block(cleanup.keep(A), scratch.keep(T), cleanup, prefix), None
    else:
        if velocity_type(prefix) == "gamg":
            warn(
                "with solver='amg', the velocity block keeps its own levels, which follow the interface, and "
                f"does not use -{prefix}fieldsplit_velocity_pc_type gamg; to have GAMG, pass solver='direct'"
            )
        stokes, frames = _multigrid(given, momentum, distribution, cleanup)
        if is_hypre_wanted(prefix) and given.dim == 2:
            for_fluxes = Hypre(given, distribution, cleanup)
        else:
            for_fluxes = HiptmairXu(given, h_div, length, distribution, cleanup)
    masses = stokes_mass, darcy_mass
    return DistributedBlocks(
        stokes, h_div, masses, operator, mass, length, given.alpha, for_fluxes, network, frames=frames
    )


def _network(
    given: Discretisation, channels: Channels, distribution: Distribution, cleanup: Cleanup
) -> DistributedNetwork:
    forms = network_forms(given, channels)
    nodes = distribution.network_nodes(given, forms)
    interpolation = distribute(forms.interpolation, Numbering.concatenated(distribution.fields[2:]), nodes)
    fluid, porous = (numbered(phase[nodes.is_own], nodes) for phase in (forms.fluid, forms.porous))
    return DistributedNetwork(fluid, porous, cleanup.keep(interpolation), cleanup)


def _multigrid(
    given: Discretisation, momentum: list[Sparse], distribution: Distribution, cleanup: Cleanup
) -> tuple[Multigrid, OnArrays]:
    """It takes the viscous and the slip matrix out of the list, so that each is freed once it is copied."""
    levels, velocities, interpolations = VelocityLevels(given), distribution.fields[0], []
    for P, graph, kept, allowed, allowed_if_kept in levels.transfers(
        DistributedGraph(distribution.free_nodes)
    ):
        fine, coarse = graph.nodes.components(allowed), graph.nodes.subset(kept).components(allowed_if_kept)
        interpolations.append(cleanup.keep(distribute(P, fine, coarse)))
    frames = sp.csr_array(levels.frames)
    with Cleanup() as scratch:
        own = sp.csr_array(frames[:, velocities.is_own].T)
        A, T = (from_rows(own @ momentum.pop(0) @ frames, velocities, velocities) for _ in range(2))
        multigrid = Multigrid(cleanup.keep(A), scratch.keep(T), cleanup, interpolations)
    return multigrid, OnArrays(cleanup.keep(distribute(frames, velocities)), cleanup)
