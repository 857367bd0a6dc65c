"""From a discretisation to the solvers of its blocks."""

from dataclasses import replace

import numpy as np

from .._threads import together
from .block_solvers import THREADED_SIZE, BlockSolvers, FixedSolver
from .flow_network import Network, NetworkMultigrid
from .forms.auxiliary_spaces import AuxiliarySpaces
from .forms.block_forms import blocks_of
from .forms.channels import Channels
from .forms.discretisation import Discretisation
from .forms.network_forms import network_forms
from .forms.velocity_levels import VelocityLevels
from .hidden_multipliers import HiddenMultipliers
from .hiptmair_xu import HiptmairXu
from .slip_multigrid import SlipMultigrid

SOLVERS = "auto", "direct", "amg"
# By dimension, the size up to which factorising is faster.
MOST_DIRECT_UNKNOWNS = {2: 100_000, 3: 15_000}
MOST_DIRECT_INTERFACE_UNKNOWNS = 2500
# In the plane the factors of the Darcy block stay small, and cost less than Hiptmair–Xu, up to this size.
MOST_FACTORISED_FLUXES = 1_000_000


def choose_solver(asked: str, dim: int, unknowns: int, slip_diagonal: np.ndarray) -> str:
    if asked != "auto":
        return asked
    has_short_interface = np.count_nonzero(slip_diagonal) <= MOST_DIRECT_INTERFACE_UNKNOWNS
    return "direct" if unknowns <= MOST_DIRECT_UNKNOWNS[dim] and has_short_interface else "amg"


def build_solvers(
    given: Discretisation, solver: str, asked: str, hidden: HiddenMultipliers | None = None
) -> BlockSolvers:
    """``solver`` is what `choose_solver` made of what was ``asked`` for."""
    channels = Channels.of(given)
    network = Network(*network_forms(given, channels)[:3])
    blocks = replace(blocks_of(given, channels), network=network)
    if solver == "direct":
        return BlockSolvers(blocks, hidden=hidden)

    def for_stokes() -> SlipMultigrid:
        return SlipMultigrid(VelocityLevels(given), blocks.viscous, blocks.slip)

    def for_darcy() -> FixedSolver:
        if asked == "auto" and given.dim == 2 and blocks.sizes[1] <= MOST_FACTORISED_FLUXES:
            from ..solvers.multigrid.compiled_factors import CompiledFactors  # imports numba

            return CompiledFactors(blocks.h_div)
        return HiptmairXu(blocks.h_div, given.darcy_mass, AuxiliarySpaces.of(given, blocks.length))

    def for_network() -> NetworkMultigrid:
        return NetworkMultigrid(network, is_compiled=True)

    stokes, darcy, for_pressures = together(
        [for_stokes, for_darcy, for_network], sum(blocks.sizes) >= THREADED_SIZE
    )
    return BlockSolvers(blocks, stokes, darcy, for_pressures, hidden)
