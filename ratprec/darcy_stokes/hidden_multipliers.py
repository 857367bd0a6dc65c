"""Multipliers that the Stokes velocity hardly feels.

The interface block takes the fluid to yield to any pressure on the interface. Common elements do not:

- The mean of a quadratic over a triangle depends on its edges alone, so on a regular surface it does not
  feel a multiplier that alternates like a chessboard.
- Where two facets meet at an angle, friction along both also holds the normal velocity, as K falls.

Both are local, and show in S = B D⁻¹ Bᵀ, the Schur complement for the nodal blocks D of A + βT. A velocity
with neither fault would have the diagonal matrix S₀ of the row sums of S for β = 0. The rock adds about
K E to both, with E diagonal. So (S + K E)⁻¹ - (S₀ + K E)⁻¹ is what the block lacks; it is positive
semidefinite, and small for smooth multipliers on a plane.

S is factorised once for each decade of K, and each K takes the nearest.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Map, Sparse
from ..solvers.direct import symmetric_lu
from .blocks import slip_weight
from .forms.discretisation import Discretisation

# Above the first of these values of K κ / h², the rock hides both faults; no rock lies below the second.
DECADES = np.arange(1, -20, -1)
# Against the true Schur complement, S underrates the fluid's give. From 0.2 to 0.6, steps vary by a tenth.
WEIGHT = 0.4


class HiddenMultipliers:
    def __init__(self, given: Discretisation, viscous_diagonal: Array) -> None:
        """It reads the whole of the discretisation's slip and trace, and nothing else of its matrices."""
        self._given = given, viscous_diagonal
        rock, is_unknown = given.rock, given.velocity.is_unknown
        nodes, axes = np.nonzero(is_unknown)
        is_wet = np.isin(nodes, nodes[given.trace.indices])
        places = given.dim * np.unique(nodes[is_wet], return_inverse=True)[1] + axes[is_wet]
        count = places.max() // given.dim + 1
        spread = sp.csr_array(
            (np.ones(len(places)), (np.flatnonzero(is_wet), places)), (len(nodes), given.dim * count)
        )
        trace, friction = given.trace @ spread, _nodal_blocks(spread.T @ given.slip @ spread, given.dim)
        stiffness = spread.T @ viscous_diagonal
        stiffness = np.where(stiffness > 0, stiffness, 1).reshape(count, given.dim)
        # With one stiffness for all directions, friction along a plane leaves its normal alone.
        viscous = stiffness.max(axis=1)[:, None, None] * np.eye(given.dim)

        def schur_complement(beta: float) -> Sparse:
            compliance = sp.bsr_array(
                (np.linalg.inv(viscous + beta * friction), np.arange(count), np.arange(count + 1))
            )
            return sp.csr_array(trace @ compliance.tocsr() @ trace.T)

        ideal = abs(schur_complement(0.0)).sum(axis=1)
        behind, areas = (
            given.scalar_permeability[rock.cells_behind(rock.interface)],
            rock.sizes_of(rock.interface),
        )
        seepage = behind * areas / rock.heights_over(rock.interface)
        ideal = np.where(ideal > 0, ideal, np.inf)  # a facet whose velocities are all prescribed
        self._rungs = np.median((ideal / seepage)[np.isfinite(ideal)]) * 10.0**DECADES
        self._terms = []
        for K in self._rungs:
            # The floor keeps an exact chessboard, which only the rock resists, above rounding.
            from_rock = np.maximum(K * seepage, 1e-13 * np.where(np.isfinite(ideal), ideal, 0))
            matrix = schur_complement(slip_weight(given.alpha, K)) + sp.diags_array(from_rock)
            self._terms.append(partial(_excess, symmetric_lu(matrix), 1 / (ideal + from_rock)))

    def at(self, K: float) -> Map:
        """What is added to the inverse of the multiplier's block."""
        if 3 * self._rungs[0] < K:
            return np.zeros_like
        return self._terms[np.argmin(abs(np.log(self._rungs / K)))]

    def __reduce__(self) -> tuple[Any, ...]:
        """SuperLU's factors cannot be pickled, so a copy makes its own."""
        return HiddenMultipliers, self._given


def _excess(factors: Any, ideal_inverse: Array, load: Array) -> Array:
    return WEIGHT * (factors.solve(load) - ideal_inverse * load)


def _nodal_blocks(matrix: Sparse, dim: int) -> Array:
    entries = sp.coo_array(matrix)
    inside = entries.row // dim == entries.col // dim
    blocks = np.zeros((matrix.shape[0], dim))
    blocks[entries.row[inside], entries.col[inside] % dim] = entries.data[inside]
    return blocks.reshape(-1, dim, dim)
