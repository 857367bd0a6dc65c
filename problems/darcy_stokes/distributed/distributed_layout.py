"""The unknowns, shared among several ranks. Every method that joins results is collective."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Indices, Mask, Sparse
from ratprec.petsc.parallel.collective import Cleanup, Ranks
from ratprec.petsc.parallel.mats import OwnRows
from ratprec.petsc.parallel.numbering import Numbering

from ..discretisation.layout import Fields, Layout
from .agreement import require_same


class DistributedLayout(Layout):
    ranks: Ranks

    def __init__(self, fields: list[Numbering]) -> None:
        super().__init__(tuple(field.count for field in fields))
        self.totals, self._fields = tuple(field.size for field in fields), fields
        self.ranks = Ranks(fields[0].comm, Cleanup())

    def owns(self, fields: Fields) -> Mask:
        return np.concatenate([self._fields[field].is_own for field in fields])

    def own(self, values: Any, fields: Fields) -> Any:
        return values[self.owns(fields)]

    def with_ghosts(self, own_values: Array, fields: Fields) -> Array:
        return self._numbering(fields).with_ghosts(own_values)

    def columns(self, matrix: Sparse, fields: Fields) -> Sparse:
        return matrix[:, self.owns(fields)]

    def matrix(self, matrix: Sparse, rows: Fields, columns: Fields) -> OwnRows:
        return OwnRows.of(self.own(sp.csr_array(matrix), rows), self._numbering(columns))

    def find(self, unknowns: Indices, fields: Fields) -> tuple[Mask, Indices]:
        is_own = self.owns(fields)
        return is_own[unknowns], np.cumsum(is_own)[unknowns[is_own[unknowns]]] - 1

    def require_same(self, **arguments: Any) -> None:
        require_same({name: [value] for name, value in arguments.items()}, self.ranks)

    def _numbering(self, fields: Fields) -> Numbering:
        return Numbering.concatenated([self._fields[field] for field in fields])
