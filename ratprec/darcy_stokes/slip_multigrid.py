"""Multigrid for A + βT on the Stokes velocity, with one coarsening for every β."""

import numpy as np
import scipy.sparse as sp

from .._types import Array, Map, Sparse
from ..solvers.krylov.vectors import Vectors
from ..solvers.multigrid.graph import Graph, galerkin_levels
from ..solvers.pencils.matrices import with_int32
from .forms.velocity_levels import VelocityLevels


class SlipMultigrid:
    def __init__(self, velocity: VelocityLevels, viscous: Sparse, slip: Sparse) -> None:
        from ..solvers.multigrid.triangle_hierarchy import TriangleHierarchy  # imports numba

        frames, transpose = velocity.frames, velocity.frames.T.tocsr()
        prolongations = (transfer.prolongation for transfer in velocity.transfers(Graph(velocity.node_count)))
        matrices = [transpose @ matrix @ frames for matrix in (viscous, slip)]
        self._hierarchy = TriangleHierarchy(
            galerkin_levels(matrices, lambda _: next(prolongations, None)), np.float32
        )
        self._frames, self._transpose = (
            with_int32(sp.csr_array(matrix / np.sqrt(self._hierarchy.scale)))
            for matrix in (frames, transpose)
        )

    def at(self, vectors: Vectors, betas: Array) -> Map:
        cycle, size = self._hierarchy.cycle(vectors, betas), self._frames.shape[0]
        in_frames, result = vectors.empty(size, rough=True), vectors.empty(size, rough=True)

        def solve(load: Array) -> Array:
            return vectors.multiply(
                result, self._frames, cycle(vectors.multiply(in_frames, self._transpose, load))
            )

        return solve
