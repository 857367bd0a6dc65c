"""Which part of the problem this process discretises."""

from ratprec._communicator import ONE_PROCESS, Communicator

from ..model.description import Model
from .darcy import DarcyFlow
from .free_flow.stokes import StokesFlow
from .layout import Layout


class Partition:
    """All of it. `DistributedPartition` gives each rank a patch."""

    ranks: Communicator = ONE_PROCESS

    def restricted(self, model: Model) -> Model:
        return model

    def layout(self, stokes: StokesFlow, darcy: DarcyFlow) -> Layout:
        return Layout(local_sizes(stokes, darcy))


def local_sizes(stokes: StokesFlow, darcy: DarcyFlow) -> tuple[int, ...]:
    """Of the five fields."""
    matrices = stokes.energy, darcy.energy, stokes.divergence, darcy.divergence, stokes.trace
    return tuple(int(matrix.shape[0]) for matrix in matrices)
