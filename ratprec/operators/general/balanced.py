"""f(L) v = D f(D⁻¹LD) D⁻¹v, for a non-symmetric L = M⁻¹A whose unknowns are in ill-matched units."""

from dataclasses import dataclass

import numpy as np

from ..._checks import SMALLEST_RTOL
from ..._errors import ToleranceTooTight
from ..._log import logger
from ..._types import Array, Target
from ...solvers.choice import UserSolver
from ...solvers.pencils.balancing import balancing_units
from ...solvers.pencils.matrices import diagonal_matrix
from ...solvers.pencils.sparse_pencil import LocalPencil, SparsePencil
from ...solvers.spectrum.null_search import NullSpaceArgument
from ..definite.placement import time_steps
from ..vector_blocks import Action

# Two more digits cost a few steps, and a second pass costs as many as the first.
FIRST_MARGIN = 100


@dataclass(frozen=True)
class Balanced:
    """The pencil (D⁻¹AD, M), and the diagonal of D, whose largest entry is 1."""

    pencil: SparsePencil
    units: Array

    @classmethod
    def if_allowed(
        cls, pencil: LocalPencil, nullspace: NullSpaceArgument, solver: str | UserSolver
    ) -> "Balanced | None":
        """None if there is no need, or if a null space or a solver is tied to the user's units."""
        if nullspace is not None or callable(solver):
            return None
        if not (isinstance(pencil, SparsePencil) and pencil.asymmetry):
            return None
        if (units := balancing_units(pencil)) is None:
            return None
        logger.info("A is balanced, with units that differ by a factor of %.1e", 1 / units.min())
        A = diagonal_matrix(1 / units) @ pencil.stiffness @ diagonal_matrix(units)
        return cls(SparsePencil(A, pencil.mass, general=True, dirichlet=False), units)

    def apply(self, action: Action, functions: list[Target], block: Array, rtol: float) -> Array:
        """By an ``action`` of the balanced pencil, to ``rtol`` in the user's units."""
        scales = abs(block).max(axis=1, keepdims=True).clip(1e-300)  # squares could overflow or vanish
        vectors = block / scales / self.units
        tolerance = max(rtol / FIRST_MARGIN, SMALLEST_RTOL)
        while True:
            results = action(functions, vectors, tolerance)
            growth = self._error_growth(functions, vectors, results)
            if growth * tolerance <= rtol:
                return scales * self.units * results
            if (tolerance := rtol / (2 * growth)) < SMALLEST_RTOL:
                raise ToleranceTooTight(
                    f"the units of A's unknowns magnify errors by {growth:.0e}, which puts rtol={rtol:g} out "
                    "of reach",
                    "raise rtol, or choose units in which the unknowns are of like size",
                )

    def _error_growth(self, functions: list[Target], vectors: Array, results: Array) -> float:
        """D makes no error larger, but it shrinks the norms that the error is measured against."""

        def sizes(units: Array | float) -> Array:
            of_results = self.pencil.lumped_norms(units * results)
            if time_steps(functions):
                return np.maximum(of_results, self.pencil.lumped_norms(units * vectors))
            return of_results

        return float(np.max(sizes(1.0) / sizes(self.units).clip(1e-300), initial=1))
