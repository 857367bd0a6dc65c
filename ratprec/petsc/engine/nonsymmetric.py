"""Rational Arnoldi on distributed matrices that are not symmetric: solvers, and bounds on the spectrum."""

from functools import partial

import numpy as np

from ..._errors import ConvergenceError
from ...operators.definite.placement import Request
from ...operators.general.general_calculus import GeneralCalculus
from ...solvers.general_solvers import Frontier, GeneralSolvers, Method
from ...solvers.pencils.pencil import Indefinite
from ...solvers.spectrum.bounds import bound_spectrum
from ...solvers.spectrum.enclosures import Sums, frontier_from
from ...solvers.spectrum.nullspace import NullSpace
from .._bindings import PETSc
from .._multigrid import shifted
from .._pencil import DistributedPencil, row_norms
from .inner_solvers import InnerSolvers

# Chebyshev smoothing, which is GAMG's default, needs a real spectrum.
MULTIGRID = {"pc_type": "gamg", "mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
INCOMPLETE = {"pc_type": "asm", "sub_pc_type": "ilu", "sub_pc_factor_levels": "2"}
# Factors are the last resort up to this many unknowns. It is a guess at what fits in memory in 3D.
MOST_FOR_FACTORS = 200_000


class FallingBackSolvers(GeneralSolvers):
    """The user's choice of PC, or else multigrid, and where that stalls ILU and then LU."""

    def __init__(self, pencil: DistributedPencil, inner: InnerSolvers) -> None:
        choices = {"gamg": MULTIGRID, "ilu": INCOMPLETE}
        if pencil.size <= MOST_FOR_FACTORS:
            mumps = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
            choices["lu"] = mumps if PETSc.Sys.hasExternalPackage("mumps") else {"pc_type": "redundant"}
        if inner.is_chosen:
            choices = {"petsc": {}}
        super().__init__(
            pencil,
            [Method(name, partial(inner.build, defaults=options)) for name, options in choices.items()],
        )
        self._inner = inner

    def discard(self, shift: float) -> None:
        super().discard(shift)
        if shift not in self.shifts:
            self._inner.discard(shift)


def general_calculus(
    pencil: DistributedPencil, inner: InnerSolvers, null: NullSpace, request: Request
) -> GeneralCalculus:
    if request.interval is not None:
        raise ValueError("interval is for symmetric matrices; leave it out")
    singular = null.dimension > 0 or _is_visibly_singular(pencil)
    solvers = FallingBackSolvers(pencil, inner)
    calculus = GeneralCalculus(pencil, solvers, request.rtol, singular, null.declared)
    calculus.build(request, partial(_frontier, pencil, inner))
    return calculus


def _is_visibly_singular(pencil: DistributedPencil) -> bool:
    """Whether all rows or all columns add up to zero, as in a Markov generator."""
    ones, A = np.ones((1, len(pencil.diagonal_A))), pencil.stiffness
    return any(
        not pencil.any(abs(pencil.map_rows(product, ones)) > 1e-13 * norms)
        for product, norms in ((A.mult, pencil.row_norms_A), (A.multTranspose, pencil.column_norms(A)))
    )


def _frontier(pencil: DistributedPencil, inner: InnerSolvers, slack: float) -> Frontier:
    A = pencil.stiffness
    symmetric, skew = A.transpose(PETSc.Mat()), A.copy()
    try:
        symmetric.axpy(1.0, A)
        symmetric.scale(0.5)
        skew.axpy(-1.0, symmetric)
        # The pattern has been widened with zeros, which do not count.
        entries = pencil.sum(np.array([np.count_nonzero(A.getValuesCSR()[2])], float))[0]
        sums = Sums(row_norms(symmetric), row_norms(skew), pencil.column_norms(A), int(entries))
        return frontier_from(pencil, sums, partial(_is_semidefinite, inner, symmetric, pencil.mass), slack)
    finally:
        symmetric.destroy()
        skew.destroy()


def _is_semidefinite(inner: InnerSolvers, A: PETSc.Mat, M: PETSc.Mat, shift: float) -> bool:
    """Whether A + shift M is. A failure counts as no, which only makes the edge safer."""
    pencil = DistributedPencil(matrix := shifted(A, M, shift), M, may_split=False)
    matrix.destroy()
    solvers = inner.for_another(pencil)
    try:
        pencil.check_diagonals()
        bound_spectrum(pencil, solvers.probe(), NullSpace.empty(pencil), None)
    except (Indefinite, ConvergenceError):
        return False
    finally:
        solvers.destroy()
        pencil.destroy()
    return True
