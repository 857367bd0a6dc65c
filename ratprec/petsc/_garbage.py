"""Freeing PETSc objects that Python has collected. petsc4py defers that until a collective call."""

import atexit
import gc
from typing import Any

from ._bindings import PETSc

_IS_OLD = PETSc.Sys.getVersion() < (3, 19)
_held: list[Any] = []


def release_later(item: Any) -> None:
    """For ``destroy`` hooks: PETSc 3.18 loses the objects that Python drops during its clean-up."""
    if _IS_OLD:
        _held.append(item)


def collect(comm: Any) -> None:
    for _ in range(2):
        _held.clear()
        PETSc.garbage_cleanup(comm)
    PETSc.garbage_cleanup(PETSc.COMM_SELF)


@atexit.register
def _outlive_python() -> None:
    """PETSc 3.18 frees what is left after Python has ended, and crashes if that has a Python context."""
    if _IS_OLD and not PETSc.Sys.isFinalized():
        gc.collect()
        collect(PETSc.COMM_WORLD)
        for item in gc.get_objects():
            if issubclass(type(item), PETSc.Mat | PETSc.PC | PETSc.KSP | PETSc.SNES | PETSc.TS) and item:
                item.incRef()
