"""Boundary data imposed by a multiplier

The problem is u - Δu = 0 in a square, and u - ε L λ = g on its boundary.
With L = I - Δ_Γ the Schur complement is like L^-1/2 + ε L, and for ε = 0 the data are Dirichlet data.
One set of solvers preconditions it for every ε.
"""

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import LinearOperator, splu
from skfem.helpers import dot
from skfem.models import laplace, mass

import ratprec as rp
from ratprec import functions as fn


@skfem.BilinearForm
def surface_laplace(u, v, w):
    return dot(u.grad, v.grad) - dot(u.grad, w.n) * dot(v.grad, w.n)


for refinements in (4, 5, 6):
    basis = skfem.Basis(skfem.MeshTri().refined(refinements), skfem.ElementTriP1())
    boundary, nodes = basis.boundary(), basis.mesh.boundary_nodes()
    A, B = laplace.assemble(basis) + mass.assemble(basis), mass.assemble(boundary)[nodes]
    M = B[:, nodes]
    L = M + surface_laplace.assemble(boundary)[nodes][:, nodes]
    rhs = np.concatenate([np.zeros(basis.N), B @ np.exp(basis.doflocs[0])])

    schur = rp.Resolvents(L, M).preconditioner(fn.power(0.5))
    P = rp.block_diagonal([LinearOperator(A.shape, splu(A.tocsc()).solve), schur])
    counts = []
    for epsilon in (0, 1e-4, 1e-2, 1):
        schur.update(fn.inverse_power_sum([1, epsilon], [-0.5, 1]))
        system, steps = sp.block_array([[A, B.T], [B, -epsilon * L]]), []
        x, _ = rp.minres(system, rhs, M=P, rtol=1e-10, callback=steps.append)
        counts.append(f"{len(steps)} (residual {np.linalg.norm(rhs - system @ x) / np.linalg.norm(rhs):.0e})")
    print(f"{len(rhs)} unknowns, iterations for each ε:", ", ".join(counts))
