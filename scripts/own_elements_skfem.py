"""Your own Darcy–Stokes elements, in scikit-fem

A unit force drives water along a channel and through the porous bed below it. The velocity is Taylor–Hood's
and the flux Raviart and Thomas's. One preconditioner serves every viscosity and permeability.
"""

import numpy as np
import scipy.sparse as sp
import skfem as fe
from skfem.helpers import ddot, div, dot, sym_grad

import ratprec as rp

mesh = fe.MeshTri.init_tensor(np.linspace(0, 2, 49), np.linspace(-0.5, 0.5, 25))
porous = mesh.p[1, mesh.t].mean(axis=0) < 0


def assemble(form, *bases):
    return sp.csr_array(fe.BilinearForm(form).assemble(*bases))


def region(cells, velocity, pressure):
    """The forms that both regions have. The ends are open, and the top and the bottom are walls."""
    part = mesh.restrict(np.flatnonzero(cells))
    V = fe.Basis(part, velocity, intorder=4)
    Q, free = V.with_element(pressure), V.complement_dofs(V.get_dofs(lambda x: abs(x[1]) == 0.5))
    interface = V.boundary(part.facets_satisfying(lambda x: x[1] == 0), intorder=4)
    constants = interface.with_element(fe.ElementTriP0())
    divergence = assemble(lambda u, q, w: -div(u) * q, V, Q)
    trace = assemble(lambda u, m, w: dot(u, w.n) * m, interface, constants)[interface.tind]
    load = fe.LinearForm(lambda v, w: v[0]).assemble(V)
    return V, Q, free, interface, divergence[:, free], trace[:, free], load[free]


V, Qs, us, gamma, Bs, Ts, fs = region(~porous, fe.ElementVector(fe.ElementTriP2()), fe.ElementTriP1())
W, Qd, ud, _, Bd, Td, fd = region(porous, fe.ElementTriRT0(), fe.ElementTriP0())
A = assemble(lambda u, v, w: 2 * ddot(sym_grad(u), sym_grad(v)), V)[us][:, us]
T = assemble(lambda u, v, w: dot(u, v) - dot(u, w.n) * dot(v, w.n), gamma)[us][:, us]
M = assemble(lambda u, v, w: dot(u, v), W)[ud][:, ud]
B = sp.block_array([[Bs, None], [None, Bd], [Ts, Td]], format="csr")
b = np.concatenate([fs, fd, np.zeros(B.shape[0])])

# The preconditioner needs the mesh, where each field's unknowns sit, and the four matrices.
midpoints = V.mesh.p[:, V.mesh.facets[:, gamma.find]].mean(axis=1)
locations = [x.T for x in (V.doflocs[:, us], W.doflocs[:, ud], Qs.doflocs, Qd.doflocs, midpoints)]
P = rp.DarcyStokesPreconditioner.on_mesh(
    mesh.p.T, mesh.t.T, porous, locations, viscous=A, slip=T, darcy_mass=M, constraints=B, solver="amg"
)

print("   mu      K  steps  mean speed of water  mean Darcy flux")
for mu in (1.0, 1e-3):
    for K in (1e-4, 1e-8, 1e-12):
        momentum = sp.block_diag([mu * (A + K**-0.5 * T), mu / K * M])
        system, steps = sp.block_array([[momentum, B.T], [B, None]], format="csr"), []
        P.update(mu, K)
        x, info = rp.minres(system, b, M=P, rtol=1e-8, callback=steps.append)
        # The bed carries little of the residual's norm. A second solve, for what is left, makes it accurate.
        correction, second_info = rp.minres(system, b - system @ x, M=P, rtol=1e-6)
        assert info == second_info == 0
        u, flux, _ = np.split(x + correction, [len(us), len(us) + len(ud)])
        print(f"{mu:5g}  {K:5.0e}  {len(steps):5}  {fs @ u:19.6e}  {fd @ flux:15.6e}")
