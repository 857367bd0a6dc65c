"""The unknowns, shared among several ranks. Every method that joins results is collective."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Indices, Mask, Sparse
from ratprec.petsc._bindings import PETSc
from ratprec.petsc.parallel.collective import Cleanup, Gatherer, Ranks
from ratprec.petsc.parallel.numbering import Numbering
from ratprec.solvers.krylov.minres import dual_norm
from ratprec.solvers.pencils.matrices import with_int32

from ..discretisation.layout import Fields, Layout
from .agreement import require_same


class DistributedLayout(Layout):
    def __init__(self, fields: list[Numbering]) -> None:
        super().__init__(tuple(field.count for field in fields))
        self.totals, self._fields, self._comm = tuple(field.size for field in fields), fields, fields[0].comm
        self.ranks = Ranks(self._comm, Cleanup())

    def owns(self, fields: Fields) -> Mask:
        return np.concatenate([self._fields[field].is_own for field in fields])

    def own(self, values: Any, fields: Fields) -> Any:
        return values[self.owns(fields)]

    def with_ghosts(self, own_values: Array, fields: Fields) -> Array:
        return self._numbering(fields).with_ghosts(own_values)

    def columns(self, matrix: Sparse, fields: Fields) -> Sparse:
        return matrix[:, self.owns(fields)]

    def matrix(self, matrix: Sparse, rows: Fields, columns: Fields) -> "OwnRows":
        return OwnRows.of(self.own(sp.csr_array(matrix), rows), self._numbering(columns))

    def find(self, unknowns: Indices, fields: Fields) -> tuple[Mask, Indices]:
        is_own = self.owns(fields)
        return is_own[unknowns], np.cumsum(is_own)[unknowns[is_own[unknowns]]] - 1

    def require_same(self, **arguments: Any) -> None:
        require_same({name: [value] for name, value in arguments.items()}, self._comm)

    def dual_norm(self, residual: Array, preconditioned: Array) -> float:
        """The positive and the negative terms are added apart, which tells rounding from a wrong sign."""
        terms = residual * preconditioned
        return dual_norm(self.ranks.sum([terms.clip(min=0).sum(), terms.clip(max=0).sum()]), np.ones(2))

    def _numbering(self, fields: Fields) -> Numbering:
        return Numbering.concatenated([self._fields[field] for field in fields])


@dataclass(frozen=True, eq=False)
class OwnRows:
    """A rank's rows of a matrix. Its own columns come first, and then the ``ghosts`` of other ranks.

    Unlike a Mat, it multiplies in long double too, which the residual needs near the limit of rounding.
    """

    rows: Sparse
    vector: PETSc.Vec
    ghosts: Gatherer

    @classmethod
    def of(cls, rows: Sparse, columns: Numbering) -> "OwnRows":
        count, numbers = columns.count, columns.numbers[rows.indices]
        is_ghost = ~columns.is_own[rows.indices]
        ghosts, places = np.unique(numbers[is_ghost], return_inverse=True)
        numbers -= columns.start
        numbers[is_ghost] = count + places
        local = sp.csr_array((rows.data, numbers, rows.indptr), (rows.shape[0], count + len(ghosts)))
        local.sort_indices()
        vector = PETSc.Vec().createMPI((count, None), comm=columns.comm)
        return cls(with_int32(local), vector, Gatherer(vector, ghosts))

    def __matmul__(self, values: Array) -> Array:
        ghosts = self._ghosts_of(values)
        if values.dtype != float:
            ghosts = ghosts.astype(values.dtype) + self._ghosts_of(values - values.astype(float))
        return self.rows @ np.concatenate([values, ghosts])

    def __abs__(self) -> "OwnRows":
        return replace(self, rows=abs(self.rows))

    def power(self, exponent: int) -> "OwnRows":
        return replace(self, rows=self.rows.power(exponent))

    def diagonal(self) -> Array:
        return self.rows.diagonal()

    def _ghosts_of(self, values: Array) -> Array:
        self.vector.array_w[:] = values
        return self.ghosts(self.vector)
