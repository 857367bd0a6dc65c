"""Telling a changed matrix from one that was merely assembled or extracted again."""

import copy
import hashlib
from typing import Any

from ._bindings import PETSc
from ._pencil import DistributedPencil, as_aij


class Snapshot:
    """A reference to a Mat, a Vec or None, and a digest of this rank's entries."""

    def __init__(self, source: Any) -> None:
        self.source = copy.copy(source)  # a second reference, which outlives the user's destroy()
        self._state, self._digest = _state(source), _digest(source)

    def matches(self, candidate: Any, pencil: DistributedPencil) -> bool:
        if not pencil.any(_state(candidate) != self._state):
            return True
        if pencil.any(_digest(candidate) != self._digest):
            return False
        if candidate is not self.source:  # holding it keeps its address from being used again
            self.destroy()
            self.source = copy.copy(candidate)
        self._state = _state(candidate)
        return True

    def destroy(self) -> None:
        if self.source is not None:
            self.source.destroy()


def _state(item: Any) -> tuple[int, int] | None:
    return None if item is None else (item.handle, item.stateGet())


def _digest(item: Any) -> bytes:
    if item is None:
        return b""
    if isinstance(item, PETSc.Vec):
        arrays = [item.array_r]
    else:
        matrix = as_aij(item)
        arrays = matrix.getValuesCSR()
        matrix.destroy()
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(array.tobytes())
    return digest.digest()
