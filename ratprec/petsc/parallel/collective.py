"""What all ranks do together: joining numbers, failing, and freeing."""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..._types import Array
from .._bindings import PETSc


class Holdings(ExitStack):
    """PETSc objects that are destroyed together, in the same order on all ranks."""

    def keep(self, item: Any) -> Any:
        self.callback(item.destroy)
        return item


def joined(values: Any, comm: PETSc.Comm, everywhere: bool = True) -> Array:
    """All ranks' numbers, one rank after the other: on every rank, or else on the first alone."""
    if comm.size == 1:
        return np.asarray(values, dtype=float)
    with Holdings() as held:
        mine = held.keep(PETSc.Vec().createMPI((len(values), None), comm=comm))
        mine.array_w[:] = values
        scatter, whole = map(held.keep, (PETSc.Scatter.toAll if everywhere else PETSc.Scatter.toZero)(mine))
        scatter.scatter(mine, whole)
        return np.array(whole.array_r)


def stacked(values: Any, comm: PETSc.Comm) -> Array:
    """Each rank's array of one shape, along a new first axis."""
    return joined(np.ravel(values), comm).reshape(comm.size, *np.shape(values))


@contextmanager
def failing_together(comm: PETSc.Comm) -> Iterator[None]:
    """Around work that sends no messages. If it fails on some ranks, all raise the first one's error.

    They must not wait for it, and an ``except`` clause must catch it on all ranks or on none.
    """
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    if len(failed := np.flatnonzero(joined([failure is not None], comm))) == 0:
        return
    if failure is not None and comm.size == 1:
        raise failure
    sent = _pickled(failure) if failure is not None and comm.rank == failed[0] else b""
    common = pickle.loads(joined(list(sent), comm).astype(np.uint8).tobytes())
    common.add_note(f"This happened on rank {failed[0]}.")
    raise common from failure


def _pickled(error: Exception) -> bytes:
    try:
        pickle.loads(stored := pickle.dumps(error))
    except Exception:
        return pickle.dumps(ValueError(str(error)))
    return stored
