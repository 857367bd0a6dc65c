"""The items that a rank holds, and PETSc's numbers for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._types import Indices, Mask
from .._bindings import PETSc
from .collective import Cleanup, Gatherer, Ranks


@dataclass(frozen=True, eq=False)
class Numbering:
    """Each item has one owner, and is a ghost on the other ranks that hold it.

    PETSc numbers the items rank by rank, from the start of each of the ``ranges``. A rank's own come in
    the order in which it holds them. Whatever makes a numbering, or fetches ghosts, is collective.
    """

    numbers: Indices
    ranges: Indices
    comm: PETSc.Comm

    @classmethod
    def of_owners(cls, owners: Indices, comm: PETSc.Comm) -> Self:
        """For items that all ranks hold. It sends no message."""
        numbers = np.empty(len(owners), dtype=PETSc.IntType)
        numbers[np.argsort(owners, kind="stable")] = np.arange(len(owners))
        return cls(numbers, np.append(0, np.cumsum(np.bincount(owners, minlength=comm.size))), comm)

    @classmethod
    def by_keys(cls, is_own: Mask, keys: Indices, comm: PETSc.Comm) -> Self:
        """For items that all ranks know by the same key. A key that no rank owns gets the number -1.

        Owners enter their numbers in a directory, a vector with a place for each key, and the others look
        them up. So no rank needs to know who else holds its items.
        """
        ranges = ranges_of(np.count_nonzero(is_own), comm)
        numbers = (ranges[comm.rank] + np.cumsum(is_own) - 1).astype(PETSc.IntType)
        if comm.size > 1:
            with Cleanup() as cleanup:
                size = int(Ranks(comm).all_gather([keys.max(initial=0)]).max()) + 1
                directory = cleanup.keep(PETSc.Vec().createMPI(size, comm=comm))
                directory.set(-1)
                directory.setValues(keys[is_own].astype(PETSc.IntType), numbers[is_own].astype(float))
                directory.assemble()
                numbers[~is_own] = cleanup.keep(Gatherer(directory, keys[~is_own]))(directory)
        return cls(numbers, ranges, comm)

    @classmethod
    def concatenated(cls, parts: Sequence["Numbering"]) -> Self:
        """A rank holds its items of each part in turn. It sends no message."""
        ranges, numbers = np.sum([part.ranges for part in parts], axis=0), []
        starts = ranges[:-1].copy()  # of the next part, on each rank
        for part in parts:
            owners = np.searchsorted(part.ranges, part.numbers, side="right") - 1
            numbers.append(part.numbers + (starts - part.ranges[:-1]).astype(PETSc.IntType)[owners])
            starts += np.diff(part.ranges)
        return cls(np.concatenate(numbers), ranges, parts[0].comm)

    @property
    def size(self) -> int:
        """The items of all ranks."""
        return int(self.ranges[-1])

    @property
    def start(self) -> int:
        return int(self.ranges[self.comm.rank])

    @property
    def count(self) -> int:
        """The own items."""
        return int(self.ranges[self.comm.rank + 1]) - self.start

    @cached_property
    def is_own(self) -> Mask:
        return (self.start <= self.numbers) & (self.numbers < self.start + self.count)

    def with_ghosts(self, own_values: Any) -> Any:
        """One row for each local item, from one for each own item."""
        with Cleanup() as cleanup:
            return Ghosts(self, cleanup)(own_values)

    def subset(self, chosen: Mask) -> Self:
        """All ranks that hold an item must agree on whether it is chosen."""
        ranges = ranges_of(np.count_nonzero(chosen & self.is_own), self.comm)
        numbers = (ranges[self.comm.rank] + np.cumsum(chosen[self.is_own]) - 1).astype(PETSc.IntType)
        return type(self)(self.with_ghosts(numbers)[chosen], ranges, self.comm)

    def repeated(self, count: int) -> Self:
        """For so many components of each item in turn. It sends no message."""
        numbers = (count * self.numbers[:, None] + np.arange(count, dtype=PETSc.IntType)).ravel()
        return type(self)(numbers, count * self.ranges, self.comm)

    def components(self, allowed: Mask) -> Self:
        """For a row of components for each item, of which only the allowed ones count."""
        return self.repeated(allowed.shape[1]).subset(allowed.ravel())


class Ghosts:
    """`Numbering.with_ghosts`, for repeated use."""

    def __init__(self, numbering: Numbering, cleanup: Cleanup) -> None:
        self.is_own, self._ghosts = numbering.is_own, np.flatnonzero(~numbering.is_own)
        self._own = cleanup.keep(
            PETSc.Vec().createMPI((numbering.count, numbering.size), comm=numbering.comm)
        )
        self._fetch = cleanup.keep(Gatherer(self._own, numbering.numbers[self._ghosts]))

    def __call__(self, own_values: Any) -> Any:
        values = np.empty((len(self.is_own), *own_values.shape[1:]), own_values.dtype)
        values[self.is_own] = own_values
        for entry in np.ndindex(own_values.shape[1:]):
            values[self._ghosts, *entry] = self.alone(own_values[:, *entry])
        return values

    def alone(self, own_values: Any) -> Any:
        """Only the ghosts' values, from one number for each own item."""
        self._own.array_w[:] = own_values
        return self._fetch(self._own)


def ranges_of(count: Any, comm: PETSc.Comm) -> Indices:
    """Where each rank's items begin, and where the last one's end."""
    return np.append(0, np.cumsum(Ranks(comm).all_gather([count]))).astype(int)
