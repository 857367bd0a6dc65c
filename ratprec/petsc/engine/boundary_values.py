"""The entries of a vector on the rows that the pencil has split off, which the solvers do not see."""

import numpy as np

from ..._types import Array, Target
from ...approximation.targets import evaluate, name_of
from .._pencil import DistributedPencil


def violates_constraints(pencil: DistributedPencil, vector: Array) -> bool:
    return pencil.counts.constrained > 0 and pencil.any(vector[pencil.constrained])


def require_zero(pencil: DistributedPencil, name: str, vector: Array) -> None:
    if not violates_constraints(pencil, vector):
        return
    for rows, what, remedy in (
        (pencil.empty, "the rows that are empty in A and M", "set its entries outside the trace to zero"),
        (
            pencil.constrained,
            "the Dirichlet rows of A",
            "subtract a function with your boundary values first",
        ),
    ):
        offending = pencil.first_row + np.flatnonzero(rows & (vector != 0))
        if pencil.any(len(offending)):
            first = -pencil.max(-offending.astype(float))
            raise ValueError(f"{name} must be zero on {what}, but is not in row {first:.0f}; {remedy}")


def on_isolated_rows(pencil: DistributedPencil, f: Target, vector: Array, is_load: bool) -> Array:
    """The entries of f(M⁻¹A) v, or of f(M⁻¹A) M⁻¹ g, on the isolated rows."""
    isolated = pencil.isolated
    entries = vector[isolated.rows] / isolated.masses if is_load else vector[isolated.rows]
    if not pencil.counts.isolated:
        return entries
    present = entries != 0
    if present.any():
        entries[present] *= evaluate(f, isolated.eigenvalues[present])
    if pencil.any(~np.isfinite(entries)):
        raise ValueError(f"{name_of(f)} is not finite at the eigenvalue of an uncoupled row of A")
    return entries
