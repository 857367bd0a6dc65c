"""Telling a changed matrix from one that was merely assembled or extracted again."""

import copy
import hashlib
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from ..._types import Array
from .._bindings import PETSc
from .._pencil import DistributedPencil, as_aij

Source: TypeAlias = "PETSc.Mat | PETSc.Vec | PETSc.NullSpace | None"


class Snapshot:
    """A reference to a PETSc object, a cheap sign of change, and a digest of this rank's entries."""

    def __init__(self, source: Source) -> None:
        self.source = copy.copy(source)  # a second reference, which outlives the user's destroy()
        self._sign, self._digest = _sign(source), _digest(source)

    def matches(self, candidate: Source, pencil: DistributedPencil) -> bool:
        sign = _sign(candidate)
        if not pencil.any(sign != self._sign):
            return True
        if pencil.any(_digest(candidate) != self._digest):
            return False
        if candidate is not self.source:  # holding it keeps its address from being used again
            self.destroy()
            self.source = copy.copy(candidate)
        self._sign = sign
        return True

    def destroy(self) -> None:
        if self.source is not None:
            self.source.destroy()


def _sign(item: Source) -> object:
    """PETSc's counter of changes, where that can be trusted.

    It misses a change to the array behind a Vec, and to the parts of a Mat that is made of other Mats
    (nest, transpose, normal, is). For such a Mat, the product with a fixed vector tells.
    """
    if not isinstance(item, PETSc.Mat):
        return _digest(item)
    if "aij" in item.getType() or "dense" in item.getType():
        return item.handle, item.stateGet()
    x, y = _plain_vectors(item)
    x.array_w[:] = np.sin(np.arange(*x.getOwnershipRange()) ** 1.5 + 1)  # no structure to cancel against
    item.mult(x, y)
    image = _hashed([y.array_r])
    x.destroy()
    y.destroy()
    return item.handle, item.stateGet(), image


def _plain_vectors(matrix: PETSc.Mat) -> list[PETSc.Vec]:
    """``createVecs`` may return nested vectors, which have no array."""
    vectors = [PETSc.Vec().create(matrix.comm) for _ in range(2)]
    for vector, sizes in zip(vectors, matrix.getSizes()[::-1], strict=True):
        vector.setSizes(sizes)
        vector.setType("standard")
    return vectors


def _digest(item: Source) -> bytes:
    if item is None:
        return b""
    if isinstance(item, PETSc.Vec):
        return _hashed([item.array_r])
    if isinstance(item, PETSc.NullSpace):
        return _hashed([np.array([float(item.hasConstant())]), *(v.array_r for v in item.getVecs())])
    matrix = as_aij(item)
    arrays = matrix.getValuesCSR()
    matrix.destroy()
    return _hashed(arrays)


def _hashed(arrays: Iterable[Array]) -> bytes:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(array.tobytes())
    return digest.digest()
