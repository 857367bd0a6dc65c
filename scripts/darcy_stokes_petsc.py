"""A Darcy–Stokes sweep on several ranks

Run it as ``mpiexec -n 2 python darcy_stokes_petsc.py [-blocks amg] [-ksp_view]``.
"""

import sys

import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

from ratprec.problems import DarcyStokes, sample_mesh  # noqa: E402

problem = DarcyStokes(
    sample_mesh("riverbed"),
    inflow={"inlet": 1e-6},
    pressure={"outlet": 0, "aquifer": 0},
    parallel="outlet",
    density=1000,
    solver=PETSc.Options().getString("blocks", "direct"),
    backend="petsc",
)
PETSc.Sys.Print(f"{problem} on {PETSc.COMM_WORLD.size} rank(s), set up once in {problem.setup_seconds:.2f} s")
for solution in problem.sweep(mu=[1e-3, 1], K=[1e-12, 1e-9, 1e-6]):
    PETSc.Sys.Print(solution)
