"""Boundary conditions that are imposed by a huge diagonal entry, such as 1e30.

Eigenvalues within rounding of the largest one count as zero. After such a penalty, that can be all
the eigenvalues that matter.
"""

import numpy as np

from ..._types import EPS, Array, Target
from ...approximation.targets import evaluate, value_at_zero
from .pencil import Pencil

# Half of the digits. No equation outweighs both its own couplings and all other equations by so much.
LEAST_PENALTY = 1e8


def has_penalty_rows(pencil: Pencil, column_norms: Array) -> bool:
    """Whether some diagonal entry dwarfs the rest of its row and column, and all ordinary rows."""
    diagonal = abs(pencil.diagonal_A)
    couplings = np.maximum(pencil.row_norms_A, column_norms) - diagonal
    dominant = LEAST_PENALTY * couplings < diagonal
    sizes = pencil.row_norms_A / pencil.diagonal_M
    return pencil.max(sizes[dominant]) > LEAST_PENALTY * pencil.max(sizes[~dominant]) > 0


def require_resolved(pencil: Pencil, functions: list[Target], rtol: float) -> None:
    """Refuse if a function tells apart the eigenvalues that a penalty makes indistinguishable from 0."""
    if not pencil.has_penalty():
        return
    lost = np.array([8 * EPS * pencil.gershgorin])
    for f in functions:
        at_zero = value_at_zero(f)
        if np.isfinite(at_zero) and not abs(evaluate(f, lost)[0] - at_zero) <= rtol * abs(at_zero):
            raise ValueError(
                "A has huge diagonal entries, as of a penalty, beside which its other eigenvalues are lost "
                "in rounding; remove those rows and columns, or make them those of the identity"
            )
