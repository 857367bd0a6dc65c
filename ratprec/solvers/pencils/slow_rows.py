"""Matrices whose rates span more decades than a double has digits.

A root needs the eigenvalue 0 exactly, so for it all eigenvalues within rounding of 0 count as 0. That is
as good as the data are, unless some rows are themselves that slow. Their eigenvalues are no rounding errors.
"""

import numpy as np

from ..._errors import AccuracyError
from ..._types import EPS, Array, Target
from ...approximation.targets import error_floor, evaluate, is_singular_at_zero, name_of, value_at_zero
from .pencil import Pencil

# Rows this far below the fastest need only a mild condition number of their own to reach rounding.
CONTRAST = 1e12


def slow_rate(pencil: Pencil) -> float:
    """The largest |A_ii| / M_ii of the slow rows, or 0 if there are none."""
    rates = abs(pencil.diagonal_A) / pencil.diagonal_M
    return pencil.max(np.where(CONTRAST * rates < pencil.max(rates), rates, 0))


def require_harmless_zeros(
    pencil: Pencil, functions: list[Target], lengths: Array, sizes: Array, rtol: float
) -> None:
    """Refuse results for which it matters that the eigenvalues of slow rows were counted as 0.

    ``lengths`` are the norms of the vectors, and ``sizes``, with a row for each function, of the results.
    """
    if not (lost := min(slow_rate(pencil), 100 * EPS * pencil.gershgorin)):
        return
    points = np.append(0, np.geomspace(lost, pencil.gershgorin, 50))
    for f, size in zip(functions, sizes, strict=True):
        if is_singular_at_zero(f) and np.isfinite(at_zero := value_at_zero(f)):
            change = abs(evaluate(f, np.array([lost]))[0] - at_zero)
            if (change * lengths > rtol * np.maximum(size, error_floor(f, points) * lengths)).any():
                raise hidden_rates(f)


def hidden_rates(f: Target) -> AccuracyError:
    return AccuracyError(
        "the diagonal of A spans so many decades that rounding hides its slowest rates, "
        f"on which {name_of(f)} depends",
        "take the fastest processes out of A",
    )
