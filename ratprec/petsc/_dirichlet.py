"""Rows that hold boundary conditions, not equations. They mean what they mean for SciPy matrices."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Mask, Target
from ..approximation.targets import evaluate, name_of
from ..solvers.pencils.pencil import Pencil


@dataclass(frozen=True)
class Coupling:
    """For each of this rank's rows of a matrix: its diagonal entry, and whether there are others."""

    diagonal: Array
    in_row: Mask
    in_column: Mask

    @property
    def alone(self) -> Mask:
        return ~self.in_row & ~self.in_column


class BoundaryRows:
    """The rows of A that have only a diagonal entry, and that the solvers should not see.

    Attributes
    ----------
    constrained
        Rows that spoil the pencil: their columns remain, or M has nothing there. Vectors must vanish on them.
    isolated
        Rows that are coupled to no other, with an eigenvalue that would widen the spectrum. Each is an
        eigenvector, so f acts on it as a number.
    """

    def __init__(
        self, pencil: Pencil, A: Coupling, M: Coupling, *, may_constrain: bool, may_isolate: bool
    ) -> None:
        self._pencil = pencil
        nothing, identity = np.zeros(len(A.diagonal), bool), ~A.in_row & (A.diagonal != 0)
        spoiled = A.in_column | (M.diagonal == 0) | (~M.in_row & M.in_column)
        constrain = may_constrain and pencil.any(identity & spoiled) and pencil.any(~identity)
        self.constrained = identity if constrain else nothing

        # These are Rayleigh quotients, so those of the coupled rows lie within their spectrum.
        quotients = A.diagonal / np.where(M.diagonal > 0, M.diagonal, np.inf)
        alone = A.alone & M.alone & (quotients > 0) & ~self.constrained
        others = quotients[~alone & ~self.constrained]
        least, greatest = -pencil.max(-others), pencil.max(others)
        outside = (quotients < least) | (quotients > greatest)
        self.isolated = alone & outside if may_isolate and least <= greatest else nothing
        self._eigenvalues, self._masses = quotients[self.isolated], M.diagonal[self.isolated]
        self.all = self.constrained | self.isolated
        self.counts = pencil.sum(np.array([self.constrained.sum(), self.isolated.sum()], float)).astype(int)

    def is_violated_by(self, vector: Array) -> bool:
        return bool(self.counts[0]) and self._pencil.any(vector[self.constrained])

    def require_zero(self, name: str, vector: Array) -> None:
        if self.is_violated_by(vector):
            offending = self.constrained & (vector != 0)
            first = -self._pencil.max(-(self._pencil.first_row + np.flatnonzero(offending)).astype(float))
            raise ValueError(
                f"{name} must be zero on the Dirichlet rows of A, but is not in row {first:.0f}; "
                "subtract a function with your boundary values first"
            )

    def on_isolated(self, f: Target, vector: Array, is_load: bool) -> Array:
        """The entries of f(M⁻¹A) v, or of f(M⁻¹A) M⁻¹ g, on the isolated rows."""
        entries = vector[self.isolated] / self._masses if is_load else vector[self.isolated]
        if not self.counts[1]:
            return entries
        present = entries != 0
        if present.any():
            entries[present] *= evaluate(f, self._eigenvalues[present])
        if self._pencil.any(~np.isfinite(entries)):
            raise ValueError(f"{name_of(f)} is not finite at the eigenvalue of an uncoupled row of A")
        return entries
