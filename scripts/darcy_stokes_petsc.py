"""The sweep on PETSc: mpiexec -n 2 python scripts/darcy_stokes_petsc.py [-blocks amg] [-ksp_view]"""

import sys
from pathlib import Path

import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

from ratprec.problems import DarcyStokes  # noqa: E402

problem = DarcyStokes(
    Path(__file__).parents[1] / "meshes" / "riverbed.msh",
    pressure={"inlet": 1, "outlet": 0, "aquifer": 0},
    solver=PETSc.Options().getString("blocks", "direct"),
    backend="petsc",
)
PETSc.Sys.Print(f"{problem} on {PETSc.COMM_WORLD.size} rank(s), set up once in {problem.setup_seconds:.2f} s")
for solution in problem.sweep(mu=[1e-3, 1], K=[1e-8, 1e-4, 1]):
    PETSc.Sys.Print(solution)
