"""Collective operations through PETSc alone, so that mpi4py need not be installed."""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ..._communicator import Communicator
from ..._types import Array, Indices
from .._bindings import PETSc


class Cleanup(ExitStack):
    """PETSc objects that are destroyed together, in the same order on all ranks."""

    def keep(self, item: Any) -> Any:
        self.callback(item.destroy)
        return item


class Ranks(Communicator):
    """The ranks of ``comm``, by default all. With a ``cleanup``, the buffers of small sums are reused."""

    def __init__(self, comm: "PETSc.Comm | None" = None, cleanup: Cleanup | None = None) -> None:
        self.comm = PETSc.COMM_WORLD if comm is None else comm
        self.rank, self.size = int(self.comm.rank), int(self.comm.size)
        self._cleanup = cleanup
        self._buffers: dict[int, _Gather] = {}

    def all_gather(self, values: Any) -> Array:
        return self._gather_once(values, to_all=True)

    def gather(self, values: Any) -> Array:
        """As `all_gather`, but the ranks other than the first get nothing."""
        return self._gather_once(values, to_all=False)

    def table(self, values: Any) -> Array:
        """Each rank's array of one shape, along a new first axis."""
        values = np.asarray(values, dtype=float)
        if self._cleanup is None or self.size == 1:
            return self.all_gather(values.ravel()).reshape(self.size, *values.shape)
        length = 2 ** max(values.size, 8).bit_length()
        if length not in self._buffers:
            self._buffers[length] = _Gather(length, self.comm, self._cleanup)
        rows = self._buffers[length](values.ravel()).reshape(self.size, length)
        return rows[:, : values.size].reshape(self.size, *values.shape)

    def sum(self, values: Any) -> Any:
        values = np.asarray(values)
        if values.dtype != np.longdouble:
            return self.table(values).sum(axis=0)
        high = values.astype(float)  # a Vec holds doubles, so a long double travels as two
        return self.table([high, values - high]).astype(np.longdouble).sum(axis=(0, 1))

    def max(self, values: Any) -> Any:
        return self.table(values).max(axis=0)

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """All raise the error of the first rank that failed, so an ``except`` catches it on all or none."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        if len(failed := np.flatnonzero(self.table(failure is not None))) == 0:
            return
        if failure is not None and self.size == 1:
            raise failure
        sent = _pickled(failure) if failure is not None and self.rank == failed[0] else b""
        common = pickle.loads(self.all_gather(list(sent)).astype(np.uint8).tobytes())
        common.add_note(f"This happened on rank {failed[0]}.")
        raise common from failure

    def _gather_once(self, values: Any, to_all: bool) -> Array:
        if self.size == 1:
            return np.asarray(values, dtype=float)
        with Cleanup() as cleanup:
            return _Gather(len(values), self.comm, cleanup, to_all)(values)


class Gatherer:
    """Gives each rank the entries of a vector that it lists."""

    def __init__(self, template: PETSc.Vec, indices: Indices) -> None:
        self._values = PETSc.Vec().createSeq(len(indices))
        wanted = PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(template, wanted, self._values, None)
        wanted.destroy()

    def __call__(self, vector: PETSc.Vec) -> Array:
        self._scatter.scatter(vector, self._values)
        return self._values.array_r.copy()

    def destroy(self) -> None:
        self._scatter.destroy()
        self._values.destroy()


class _Gather:
    """Sends up to ``length`` numbers from this rank to all, or to the first."""

    def __init__(self, length: int, comm: PETSc.Comm, cleanup: Cleanup, to_all: bool = True) -> None:
        self._own = cleanup.keep(PETSc.Vec().createMPI((length, None), comm=comm))
        scatter_of = PETSc.Scatter.toAll if to_all else PETSc.Scatter.toZero
        self._scatter, self._whole = map(cleanup.keep, scatter_of(self._own))

    def __call__(self, values: Any) -> Array:
        self._own.array_w[: len(values)] = values
        self._scatter.scatter(self._own, self._whole)
        return np.array(self._whole.array_r)


def _pickled(error: Exception) -> bytes:
    try:
        pickle.loads(stored := pickle.dumps(error))
    except Exception:
        return pickle.dumps(ValueError(str(error)))
    return stored
