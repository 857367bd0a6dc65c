"""The fractional heat equation, by PETSc's time steppers

It solves u' + (-Δ)^s u = 0 on the unit square, implicitly. Run it as
``mpiexec -n 2 python fractional_heat_ts.py [-n 200] [-s 0.7] [-ts_type cn] [-ts_monitor]``.
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

from ratprec import functions as fn  # noqa: E402
from ratprec.petsc import RationalPC, Resolvents, configure_ksp  # noqa: E402

options = PETSc.Options()
n, s, end = options.getInt("n", 12), options.getReal("s", 0.5), 0.1
h = 1 / (n + 1)
grid = PETSc.DMDA().create(dim=2, sizes=[n, n], stencil_type="star", stencil_width=1)

# The grid's matrix comes with the pattern of the five-point stencil.
A = grid.createMat()
starts, columns, _ = A.getValuesCSR()
rows = np.repeat(np.arange(*A.getOwnershipRange()), np.diff(starts))
A.setValuesCSR(starts, columns, np.where(rows == columns, 4, -1) / h**2)
A.assemble()

# Each eigenvector decays at its own rate, so a sum of them has a known solution.
y, x = np.meshgrid(*(h * np.arange(a + 1, b + 1) for a, b in grid.getRanges()[::-1]), indexing="ij")
u, exact = grid.createGlobalVec(), grid.createGlobalVec()
for k in (1, 3):
    mode = (np.sin(k * np.pi * x) * np.sin(np.pi * y)).ravel()
    eigenvalue = 4 / h**2 * np.sum(np.sin(np.array([k, 1]) * np.pi * h / 2) ** 2)
    u.array[:] += mode
    exact.array[:] += mode * np.exp(-end * eigenvalue**s)

# One set of solvers serves the operator, and the preconditioner of every step length.
R = Resolvents(A, family=[fn.power(s)])
fractional_laplacian, preconditioner = R.operator(fn.power(s)), RationalPC(R)


def residual(ts, t, u, u_dot, result):
    fractional_laplacian.mult(u, result)
    result.axpy(1.0, u_dot)


def jacobian(ts, t, u, u_dot, shift, J, P):
    fractional_laplacian.copy(J)
    J.shift(shift)
    preconditioner.update(fn.fractional_resolvent(s, shift))


ts = PETSc.TS().create()
ts.setProblemType(PETSc.TS.ProblemType.LINEAR)
ts.setType("bdf")
ts.setIFunction(residual, u.duplicate())
ts.setIJacobian(jacobian, fractional_laplacian.duplicate())
ts.setTimeStep(end / 50)
ts.setMaxTime(end)
ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
configure_ksp(ts.getSNES().getKSP(), preconditioner, rtol=1e-5)
ts.setFromOptions()
ts.solve(u)

error = (u - exact).norm() / exact.norm()
PETSc.Sys.Print(
    f"{n**2} unknowns, {grid.comm.size} rank(s): {ts.getStepNumber()} steps of {ts.getType()}, "
    f"{ts.getKSPIterations()} CG iterations in all, error {error:.1e}"
)
sys.exit(int(not error < 1e-2))
