"""Splitting off the null space of A."""

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Sparse
from ..pencils.pencil import Pencil


class NullSpace:
    """M-orthonormal null vectors, as the rows of a dense or sparse matrix.

    If the user ``declared`` them, a function that is unbounded at 0 is taken to vanish on them.
    """

    def __init__(self, pencil: Pencil, basis: Array | Sparse, declared: bool) -> None:
        self._pencil, self._basis, self.declared = pencil, basis, declared
        self.dimension: int = basis.shape[0]

    @classmethod
    def empty(cls, pencil: Pencil) -> "NullSpace":
        return cls(pencil, np.empty((0, len(pencil.diagonal_A))), declared=False)

    @classmethod
    def of_constants(cls, pencil: Pencil, declared: bool = False) -> "NullSpace":
        """The null space of graph Laplacians and Neumann problems."""
        indicators = pencil.constant_null_vectors()
        masses = pencil.sum(indicators @ pencil.M(np.ones((1, indicators.shape[1])))[0])
        return cls(pencil, sp.diags_array(masses**-0.5) @ indicators, declared)

    @classmethod
    def spanned_by(cls, pencil: Pencil, vectors: Array, precision: float = 0.0) -> "NullSpace":
        """Check the vectors, allowing for entries of A that have this relative ``precision``."""
        if not len(vectors):
            return cls.empty(pencil)
        lengths = pencil.lumped_norms(vectors)
        if not lengths.all():
            raise ValueError("nullspace has a zero vector")
        basis = vectors / lengths[:, None]
        for _ in range(2):  # the second pass removes the rounding errors of the first
            values, rotation = np.linalg.eigh(pencil.gram(basis, pencil.M(basis)))
            if values[0] < 1e-14 * values[-1]:
                raise ValueError("the vectors of nullspace are linearly dependent")
            basis = (rotation / np.sqrt(values)).T @ basis
        images, sizes = pencil.A(basis), basis * pencil.row_norms_A
        error = np.sqrt(np.max(pencil.dot(images, images) / pencil.dot(sizes, sizes).clip(1e-300)))
        if error > max(1e-9, precision):
            raise ValueError("nullspace has a vector z for which A z is not zero")
        if precision:
            pencil.null_error = float(error)
        return cls(pencil, basis, declared=True)

    def solve(self, loads: Array) -> Array:
        """The null-space component of M⁻¹ g."""
        return (self._basis.T @ self._pencil.sum(self._basis @ loads.T)).T

    def remove(self, vectors: Array) -> Array:
        return vectors - self.solve(self._pencil.M(vectors)) if self.dimension else vectors

    def remove_from_loads(self, loads: Array) -> Array:
        return loads - self._pencil.M(self.solve(loads)) if self.dimension else loads
