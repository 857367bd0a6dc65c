"""The Hiptmair–Xu preconditioner for (u, v) + ℓ² (div u, div v) on Raviart–Thomas elements.

A flux is a rough part, which smoothing handles, plus a nodal vector field, plus a curl. In 3D the
curl's potential splits once more, into a rough part and a nodal field. Nodal fields that see the
same scalar Laplacian share one hierarchy, and go through its cycle together.
"""

import numpy as np
import scipy.sparse as sp

from .._types import Array, Map, Sparse
from ..solvers.krylov.chebyshev_iteration import Chebyshev, estimate_bounds
from ..solvers.multigrid.coarsening import Coarsener
from ..solvers.pencils.matrices import with_int32
from ..solvers.spectrum.ritz_values import Dot
from .forms.auxiliary_spaces import AuxiliarySpaces, NodalFields

# MINRES suffers more from one inexact block than these steps cost.
CHEBYSHEV_STEPS = 3
# One cycle has a condition number of 3 to 6 in uniform rock, and 15 to 30 in log-normal fields or with
# lenses. There, two more steps keep MINRES as flat in the mesh size as it is with an exact block.
ROUGH_CONDITION, ROUGH_STEPS = 10, 5


def hiptmair_xu(matrix: Sparse, flux_mass: Sparse, spaces: AuxiliarySpaces) -> Map:
    matrix = with_int32(sp.csr_array(matrix))
    corrections: list[Map] = [_NodalCorrection(fields) for fields in spaces.nodal]
    if spaces.edge_curl is not None and spaces.edge_curl.shape[1]:
        corrections.append(_EdgeCorrection(spaces.edge_curl, flux_mass))
    return accelerated(matrix, _Cycle(matrix, corrections))


def accelerated(matrix: Sparse, cycle: Map, dot: Dot = np.dot) -> Map:
    """An odd number of Chebyshev steps, which is positive definite whatever the bounds."""
    lower, upper = estimate_bounds(matrix, cycle, dot=dot)
    steps = ROUGH_STEPS if upper > ROUGH_CONDITION * lower else CHEBYSHEV_STEPS
    return Chebyshev(matrix, cycle, (lower, upper), steps)


class _Cycle:
    def __init__(self, matrix: Sparse, corrections: list[Map]) -> None:
        from ..solvers.multigrid.triangle_hierarchy import GaussSeidel  # imports numba

        self._smoother, self._corrections = GaussSeidel(matrix), corrections

    def __call__(self, load: Array) -> Array:
        x, residual = self._smoother.forward(load)
        for correction in self._corrections:
            x += correction(residual)
        self._smoother.backward(load, x)
        return x


class _NodalCorrection:
    def __init__(self, fields: NodalFields) -> None:
        from ..solvers.multigrid import lanes  # imports numba
        from ..solvers.multigrid.triangle_hierarchy import SingleHierarchy, galerkin_levels

        laplacian, width = fields.laplacian, lanes.WIDTH if len(fields.transfers) > 1 else 1
        levels = galerkin_levels(laplacian, sp.csr_array(laplacian.shape), Coarsener(laplacian))
        self._cycle = SingleHierarchy(levels).cycle()
        self._shape = (-1, width) if width > 1 else (-1,)
        self._transfer = fields.interleaved(width)

    def __call__(self, residual: Array) -> Array:
        return self._transfer @ self._cycle((self._transfer.T @ residual).reshape(self._shape)).ravel()


class _EdgeCorrection:
    def __init__(self, curl: Sparse, flux_mass: Sparse) -> None:
        from ..solvers.multigrid.triangle_hierarchy import GaussSeidel

        self._curl = with_int32(sp.csr_array(curl))
        self._smoother = GaussSeidel(with_int32(curl.T.tocsr() @ flux_mass @ curl))

    def __call__(self, residual: Array) -> Array:
        return self._curl @ self._smoother.both_ways(self._curl.T @ residual)
