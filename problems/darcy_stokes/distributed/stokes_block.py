"""PETSc's solvers for A + βT, which follow β without a new factorisation or coarsening."""

from typing import Any

import numpy as np
from scipy.linalg import eigh

from ratprec._types import Sparse
from ratprec.petsc._bindings import PETSc
from ratprec.petsc._multigrid import set_levels
from ratprec.petsc._ranks import Gatherer

from ..preconditioner.slip_direct import slipping_unknowns
from ..preconditioner.slip_multigrid import SlipCoarsening
from .layout import WeightedSum, distribute, own_rows


def set_cholesky(pc: Any) -> None:
    """Without MUMPS, PETSc can factorise in parallel only by giving every rank the whole matrix."""
    if PETSc.Sys.hasExternalPackage("mumps"):
        pc.setType("cholesky")
        pc.setFactorSolverType("mumps")
    else:
        pc.setType("lu" if pc.comm.size == 1 else "redundant")


class Woodbury:
    """One factorisation of A, and a dense correction on the interface that every rank holds."""

    def __init__(self, A: Sparse, T: Sparse) -> None:
        touched = np.flatnonzero(slipping_unknowns(T))
        self.matrix = distribute(A)
        self._factors = PETSc.PC().create(self.matrix.comm)
        self._factors.setOperators(self.matrix)
        set_cholesky(self._factors)
        self._factors.setUp()
        self._load, response = self.matrix.createVecs()
        self._on_interface, rows = Gatherer(response, touched), own_rows(A.shape[0])
        self._mine = (rows.start <= touched) & (touched < rows.stop)
        self._local = touched[self._mine] - rows.start
        compliance = np.eye(len(touched))
        for row in compliance:
            self._load.set(0)
            self._load.array[self._local] = row[self._mine]
            self._factors.apply(self._load, response)
            row[:] = self._on_interface(response)
        ratios, self._modes = eigh(compliance @ (T[touched][:, touched] @ compliance), compliance)
        self._ratios = ratios.clip(0)

    def configure(self, pc: Any) -> None:
        pc.setType("python")
        pc.setPythonContext(self)

    def weigh(self, beta: float) -> None:
        self._weights = beta * self._ratios / (1 + beta * self._ratios)

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self._factors.apply(x, y)
        friction = self._modes[self._mine] @ (self._weights * (self._on_interface(y) @ self._modes))
        x.copy(self._load)
        self._load.array[self._local] -= friction
        self._factors.apply(self._load, y)


class Multigrid:
    """PCMG on the levels of `SlipCoarsening`."""

    def __init__(self, coarsening: SlipCoarsening) -> None:
        A, T = coarsening.viscous, coarsening.slip
        self._levels = [WeightedSum(A, T)]
        for P in coarsening.prolongations:
            A, T = P.T @ A @ P, P.T @ T @ P
            self._levels.append(WeightedSum(A, T))
        self._interpolations = [distribute(P) for P in coarsening.prolongations]
        self.matrix = self._levels[0].matrix

    def configure(self, pc: Any) -> None:
        set_levels(pc, [level.matrix for level in self._levels], self._interpolations, "sor", coarse_steps=8)

    def weigh(self, beta: float) -> None:
        for level in self._levels:
            level.weigh(beta)
