"""How wide the fluid is, and how well it conducts.

Both come from the torsion function: -Δw = 1 in the fluid, w = 0 where the fluid sticks, and no condition
where it may pass or slide. In a narrow channel the velocity is -(w/μ)∇p (lubrication theory), so the
channel conducts like a porous medium of permeability w. Its width is twice the slope of w on its wall.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg, spsolve

from ..._types import Array, Indices, Mask, Sparse
from ...solvers.multigrid.coarsening import pyamg_hierarchy
from ...solvers.pencils.matrices import with_int32
from .discretisation import Discretisation
from .regions import Region

# Up to this many vertices, the torsion function is found by a factorisation.
FEW_VERTICES = 3000
# Above that, CG stops here: the preconditioner needs only its size.
TORSION_RTOL, TORSION_STEPS = 1e-2, 30

# Takes the matrix on the vertices that do not stick, the load on all, and which do not stick.
TorsionSolver = Callable[[Sparse, Array, Mask], Array]


@dataclass(frozen=True, eq=False)
class Channels:
    conductivity: Array  # the mean of w in each fluid cell
    gaps: Array  # the fluid's width over each interface facet

    @classmethod
    def of(cls, given: Discretisation, solve: TorsionSolver | None = None) -> "Channels":
        """Linear elements miss the parabola h²/8 between two nodes; its mean and slope are added here.

        So a channel that is one cell wide, where they give w = 0, comes out right too.
        """
        region = given.fluid
        walls = np.setdiff1d(region.outer, np.append(given.fluid_openings, given.sliding_walls))
        w = _torsion(region, np.append(walls, region.interface), solve)
        behind = region.cells_behind(region.interface)
        gradients = np.einsum("ac,cak->ck", w[region.mesh.t[:, behind]], region.slopes[behind])
        gaps = 2 * np.linalg.norm(gradients, axis=1) + region.heights_over(region.interface)
        if given.alpha == 0:
            w = _torsion(region, walls, solve, damping=np.ptp(region.mesh.p, axis=1).max() ** -2.0)
        least_heights = np.sum(region.slopes**2, axis=2).max(axis=1) ** -0.5
        return cls(w[region.mesh.t].mean(axis=0) + least_heights**2 / 12, gaps)


def rough_solution(matrix: Sparse, load: Array) -> Array:
    if len(load) <= FEW_VERTICES:
        return spsolve(matrix.tocsc(), load) if len(load) else load
    scale = matrix.diagonal().max()
    cycle = pyamg_hierarchy(matrix / scale, classical=True).aspreconditioner()
    return cg(matrix / scale, load / scale, rtol=TORSION_RTOL, maxiter=TORSION_STEPS, M=cycle)[0]


def _torsion(region: Region, sticking: Indices, solve: TorsionSolver | None, damping: float = 0.0) -> Array:
    inside = np.ones(region.mesh.nvertices, dtype=bool)
    inside[region.mesh.facets[:, sticking]] = False
    w, load = np.zeros(len(inside)), region.lumped_mass()
    laplacian = region.stiffness(np.ones(region.mesh.nelements))
    matrix = with_int32((laplacian + sp.diags_array(damping * load))[inside][:, inside])
    w[inside] = solve(matrix, load, inside) if solve else rough_solution(matrix, load[inside])
    return w.clip(0)
