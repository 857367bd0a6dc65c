"""A fractional Poisson problem on several ranks

It solves (-Δ)^s u = f on the unit cube, and each rank assembles only its own part of the grid. Run it as
``mpiexec -n 2 python fractional_dmda.py -n 100 -s 0.5``.
"""

import sys
import time

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

from ratprec import functions as fn  # noqa: E402
from ratprec.petsc import Resolvents  # noqa: E402

options = PETSc.Options()
n, s, rtol = options.getInt("n", 24), options.getReal("s", 0.5), options.getReal("rtol", 1e-6)
h = 1 / (n + 1)
grid = PETSc.DMDA().create(dim=3, sizes=[n] * 3, stencil_type="star", stencil_width=1)

# The grid's matrix comes with the pattern of the seven-point stencil.
A = grid.createMat()
starts, columns, _ = A.getValuesCSR()
rows = np.repeat(np.arange(*A.getOwnershipRange()), np.diff(starts))
A.setValuesCSR(starts, columns, np.where(rows == columns, 6, -1) / h**2)
A.assemble()

# A sum of eigenvectors has a known solution.
z, y, x = np.meshgrid(*(h * np.arange(a + 1, b + 1) for a, b in grid.getRanges()[::-1]), indexing="ij")
f, exact = grid.createGlobalVec(), grid.createGlobalVec()
for k in (1, 4, n // 2):
    mode = (np.sin(k * np.pi * x) * np.sin(np.pi * y) * np.sin(np.pi * z)).ravel()
    eigenvalue = 4 / h**2 * np.sum(np.sin(np.array([k, 1, 1]) * np.pi * h / 2) ** 2)
    f.array[:] += mode
    exact.array[:] += mode / eigenvalue**s

start = time.perf_counter()
with Resolvents(A, family=[fn.power(-s)], rtol=rtol) as R:
    built = time.perf_counter()
    error = (R.apply(fn.power(-s), f) - exact).norm() / exact.norm()
    PETSc.Sys.Print(
        f"{n**3} unknowns, {grid.comm.size} rank(s), {len(R.shifts)} poles: set-up {built - start:.2f} s, "
        f"solve {time.perf_counter() - built:.2f} s, error {error:.1e}"
    )
sys.exit(int(not error <= rtol))
