/* Just what scripts/fractional_solve.c uses, so that it can be linked to a PETSc that came without headers.
   That PETSc must have 32-bit indices, real double precision and MPICH. The test checks the solution. */
#include <stddef.h>

typedef int    PetscInt, PetscErrorCode, MPI_Comm;
typedef double PetscReal, PetscScalar;
typedef void  *PetscObject, *Mat, *Vec, *KSP;

enum { PETSC_DECIDE = -1, MAT_FINAL_ASSEMBLY = 0, INSERT_VALUES = 1, NORM_2 = 1, PETSC_TRUE = 1 };
extern MPI_Comm PETSC_COMM_WORLD;

#define PetscCall(call) do { if (call) return 1; } while (0)
#define PetscMin(a, b) ((a) < (b) ? (a) : (b))
#define PetscMax(a, b) ((a) < (b) ? (b) : (a))
#define MatSetValue(A, i, j, value, mode) MatSetValues(A, 1, &(PetscInt){i}, 1, &(PetscInt){j}, &(PetscScalar){value}, mode)

PetscErrorCode PetscInitialize(int *, char ***, const char *, const char *), PetscFinalize(void);
PetscErrorCode PetscPrintf(MPI_Comm, const char *, ...), PetscObjectCompose(PetscObject, const char *, PetscObject);
PetscErrorCode MatCreateAIJ(MPI_Comm, PetscInt, PetscInt, PetscInt, PetscInt, PetscInt, const PetscInt *, PetscInt, const PetscInt *, Mat *);
PetscErrorCode MatSetValues(Mat, PetscInt, const PetscInt *, PetscInt, const PetscInt *, const PetscScalar *, int);
PetscErrorCode MatGetOwnershipRange(Mat, PetscInt *, PetscInt *), MatCreateVecs(Mat, Vec *, Vec *);
PetscErrorCode MatAssemblyBegin(Mat, int), MatAssemblyEnd(Mat, int), MatDestroy(Mat *);
PetscErrorCode VecSet(Vec, PetscScalar), VecNorm(Vec, int, PetscReal *), VecDestroy(Vec *);
PetscErrorCode KSPCreate(MPI_Comm, KSP *), KSPSetOperators(KSP, Mat, Mat), KSPSetErrorIfNotConverged(KSP, int);
PetscErrorCode KSPSetFromOptions(KSP), KSPSolve(KSP, Vec, Vec), KSPDestroy(KSP *);
