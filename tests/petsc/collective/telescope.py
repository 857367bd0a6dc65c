"""A program in which only the first rank imports ratprec. It must end, with its KSP dropped or alive."""

import sys

from petsc4py import PETSc

A = PETSc.Mat().createAIJ(100, nnz=3)
for i in range(*A.getOwnershipRange()):
    for j in range(max(i - 1, 0), min(i + 2, 100)):
        A[i, j] = 2.0 if i == j else -1.0
A.assemble()
x, b = A.createVecs()
b.set(1)
PETSc.Options().insertString(
    "-ksp_type cg -pc_type telescope -pc_telescope_reduction_factor 2 -telescope_ksp_type preonly "
    "-telescope_pc_type python -telescope_pc_python_type ratprec.petsc.RationalPC "
    "-telescope_pc_rational_function power:-1"
)
solvers = [PETSc.KSP().create() for _ in range(3)]
for ksp in solvers:
    ksp.setOperators(A)
    ksp.setFromOptions()
    ksp.solve(b, x)
solvers.pop(0).destroy()
solvers.pop(0)
print(f"imported: {'ratprec' in sys.modules}, middle: {x.max()[1]:.0f}")
