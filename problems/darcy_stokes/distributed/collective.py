"""What all ranks do together: joining numbers, failing, and freeing."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ratprec._types import Array
from ratprec.petsc._bindings import PETSc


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
    """Around work that sends no messages. If it fails on one rank, the others raise too, and do not wait."""
    try:
        yield
    except Exception as error:
        joined(list(f"rank {comm.rank}: {error}\n".encode()), comm)
        raise
    if len(messages := joined([], comm)):
        raise ValueError(messages.astype(np.uint8).tobytes().decode().splitlines()[0])
