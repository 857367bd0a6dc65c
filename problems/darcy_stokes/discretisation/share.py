"""Which part of the problem this process discretises."""

from contextlib import AbstractContextManager, nullcontext

from ratprec._types import Array

from .darcy import DarcyFlow
from .layout import Layout
from .model import Model
from .stokes import StokesFlow


class Share:
    """All of it. `distributed.partition` gives each rank a patch."""

    def restricted(self, model: Model) -> Model:
        return model

    def failing_together(self) -> AbstractContextManager[None]:
        """Inside this, an error on one process is raised on all."""
        return nullcontext()

    def max(self, values: Array) -> Array:
        return values

    def layout(self, stokes: StokesFlow, darcy: DarcyFlow) -> Layout:
        return Layout(held_sizes(stokes, darcy))


def held_sizes(stokes: StokesFlow, darcy: DarcyFlow) -> tuple[int, ...]:
    """Of the five fields."""
    matrices = stokes.energy, darcy.energy, stokes.divergence, darcy.divergence, stokes.trace
    return tuple(int(matrix.shape[0]) for matrix in matrices)
