/* u = (M^-1 A)^-s 1 from C, for A = -d²/dx² on (0, 1) with a lumped mass. See docs/petsc.md.

   mpicc fractional_solve.c $(pkg-config --cflags --libs petsc) -lm -o fractional_solve
   mpiexec -n 2 ./fractional_solve -python python3 -ksp_type preonly -pc_type python \
       -pc_python_type ratprec.petsc.RationalPC -pc_rational_exact -pc_rational_function power:-0.5 */
#include <petscksp.h>

int main(int argc, char **argv)
{
  const PetscInt  n = 200;
  const PetscReal h = 1.0 / (n + 1);
  PetscInt        first, end;
  PetscReal       norm;
  Mat             A;
  Vec             mass, u;
  KSP             ksp;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt j = PetscMax(i - 1, 0); j < PetscMin(i + 2, n); j++)
      PetscCall(MatSetValue(A, i, j, (i == j ? 2 : -1) / h, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));

  PetscCall(MatCreateVecs(A, &u, &mass));
  PetscCall(VecSet(mass, h));
  PetscCall(PetscObjectCompose((PetscObject)A, "ratprec_mass", (PetscObject)mass));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, mass, u)); /* the load of the constant 1 is the diagonal of M */
  PetscCall(VecNorm(u, NORM_2, &norm));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "norm %.9g\n", (double)norm));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&mass));
  PetscCall(VecDestroy(&u));
  PetscCall(PetscFinalize());
  return 0;
}
