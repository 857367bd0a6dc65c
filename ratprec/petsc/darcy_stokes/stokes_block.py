"""PETSc's solvers for A + βT, which follow β without a new factorisation or coarsening.

Each goes on using A, and changes it, which saves a copy of the largest matrix.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg import LinAlgError, eigh

from ...darcy_stokes.slip_direct import slipping_unknowns
from .._bindings import PETSc
from .._multigrid import fill_empty_rows, galerkin, set_levels
from ..parallel.collective import Cleanup, Gatherer
from ..parallel.mats import WeightedSum, gathered, set_python

Solve = Callable[[PETSc.Vec, PETSc.Vec], object]


class StokesBlock(Protocol):
    matrix: PETSc.Mat

    def configure(self, ksp: PETSc.KSP) -> None: ...

    def weigh(self, beta: float) -> None: ...


def set_cholesky(pc: PETSc.PC) -> None:
    """Without MUMPS, PETSc can factorise in parallel only by giving every rank the whole matrix."""
    if PETSc.Sys.hasExternalPackage("mumps"):
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
    else:
        pc.setType("lu" if pc.comm.size == 1 else "redundant")


class ByOptions:
    """The options name a PC, which PETSc sets up again for each β."""

    def __init__(self, A: PETSc.Mat, T: PETSc.Mat) -> None:
        self._sum = WeightedSum(A, T)
        self.matrix = self._sum.matrix

    def configure(self, ksp: PETSc.KSP) -> None:
        pass

    def weigh(self, beta: float) -> None:
        self._sum.weigh(beta)


class Given(ByOptions):
    """The user's function makes a solver for each β."""

    def __init__(self, A: PETSc.Mat, T: PETSc.Mat, solver: Callable[[float], Solve]) -> None:
        super().__init__(A, T)
        self._solver = solver

    def configure(self, ksp: PETSc.KSP) -> None:
        set_python(ksp.getPC(), self)

    def weigh(self, beta: float) -> None:
        self._solve = self._solver(beta)
        super().weigh(beta)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._solve(x, y)


class Woodbury(ByOptions):
    """One factorisation of A, and a dense correction on the interface that every rank holds.

    With C the part of A⁻¹ on the interface, the modes solve C T C v = r C v. The friction on the
    interface is then V diag(βr / (1 + βr)) Vᵀ times the velocity that there would be without it.
    """

    def __init__(self, A: PETSc.Mat, T: PETSc.Mat, cleanup: Cleanup) -> None:
        super().__init__(A, T)
        slip = gathered(T)
        slip.eliminate_zeros()
        touched = np.flatnonzero(slipping_unknowns(slip))
        self._factors = cleanup.keep(PETSc.PC().create(A.comm))
        self._factors.setOperators(cleanup.keep(A.copy()))
        set_cholesky(self._factors)
        self._factors.setUp()
        self._load, response = map(cleanup.keep, A.createVecs())
        self._on_interface, (start, stop) = cleanup.keep(Gatherer(response, touched)), A.getOwnershipRange()
        self._mine = (start <= touched) & (touched < stop)
        self._local = touched[self._mine] - start
        compliance = np.eye(len(touched))
        for row in compliance:
            self._load.set(0)
            self._load.array[self._local] = row[self._mine]
            self._factors.apply(self._load, response)
            row[:] = self._on_interface(response)
        ratios, self._modes = _modes(sp.csr_array(slip[touched][:, touched]), compliance)
        self._ratios = ratios.clip(0)

    def configure(self, ksp: PETSc.KSP) -> None:
        set_python(ksp.getPC(), self)

    def weigh(self, beta: float) -> None:
        self._weights = beta * self._ratios / (1 + beta * self._ratios)
        super().weigh(beta)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._factors.apply(x, y)
        friction = self._modes @ (self._weights * (self._on_interface(y) @ self._modes))
        x.copy(self._load)
        self._load.array[self._local] -= friction[self._mine]
        self._factors.apply(self._load, y)


class Multigrid:
    """PCMG on the Galerkin products of A and T with given interpolations, finest first."""

    def __init__(self, A: PETSc.Mat, T: PETSc.Mat, cleanup: Cleanup, interpolations: list[PETSc.Mat]) -> None:
        self._interpolations, self._levels = interpolations, [WeightedSum(A, T)]
        with Cleanup() as products:
            for P in interpolations:
                A, T = cleanup.keep(galerkin(A, P)), products.keep(galerkin(T, P))
                fill_empty_rows(A)
                self._levels.append(WeightedSum(A, T))
        self.matrix = self._levels[0].matrix

    @classmethod
    def by_gamg(cls, A: PETSc.Mat, T: PETSc.Mat, cleanup: Cleanup, prefix: str) -> "Multigrid":
        """GAMG coarsens A once, with its block size and near-null space."""
        with Cleanup() as scratch:
            gamg = scratch.keep(PETSc.PC().create(A.comm))
            gamg.setOptionsPrefix(prefix)
            gamg.setOperators(A)
            gamg.setFromOptions()
            gamg.setUp()
            levels = range(gamg.getMGLevels() - 1, 0, -1)
            return cls(A, T, cleanup, [cleanup.keep(gamg.getMGInterpolation(level)) for level in levels])

    def configure(self, ksp: PETSc.KSP) -> None:
        matrices = [level.matrix for level in self._levels]
        set_levels(ksp.getPC(), matrices, self._interpolations, "sor", coarse_steps=8)

    def weigh(self, beta: float) -> None:
        for level in self._levels:
            level.weigh(beta)


def _modes(slip: Any, compliance: Any) -> Any:
    if not len(compliance):
        return np.zeros(0), compliance
    try:
        return eigh(compliance @ (slip @ compliance), compliance)
    except (LinAlgError, ValueError):
        raise ValueError(
            "viscous is not positive definite; add a small mass term if nothing holds the fluid"
        ) from None
