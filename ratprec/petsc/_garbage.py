"""Freeing PETSc objects that Python has collected. petsc4py defers that until a collective call."""

import atexit
import gc

from ._bindings import PETSc
from ._mass import forget_unused
from ._native import add_reference

_IS_OLD = PETSc.Sys.getVersion() < (3, 19)
_held: list[object] = []
# The living Mats and PCs that have one of our contexts.
_handles: set[int] = set()
_used_on_all_ranks = False


def track(item: PETSc.Object) -> None:
    """For ``create`` hooks."""
    _handles.add(item.handle)
    _note_use(item.comm)


def untrack(item: PETSc.Object) -> None:
    """For ``destroy`` hooks."""
    _handles.discard(item.handle)


def release_later(item: object) -> None:
    """For ``destroy`` hooks: PETSc loses the objects that Python drops during its clean-up."""
    _held.append(item)


def collect(comm: PETSc.Comm) -> None:
    _note_use(comm)
    for _ in range(2):
        _held.clear()
        forget_unused()
        PETSc.garbage_cleanup(comm)
    PETSc.garbage_cleanup(PETSc.COMM_SELF)


def _note_use(comm: PETSc.Comm) -> None:
    global _used_on_all_ranks
    _used_on_all_ranks |= comm.size == PETSc.COMM_WORLD.size


@atexit.register
def _outlive_python() -> None:
    """PETSc 3.18 frees what is left after Python has ended, and crashes if that has a Python context.

    An extra reference keeps such an object from being freed. Only ranks that imported this module get
    here, which under PCTELESCOPE is not all: a collective call needs proof that the others come too.
    """
    if not _IS_OLD or not PETSc.Sys.isInitialized() or PETSc.Sys.isFinalized():
        return
    gc.collect()
    if _used_on_all_ranks:
        collect(PETSc.COMM_WORLD)
    for handle in _handles:
        add_reference(handle)
    for item in gc.get_objects():
        if issubclass(type(item), PETSc.Mat | PETSc.PC | PETSc.KSP | PETSc.SNES | PETSc.TS) and item:
            item.incRef()
