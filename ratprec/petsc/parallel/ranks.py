"""Collective operations on a few numbers, through PETSc alone: mpi4py need not be installed."""

import numpy as np

from ..._types import Array, Indices
from .._bindings import PETSc


class Gatherer:
    """Gives every rank the listed entries of a vector."""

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


class Ranks:
    def __init__(self, comm: PETSc.Comm) -> None:
        self.comm = comm
        self._channels: dict[int, tuple[PETSc.Vec, Gatherer]] = {}

    def gather(self, values: Array) -> Array:
        """Every rank's values along a new first axis, so that all ranks reduce them in one order."""
        if self.comm.size == 1:
            return values[None]
        length = 2 ** max(values.size, 8).bit_length()
        if length not in self._channels:
            mine = PETSc.Vec().createMPI((length, None), comm=self.comm)
            self._channels[length] = mine, Gatherer(mine, np.arange(mine.size))
        mine, gather = self._channels[length]
        mine.array_w[: values.size] = values.ravel()
        table = gather(mine).reshape(self.comm.size, length)[:, : values.size]
        return table.reshape(self.comm.size, *values.shape)

    def destroy(self) -> None:
        while self._channels:
            for item in self._channels.popitem()[1]:
                item.destroy()
