"""`DarcyStokesPC` for our own discretisation."""

from functools import partial

import scipy.sparse as sp

from ratprec._types import Sparse
from ratprec.darcy_stokes.forms.block_forms import blocks_of
from ratprec.darcy_stokes.forms.channels import Channels
from ratprec.darcy_stokes.forms.network_forms import network_forms
from ratprec.darcy_stokes.forms.subspaces import VelocityNodes
from ratprec.darcy_stokes.slip_multigrid import local_frames, velocity_transfers
from ratprec.petsc.darcy_stokes.darcy_block import HiptmairXu, Hypre, is_hypre_wanted
from ratprec.petsc.darcy_stokes.distributed_network import DistributedNetwork
from ratprec.petsc.darcy_stokes.distributed_torsion import solve_torsion
from ratprec.petsc.darcy_stokes.fieldsplit import DistributedBlocks, chosen_stokes_block
from ratprec.petsc.darcy_stokes.stokes_block import Multigrid, StokesBlock
from ratprec.petsc.parallel.collective import Cleanup
from ratprec.petsc.parallel.distributed_graph import DistributedGraph
from ratprec.petsc.parallel.ghost_rows import numbered
from ratprec.petsc.parallel.mats import OnArrays, distribute, from_rows
from ratprec.petsc.parallel.numbering import Numbering

from ..discretisation.system import System
from .distributed_partition import DistributedPartition


def distributed_blocks(
    system: System, partition: DistributedPartition, solver: str, cleanup: Cleanup
) -> tuple[DistributedBlocks, OnArrays | None]:
    """The blocks; and, if their velocities are in local frames, the matrix from those to the system's."""
    fields = partition.fields
    channels = Channels.of(system, partial(solve_torsion, fields[2]))
    network, blocks = _network(system, channels, partition, cleanup), blocks_of(system, channels)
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
            stokes, frames = chosen_stokes_block(cleanup.keep(A), scratch.keep(T), cleanup, ""), None
    else:
        stokes, frames = _multigrid(system, momentum, partition, cleanup)
        if is_hypre_wanted() and system.stokes.dim == 2:
            for_fluxes = Hypre(system, partition, cleanup)
        else:
            for_fluxes = HiptmairXu(system, h_div, length, partition, cleanup)
    masses = stokes_mass, darcy_mass
    distributed = DistributedBlocks(
        stokes, h_div, masses, operator, mass, length, system.alpha, for_fluxes, network
    )
    return distributed, frames


def _network(
    system: System, channels: Channels, partition: DistributedPartition, cleanup: Cleanup
) -> DistributedNetwork:
    forms = network_forms(system, channels)
    nodes = partition.network_nodes(system.geometry, forms)
    interpolation = distribute(forms.interpolation, Numbering.concatenated(partition.fields[2:]), nodes)
    fluid, porous = (numbered(phase[nodes.is_own], nodes) for phase in (forms.fluid, forms.porous))
    return DistributedNetwork(fluid, porous, cleanup.keep(interpolation), cleanup)


def _multigrid(
    system: System, momentum: list[Sparse], partition: DistributedPartition, cleanup: Cleanup
) -> tuple[Multigrid, OnArrays]:
    """It takes the viscous and the slip matrix out of the list, so that each is freed once it is copied."""
    nodes, velocities, interpolations = VelocityNodes.of(system), partition.fields[0], []
    for P, graph, allowed, kept in velocity_transfers(nodes, DistributedGraph(partition.free_nodes)):
        fine, coarse = graph.nodes.components(allowed), graph.nodes.subset(kept).components(allowed[kept])
        interpolations.append(cleanup.keep(distribute(P, fine, coarse)))
    frames = sp.csr_array(local_frames(nodes))
    with Cleanup() as scratch:
        own = sp.csr_array(frames[:, velocities.is_own].T)
        A, T = (from_rows(own @ momentum.pop(0) @ frames, velocities, velocities) for _ in range(2))
        multigrid = Multigrid(cleanup.keep(A), scratch.keep(T), cleanup, interpolations)
    return multigrid, OnArrays(cleanup.keep(distribute(frames, velocities)), cleanup)
