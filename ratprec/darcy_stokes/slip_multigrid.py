"""Multigrid for A + βT on quadratic velocities, with one coarsening for every β."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Map, Sparse
from ..solvers.multigrid.graph import Graph
from .forms.velocity_levels import VelocityLevels


class SlipMultigrid:
    def __init__(self, velocity: VelocityLevels, viscous: Sparse, slip: Sparse) -> None:
        from ..solvers.multigrid.triangle_hierarchy import SingleHierarchy, galerkin_levels

        frames = self._frames = velocity.frames
        transpose, transfers = frames.T.tocsr(), velocity.transfers(Graph(velocity.node_count))
        prolongations = [transfer.prolongation for transfer in transfers]
        levels = galerkin_levels(transpose @ viscous @ frames, transpose @ slip @ frames, prolongations)
        self._hierarchy = SingleHierarchy(levels, np.float32)

    def __call__(self, beta: float) -> Map:
        return _InFrames(self._frames, self._hierarchy.cycle(beta))


@dataclass(frozen=True, eq=False)
class _InFrames:
    frames: Sparse
    cycle: Map

    def __call__(self, load: Array) -> Array:
        return self.frames @ self.cycle(self.frames.T @ load)
