"""`DarcyStokesPC` for our own discretisation."""

import numpy as np
import scipy.sparse as sp

from ratprec._types import Sparse
from ratprec.petsc._bindings import PETSc

from ..discretisation.subspaces import VelocityNodes
from ..discretisation.system import System
from ..preconditioner.blocks import Blocks
from ..preconditioner.slip_multigrid import SlipCoarsening
from ..solving.blocks_of_system import blocks_of
from .darcy_block import Hypre, TwoLevels, has_hypre
from .fieldsplit import DistributedBlocks, chosen_stokes_block
from .matrices import Holdings, Numbering, OnArrays, distribute, from_rows
from .network import DistributedNetwork
from .partition import Partition
from .stokes_block import Multigrid, StokesBlock


def distributed_blocks(
    system: System, partition: Partition, solver: str, held: Holdings
) -> tuple[DistributedBlocks, OnArrays | None]:
    """The blocks; and, if their velocities are in local frames, the matrix from those to the system's."""
    blocks, fields = blocks_of(system), partition.fields(system)
    network, length = _network(blocks, fields, held), blocks.length
    matrices = blocks.h_div, *blocks.pressure_masses, blocks.interface_operator, blocks.interface_mass
    h_div, stokes_mass, darcy_mass, operator, mass = (
        held.keep(distribute(matrix, fields[field]))
        for matrix, field in zip(matrices, (1, 2, 3, 4, 4), strict=True)
    )
    viscous, slip = blocks.viscous, blocks.slip
    del blocks, matrices  # memory peaks in what follows

    stokes: StokesBlock
    for_fluxes: Hypre | TwoLevels | None = None
    if solver == "direct":
        with Holdings() as scratch:
            A, T = (scratch.keep(distribute(matrix, fields[0])) for matrix in (viscous, slip))
            stokes, frames = chosen_stokes_block(A, T, held, ""), None
    else:
        stokes, frames = _multigrid(system, viscous, slip, fields[0], held)
        if has_hypre() and system.stokes.dim == 2:
            for_fluxes = Hypre(system, fields[1], partition.darcy_vertices, held)
        else:
            for_fluxes = TwoLevels(system, length, fields[1], held)
    masses = stokes_mass, darcy_mass
    distributed = DistributedBlocks(
        stokes, h_div, masses, operator, mass, length, system.alpha, for_fluxes, network
    )
    return distributed, frames


def _network(blocks: Blocks, fields: list[Numbering], held: Holdings) -> DistributedNetwork | None:
    if (network := blocks.network) is None:
        return None
    pressures = Numbering(np.concatenate([field.owners for field in fields[2:]]), fields[0].comm)
    nodes = pressures.of_columns(network.interpolation)
    with Holdings() as scratch:
        fluid, porous = (scratch.keep(distribute(phase, nodes)) for phase in (network.fluid, network.porous))
        interpolation = held.keep(distribute(network.interpolation, pressures, nodes))
        return DistributedNetwork(fluid, porous, interpolation, held)


def _multigrid(
    system: System, viscous: Sparse, slip: Sparse, velocities: Numbering, held: Holdings
) -> tuple[Multigrid, OnArrays]:
    frames, interpolations = _transfers(system, velocities, held)
    with Holdings() as scratch:
        own = sp.csr_array(frames[:, velocities.own].T)
        A, T = (scratch.keep(from_rows(own @ m @ frames, velocities, velocities)) for m in (viscous, slip))
        multigrid = Multigrid(A, T, held, interpolations)
    return multigrid, OnArrays(held.keep(distribute(frames, velocities)), held)


def _transfers(system: System, velocities: Numbering, held: Holdings) -> tuple[Sparse, list[PETSc.Mat]]:
    """The coarsening follows the vertices' graph alone. Given the matrices, it would turn all their rows."""
    nodes, nothing = VelocityNodes.of(system.stokes), sp.csr_array((system.sizes[0],) * 2)
    coarsening = SlipCoarsening.of(nodes, nothing, nothing)
    interpolations, fine = [], velocities
    for P in coarsening.prolongations:
        coarse = fine.of_columns(P)
        interpolations.append(held.keep(distribute(P, fine, coarse)))
        fine = coarse
    return sp.csr_array(coarsening.frames), interpolations
