"""A change of units for unknowns of different kinds, such as displacements and velocities.

The wave equation's matrix [[0, I], [-K, 0]] has the norm ‖K‖, but its eigenvalues are only as large as
√‖K‖. In SI units these differ by many decades. A diagonal similarity that evens out each row with its
column closes the gap (Osborne, J. ACM 7, 1960).
"""

import numpy as np

from ..._types import Array
from ..spectrum.enclosures import column_norms
from .sparse_pencil import SparsePencil

# A smaller fall of the norm is not worth the tighter tolerance that the change of units brings.
LEAST_GAIN = 30
MOST_SWEEPS = 12


def balancing_units(pencil: SparsePencil) -> Array | None:
    """Powers of two d, with which D⁻¹AD is much smaller than A and D⁻¹MD = M; or None."""
    if not _promises_gain(pencil):
        return None
    from scipy.sparse.csgraph import connected_components

    # Unknowns that M couples must share their unit.
    _, groups = connected_components(pencil.mass, directed=False)
    sizes, weights = abs(pencil.stiffness), pencil.diagonal_M**-0.5

    def norms(units: Array) -> tuple[Array, Array]:
        """Of the rows and the columns of D⁻¹AD, once M is scaled to a unit diagonal."""
        return weights / units * (sizes @ (weights * units)), weights * units * ((weights / units) @ sizes)

    units = np.ones(pencil.size)
    before = np.max(norms(units))
    for _ in range(MOST_SWEEPS):
        rows, columns = (np.bincount(groups, sums) for sums in norms(units))
        ratios = np.divide(rows, columns, out=np.ones_like(rows), where=(rows > 0) & (columns > 0))
        # Osborne's step for one unknown is the square root. All move at once here, so each goes half way.
        units *= ratios[groups] ** 0.25
        if abs(np.log2(ratios)).max() < 1:
            break
    # Rounding all relative to one keeps units that are nearly equal from falling on both sides of a step.
    units = 2 ** np.round(np.log2(units / units.max()))
    return units if LEAST_GAIN * np.max(norms(units)) < before else None


def _promises_gain(pencil: SparsePencil) -> bool:
    """No similarity changes the diagonal, and a row and its column meet at their geometric mean."""
    rows = pencil.row_norms_A / pencil.diagonal_M
    if LEAST_GAIN * np.max(abs(pencil.diagonal_A) / pencil.diagonal_M) >= rows.max():
        return False
    columns = column_norms(pencil) / pencil.diagonal_M
    return bool(LEAST_GAIN * np.max(np.sqrt(rows) * np.sqrt(columns)) < max(rows.max(), columns.max()))
