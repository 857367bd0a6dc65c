"""A cell's membrane: the EMI model

The potentials inside and outside a cell are harmonic, and the current J through the membrane charges it.
One implicit time step solves u_in - u_out - Δt J = g there. With L = I - Δ on the membrane, the Schur
complement for J is like L^-1/2 + Δt, and one set of solvers preconditions it for every time step.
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


def inverse(matrix):
    return LinearOperator(matrix.shape, splu(sp.csc_array(matrix)).solve)


for refinements in (4, 5, 6):
    mesh, element = skfem.MeshTri().refined(refinements), skfem.ElementTriP1()
    in_cell = (abs(mesh.p[:, mesh.t].mean(axis=1) - 0.5) < 0.25).all(axis=0)
    facets = np.flatnonzero((mesh.f2t[1] >= 0) & (in_cell[mesh.f2t[0]] != in_cell[mesh.f2t[1]]))
    membrane, nodes = (
        skfem.InteriorFacetBasis(mesh, element, facets=facets),
        np.unique(mesh.facets[:, facets]),
    )
    inside, outside = np.unique(mesh.t[:, in_cell]), np.setdiff1d(mesh.t[:, ~in_cell], mesh.boundary_nodes())

    A_in, A_out = (
        laplace.assemble(skfem.Basis(mesh, element, elements=np.flatnonzero(cells)))[kept][:, kept]
        for cells, kept in ((in_cell, inside), (~in_cell, outside))
    )
    on_membrane = mass.assemble(membrane)
    M, T_in, T_out = (on_membrane[nodes][:, columns] for columns in (nodes, inside, outside))
    L = M + surface_laplace.assemble(membrane)[nodes][:, nodes]
    b = np.concatenate([np.zeros(len(inside) + len(outside)), M @ np.sin(7 * mesh.p[0, nodes])])

    schur, outer = rp.Resolvents(L, M, rtol=1e-2).preconditioner(fn.power(0.5)), inverse(A_out)
    counts = []
    for step in (1e-8, 1e-4, 1, 100):
        schur.update(fn.inverse_power_sum([1, step], [-0.5, 0]))  # the inverse of L^-1/2 + Δt
        # Only the membrane holds the cell's constant potential, and a long step loosens that hold.
        inner = inverse(A_in + on_membrane[inside][:, inside] / (1 + step))
        system = sp.block_array([[A_in, None, T_in.T], [None, A_out, -T_out.T], [T_in, -T_out, -step * M]])
        P, steps = rp.block_diagonal([inner, outer, schur]), []
        x, info = rp.minres(system, b, M=P, rtol=1e-8, callback=steps.append)
        assert info == 0
        counts.append(len(steps))
    print(f"{len(b)} unknowns, steps for each time step:", *counts)
