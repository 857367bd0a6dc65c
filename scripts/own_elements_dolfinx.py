"""Your own Darcy–Stokes elements, in DOLFINx under MPI

A unit force drives water along a channel and through the porous bed below it. Run it as
``mpiexec -n 4 python own_elements_dolfinx.py``. Each space lives on the whole mesh, and the unknowns that
take part are picked out. The multiplier is the normal component of a Raviart–Thomas field on the interface.
"""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from mpi4py import MPI
from petsc4py import PETSc
from ufl import FacetNormal, SpatialCoordinate, conditional, div, dot, dS, dx, grad, inner, sym

from ratprec.petsc import DarcyStokesPC, configure_ksp

domain = mesh.create_rectangle(MPI.COMM_WORLD, [(0, -0.5), (2, 0.5)], (32, 16))
if hasattr(fem, "functionspace"):
    space, V = fem.functionspace, fem.functionspace(domain, ("P", 2, (2,)))
else:  # DOLFINx before 0.7
    space, V = fem.FunctionSpace, fem.VectorFunctionSpace(domain, ("P", 2))
W, Qs, Qd = space(domain, ("RT", 1)), space(domain, ("P", 1)), space(domain, ("DG", 0))

# This rank's part of the mesh, and where its unknowns sit. Facet k of a triangle lies opposite corner k.
count = domain.topology.index_map(2).size_local + domain.topology.index_map(2).num_ghosts
points = Qs.tabulate_dof_coordinates()[:, :2].round(12)
cells = np.array([Qs.dofmap.cell_dofs(cell) for cell in range(count)])
midpoints = np.empty((len(fem.Function(W).x.array), 2))
for cell, corners in enumerate(points[cells]):
    midpoints[W.dofmap.cell_dofs(cell)] = (corners.sum(axis=0) - corners) / 2


def field(space, sites, takes_part):
    """The global numbers and the locations of this rank's own unknowns that take part."""
    first, last = np.array(space.dofmap.index_map.local_range) * space.dofmap.index_map_bs
    sites = sites[: last - first, :2].round(12)
    chosen = np.flatnonzero(takes_part(sites[:, 1]))
    return PETSc.IS().createGeneral((first + chosen).astype(PETSc.IntType)), sites[chosen]


# The top and the bottom are walls, so their unknowns are left out.
unknowns, locations = zip(
    field(V, V.tabulate_dof_coordinates().repeat(2, axis=0), lambda y: (y >= 0) & (y < 0.5)),
    field(W, midpoints, lambda y: (y <= 0) & (y > -0.5)),
    field(Qs, points, lambda y: y >= 0),
    field(Qd, Qd.tabulate_dof_coordinates(), lambda y: y < 0),
    field(W, midpoints, lambda y: y == 0),
    strict=True,
)


def block(form, row, column):
    matrix = assemble_matrix(fem.form(form))
    matrix.assemble()
    return matrix.createSubMatrix(unknowns[row], unknowns[column])


def load(form, row):
    vector = assemble_vector(fem.form(form))
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    return vector.getValues(unknowns[row].indices)


(u, v), (w, z), (_, q), (_, r) = ((ufl.TrialFunction(X), ufl.TestFunction(X)) for X in (V, W, Qs, Qd))
x, n = SpatialCoordinate(domain), FacetNormal(domain)
fluid, rock, interface = (conditional(inside, 1.0, 0.0) for inside in (x[1] > 0, x[1] < 0, abs(x[1]) < 1e-9))
A = block(fluid * 2 * inner(sym(grad(u)), sym(grad(v))) * dx, 0, 0)
T = block((interface * u[0] * v[0])("+") * dS, 0, 0)
M = block(rock * dot(w, z) * dx, 1, 1)
Bs, Bd = block(-fluid * div(u) * q * dx, 2, 0), block(-rock * div(w) * r * dx, 3, 1)
Ts = block((interface * dot(u, n) * dot(z, n))("+") * dS, 4, 0)
Td = block((-interface * dot(w, n) * dot(z, n))("+") * dS, 4, 1)
B = PETSc.Mat().createNest([[Bs, None], [None, Bd], [Ts, Td]])
B.assemble()
B = B.convert("aij", PETSc.Mat())
fs, fd = load(fluid * v[0] * dx, 0), load(rock * z[0] * dx, 1)
b = PETSc.Vec().createWithArray(np.concatenate([fs, fd, np.zeros(B.local_size[0])]))

# The preconditioner needs the mesh, where each field's unknowns sit, and the four matrices.
porous = points[cells, 1].mean(axis=1) < 0
context = DarcyStokesPC.on_mesh(
    points, cells, porous, locations, viscous=A, slip=T, darcy_mass=M, constraints=B, solver="amg"
)
ksp = PETSc.KSP().create()
configure_ksp(ksp, context, rtol=1e-8)

PETSc.Sys.Print("   mu      K  steps  mean speed of water  mean Darcy flux")
solution, residual, correction = (b.duplicate() for _ in range(3))
for mu, K in ((1.0, 1e-4), (1e-3, 1e-8), (1e-3, 1e-12)):
    Bst, Bdt, Tst, Tdt = (part.transpose(PETSc.Mat()) for part in (Bs, Bd, Ts, Td))
    rows = [[(A + T * K**-0.5) * mu, None, Bst, None, Tst], [None, M * (mu / K), None, Bdt, Tdt]]
    rows += [[*part, None, None, None] for part in ([Bs, None], [None, Bd], [Ts, Td])]
    system = PETSc.Mat().createNest(rows)
    context.update(mu, K)
    ksp.setOperators(system)
    ksp.solve(b, solution)
    steps = ksp.getIterationNumber()
    # The bed carries little of the residual's norm. A second solve, for what is left, makes it accurate.
    system.mult(solution, residual)
    ksp.solve(b - residual, correction)
    velocity, flux, _ = np.split(solution.array_r + correction.array_r, [len(fs), len(fs) + len(fd)])
    fluxes = domain.comm.allreduce(np.array([fs @ velocity, fd @ flux]))
    PETSc.Sys.Print(f"{mu:5g}  {K:5.0e}  {steps:5}  {fluxes[0]:19.6e}  {fluxes[1]:15.6e}")
ksp.destroy()
context.destroy()
