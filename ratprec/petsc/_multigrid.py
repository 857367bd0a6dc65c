"""PCMG on level matrices A + bM that share one coarsening."""

import numpy as np

from .._types import Array
from ._bindings import PETSc
from ._pencil import add_to_diagonal, widen_pattern
from .parallel.collective import Ranks


class SharedCoarsening:
    """The Galerkin products of A and M with the interpolations of a GAMG hierarchy, finest first."""

    def __init__(self, gamg: PETSc.PC, A: PETSc.Mat, M: PETSc.Mat, ranks: Ranks) -> None:
        self._interpolations = [
            gamg.getMGInterpolation(level) for level in range(gamg.getMGLevels() - 1, 0, -1)
        ]
        self._pairs = [(A, M)]
        for P in self._interpolations:
            coarse_A, coarse_M = (galerkin(matrix, P) for matrix in self._pairs[-1])
            fill_empty_rows(coarse_M)
            widen_pattern(coarse_A, coarse_M)
            self._pairs.append((coarse_A, coarse_M))
        self._dominant_shifts = [ranks.max(_largest_ratio(*pair)).max() for pair in self._pairs]

    def configure(self, pc: PETSc.PC, finest: PETSc.Mat, shift: float) -> None:
        """Levels below one on which the mass term dominates are left out."""
        dominated = [depth for depth, least in enumerate(self._dominant_shifts) if shift >= least]
        depth = min(dominated, default=len(self._interpolations))
        if depth == 0:
            pc.setType("sor")
            return
        coarser = [shifted(*pair, shift) for pair in self._pairs[1 : depth + 1]]
        for matrix in coarser:
            fill_empty_rows(matrix)
        set_levels(pc, [finest, *coarser], self._interpolations[:depth], "jacobi", 4 if dominated else None)
        for matrix in coarser:
            matrix.destroy()

    def destroy(self) -> None:
        for item in (*self._interpolations, *(matrix for pair in self._pairs[1:] for matrix in pair)):
            item.destroy()


def shifted(A: PETSc.Mat, M: PETSc.Mat, shift: float, is_spd: bool = True) -> PETSc.Mat:
    """The pattern of A must include that of M."""
    matrix = A.copy()
    matrix.axpy(shift, M, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    matrix.setOption(PETSc.Mat.Option.SPD, is_spd)
    return matrix


def set_levels(
    pc: PETSc.PC,
    matrices: list[PETSc.Mat],
    interpolations: list[PETSc.Mat],
    smoother: str,
    coarse_steps: int | None,
) -> None:
    """A V-cycle, finest first. The coarsest level is factorised, or smoothed ``coarse_steps`` times."""
    pc.setType("mg")
    pc.setMGLevels(len(matrices))
    for level, matrix in enumerate(matrices[::-1]):
        ksp = pc.getMGSmoother(level)
        ksp.setOperators(matrix)
        if level:
            pc.setMGInterpolation(level, interpolations[-level])
        if steps := 2 if level else coarse_steps:
            set_chebyshev(ksp, steps)
            ksp.getPC().setType(smoother)


def set_chebyshev(ksp: PETSc.KSP, steps: int) -> None:
    """A fixed polynomial, so that the solver is a linear operator."""
    ksp.setType("chebyshev")
    ksp.setNormType(PETSc.KSP.NormType.NONE)
    ksp.setTolerances(max_it=steps)


def galerkin(matrix: PETSc.Mat, P: PETSc.Mat) -> PETSc.Mat:
    """A copy, since the product itself holds on to its factors and its workspace."""
    product = matrix.ptap(P)
    result = product.copy()
    product.destroy()
    return result


def fill_empty_rows(coarse: PETSc.Mat) -> None:
    """Give a diagonal entry to the coarse unknowns that interpolate to zero, so that solvers can divide.

    GAMG makes such unknowns where an aggregate has fewer rows than the near-null space has vectors. Their
    loads are zero, so the entry's value has no effect on the cycle.
    """
    diagonal = coarse.getDiagonal()
    is_empty, largest = diagonal.array_r == 0, diagonal.max()[1]
    diagonal.destroy()
    if Ranks(coarse.comm).any(is_empty):
        add_to_diagonal(coarse, largest * is_empty)


def _largest_ratio(A: PETSc.Mat, M: PETSc.Mat) -> Array:
    diagonals = A.getDiagonal(), M.getDiagonal()
    ratio = np.max(diagonals[0].array_r / diagonals[1].array_r, initial=0, keepdims=True)
    for diagonal in diagonals:
        diagonal.destroy()
    return ratio
