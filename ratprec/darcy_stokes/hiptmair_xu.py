"""The Hiptmair–Xu preconditioner for (u, v) + ℓ² (div u, div v) on Raviart–Thomas elements.

A flux is a rough part, which smoothing handles, plus a nodal vector field, plus a curl. In 3D the curl's
potential splits once more, into a rough part and a nodal field. So it is a V-cycle of two levels, whose
coarse one is these auxiliary spaces side by side. Nodal fields that see the same scalar Laplacian share
one hierarchy.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._types import Array, Interval, Map, Sparse
from ..solvers.krylov.chebyshev_iteration import Chebyshev, estimate_bounds
from ..solvers.krylov.vectors import WIDTH, Vectors
from ..solvers.multigrid.coarsening import Coarsener
from ..solvers.multigrid.cycle import CycleLevel, v_cycle
from ..solvers.multigrid.graph import coarsened_by, galerkin_levels
from ..solvers.pencils.matrices import with_int32
from ..solvers.spectrum.ritz_values import Dot
from .forms.auxiliary_spaces import AuxiliarySpaces

# MINRES suffers more from one inexact block than these steps cost.
CHEBYSHEV_STEPS = 3
# One cycle has a condition number of 3 to 6 in uniform rock, 15 to 60 in log-normal fields or with lenses,
# and hundreds on stretched cells. There, more steps keep MINRES as flat as it is with an exact block.
ROUGH_CONDITION, ROUGH_STEPS, MOST_CHEBYSHEV_STEPS = 10, 5, 15
# Lanczos steps, which find the lower end of such a spectrum.
THOROUGH_ESTIMATE = 32
# Single precision still resolves a Laplacian's mass term if the diagonal is no more than this times as large.
ROUNDABLE = 1e6


def two_level_cycle(fluxes: CycleLevel, spaces: Sequence[tuple[int, Map]], corrections: Array) -> Map:
    """``spaces`` has the rows and the solver of each auxiliary space, and ``corrections`` room for all."""

    def solve_auxiliary(loads: Array) -> Array:
        start = 0
        for rows, solve in spaces:
            corrections[start : start + rows] = solve(loads[start : start + rows])
            start += rows
        return corrections

    return partial(v_cycle, [fluxes], solve_auxiliary)


def chebyshev_plan(matrix: Sparse, cycle: Map, dot: Dot = np.dot) -> tuple[Interval, int]:
    """The bounds of the cycle's spectrum, and an odd number of steps, which is definite whatever they are."""
    lower, upper = estimate_bounds(matrix, cycle, dot=dot)
    if upper <= ROUGH_CONDITION * lower:
        return (lower, upper), CHEBYSHEV_STEPS
    lower, upper = estimate_bounds(matrix, cycle, THOROUGH_ESTIMATE, dot)
    # So many steps leave a condition number of coth²(0.7), which is below 3.
    steps = min(0.7 * np.sqrt(upper / lower), MOST_CHEBYSHEV_STEPS)
    return (max(lower, upper * (0.7 / steps) ** 2), upper), max(2 * int(steps / 2) + 1, ROUGH_STEPS)


class HiptmairXu:
    """On one process, in compiled kernels. With one system, its nodal fields take the lanes."""

    def __init__(self, matrix: Sparse, flux_mass: Sparse, spaces: AuxiliarySpaces) -> None:
        from ..solvers.multigrid.compiled_vectors import CompiledVectors  # imports numba
        from ..solvers.multigrid.triangle_hierarchy import GaussSeidel, TriangleHierarchy

        self._matrix = with_int32(sp.csr_array(matrix))
        self._smoother = GaussSeidel(self._matrix)
        self._is_rough = all(
            (ROUNDABLE * f.laplacian.sum(axis=1) > f.laplacian.diagonal()).all() for f in spaces.nodal
        )
        precision = np.float32 if self._is_rough else np.float64
        self._nodal, stacked, interleaved = [], [], []
        for fields in spaces.nodal:
            laplacian = fields.laplacian
            levels = galerkin_levels(
                [laplacian, sp.csr_array(laplacian.shape)], coarsened_by(Coarsener(laplacian))
            )
            hierarchy = TriangleHierarchy(levels, precision)
            self._nodal.append((hierarchy, laplacian.shape[0], len(fields.transfers)))
            stacked.append(sp.hstack(fields.transfers) / np.sqrt(hierarchy.scale))
            interleaved.append(fields.interleaved(WIDTH) / np.sqrt(hierarchy.scale))
        self._on_edges, edges = None, [sp.csr_array((matrix.shape[0], 0))]
        if (curl := spaces.edge_curl) is not None and curl.shape[1]:
            energy = sp.csr_array(curl.T.tocsr() @ flux_mass @ curl)
            scale = energy.diagonal().max()
            self._on_edges, edges = GaussSeidel(energy, None, precision, scale), [curl / np.sqrt(scale)]
        self._for_many, self._for_one = (
            _both_ways(sp.hstack(parts + edges)) for parts in (stacked, interleaved)
        )
        self._plan = chebyshev_plan(self._matrix, self._cycle(CompiledVectors()))

    def at(self, vectors: Vectors) -> Map:
        return Chebyshev(self._matrix, self._cycle(vectors), *self._plan, vectors)

    def _cycle(self, vectors: Vectors) -> Map:
        from ..solvers.multigrid.compiled_vectors import CompiledVectors
        from ..solvers.multigrid.triangle_hierarchy import ThereAndBack

        spaces: list[tuple[int, Map]] = []
        for hierarchy, nodes, fields in self._nodal:
            if vectors.width == 1:
                spaces.append((WIDTH * nodes, partial(_in_lanes, hierarchy.cycle(CompiledVectors(WIDTH)))))
            else:
                spaces += [(nodes, hierarchy.cycle(vectors))] * fields
        if self._on_edges is not None:
            spaces.append((self._on_edges.size, self._on_edges.solver(vectors, self._is_rough)))
        P, R = self._for_one if vectors.width == 1 else self._for_many
        loads, corrections = (vectors.empty(P.shape[1], self._is_rough) for _ in range(2))
        return two_level_cycle(ThereAndBack(self._smoother, P, R, vectors, loads), spaces, corrections)


def _in_lanes(cycle: Map, fields: Array) -> Array:
    return cycle(fields.reshape(-1, WIDTH)).ravel()


def _both_ways(transfer: Sparse) -> tuple[Sparse, Sparse]:
    transfer = sp.csr_array(transfer)
    transfer.eliminate_zeros()
    return with_int32(transfer), with_int32(transfer.T.tocsr())
