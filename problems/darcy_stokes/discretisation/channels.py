"""How wide the fluid is, and the flow network that follows from it.

Both come from the torsion function: -Δw = 1 in the fluid, w = 0 where the fluid sticks, and no condition
where it may pass or slide. In a narrow channel the velocity is -(w/μ)∇p (lubrication theory), so the
channel conducts like a porous medium of permeability w. Its width is twice the slope of w on its wall.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import cg, spsolve
from skfem.helpers import dot, mul

from ratprec._types import Array, Indices, Sparse
from ratprec.solvers.coarsening import pyamg_hierarchy
from ratprec.solvers.matrices import with_int32

from ...meshes.tagged import linear_element
from .flow import Flow
from .permeability import as_scalars
from .stokes import StokesFlow
from .system import System
from .taylor_hood import scatter

# Up to this many vertices, the torsion function is found by a factorisation.
FEW_VERTICES = 3000


@dataclass(frozen=True, eq=False)
class Channels:
    conductivity: Array  # the mean of w in each fluid cell
    gaps: Array  # the fluid's width over each interface facet, or the facet's size if that is more

    @classmethod
    def of(cls, system: System) -> "Channels":
        """Linear elements miss the parabola h²/8 between two nodes; its mean and slope are added here.

        So a channel that is one cell wide, where they give w = 0, comes out right too.
        """
        stokes, region, basis = system.stokes, system.stokes.region, system.stokes.space.linear
        walls = np.setdiff1d(region.outer, np.append(stokes.open_facets, stokes.symmetric_facets))
        w = _torsion(stokes, np.append(walls, region.interface))
        slopes = np.array([function[0].grad[:, :, 0] for function in basis.basis])  # corner, axis, cell
        behind, areas = region.cells_behind(region.interface), region.sizes_of(region.interface)
        gradients = np.einsum("ac,akc->ck", w[stokes.mesh.t[:, behind]], slopes[:, :, behind])
        heights = stokes.dim * basis.dx[behind].sum(axis=1) / areas
        gaps = np.maximum(2 * np.linalg.norm(gradients, axis=1) + heights, areas ** (1 / (stokes.dim - 1)))
        if system.alpha == 0:
            w = _torsion(stokes, walls, damping=np.ptp(stokes.mesh.p, axis=1).max() ** -2.0)
        least_heights = np.sum(slopes**2, axis=1).max(axis=0) ** -0.5
        return cls(w[stokes.mesh.t].mean(axis=0) + least_heights**2 / 12, gaps)


def network_matrices(system: System, channels: Channels) -> tuple[Sparse, Sparse, Sparse]:
    """(w∇p, ∇q) on the fluid and (κ∇p, ∇q) on the rock for continuous linear p, and p's three pressures."""
    geometry = system.geometry
    used = np.union1d(geometry.stokes.vertices, geometry.darcy.vertices)
    in_fluid, in_rock = (
        _means(np.searchsorted(used, region.vertices)[:, None], len(used))
        for region in (geometry.stokes, geometry.darcy)
    )
    rock_basis = skfem.Basis(system.darcy.mesh, linear_element(geometry.mesh.dim), intorder=0)
    fluid = _conductances(system.stokes, system.stokes.space.linear, channels.conductivity)
    porous = _conductances(system.darcy, rock_basis, system.permeability.in_cells)
    on_interface = np.searchsorted(used, geometry.stokes.vertices_of(geometry.stokes.interface))
    in_cells = _means(system.darcy.mesh.t.T, in_rock.shape[0]) @ in_rock
    interpolation = sp.vstack([in_fluid, in_cells, _means(on_interface, len(used))], "csr")
    return in_fluid.T @ fluid @ in_fluid, in_rock.T @ porous @ in_rock, interpolation


def _torsion(stokes: StokesFlow, sticking: Indices, damping: float = 0.0) -> Array:
    inside = np.delete(np.arange(stokes.mesh.nvertices), np.unique(stokes.mesh.facets[:, sticking]))
    w, load = np.zeros(stokes.mesh.nvertices), stokes.pressure_mass.sum(axis=1)[inside]
    matrix = with_int32((stokes.space.linear_laplacian + damping * stokes.pressure_mass)[inside][:, inside])
    if len(inside) > FEW_VERTICES:
        scale = matrix.diagonal().max()
        cycle = pyamg_hierarchy(matrix / scale, classical=True).aspreconditioner()
        w[inside] = cg(matrix / scale, load / scale, rtol=1e-2, maxiter=30, M=cycle)[0]
    elif len(inside):
        w[inside] = spsolve(matrix.tocsc(), load)
    return w.clip(0)


def _conductances(flow: Flow, basis: Any, conductivity: Array) -> Sparse:
    """Each opening is tied to the pressure 0 through half of the cell behind it.

    Fixing its vertices would also fix the other region's pressure wherever that touches them.
    """
    if conductivity.ndim == 1:
        form = skfem.BilinearForm(lambda u, v, w: conductivity[:, None] * dot(u.grad, v.grad))
    else:
        tensors = conductivity.transpose(1, 2, 0)[..., None]
        form = skfem.BilinearForm(lambda u, v, w: dot(mul(tensors, u.grad), v.grad))
    region, facets = flow.region, flow.open_facets
    behind, dim = region.cells_behind(facets), region.mesh.dim()
    heights = dim * basis.dx[behind].sum(axis=1) / region.sizes_of(facets)
    ties = as_scalars(conductivity[behind]) * region.sizes_of(facets) / (heights / 2)
    return sp.csr_array(
        form.assemble(basis) + sp.diags_array(_means(region.mesh.facets.T[facets], basis.N).T @ ties)
    )


def _means(vertices: Indices, count: int) -> Sparse:
    """One row for each row of vertices."""
    rows = np.arange(len(vertices))[:, None]
    return scatter(np.array(1 / vertices.shape[1]), rows, vertices, (len(vertices), count))
