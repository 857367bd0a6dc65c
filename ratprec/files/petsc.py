"""PETSc's binary files: big-endian matrices, vectors and index sets, one after another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .petsc_scalars import SCALAR_BYTES, decode_scalars, infer_scalar
from .sparse import checked, require_shape

MATRIX, VECTOR, INDEX_SET = 1211216, 1211214, 1211218
CLASS_IDS = range(1211211, 1211231)


class Stored(NamedTuple):
    """An object whose scalars are still bytes, and what makes an array of their values."""

    name: str
    scalars: bytes
    build: Callable[[Any], Any]


def parse_petsc(raw: bytes, scalar: str | None, file_name: str) -> dict[str, Any] | None:
    """The matrices A, A2, ... and the vectors v, v2, ..., or None for another format.

    The file does not say what its scalars are. Unless ``scalar`` does, their size is the one with
    which the objects fill the file, and their values tell apart the kinds of one size.
    """
    width = next((w for w in (4, 8) if int.from_bytes(raw[:w], "big") in (MATRIX, VECTOR, INDEX_SET)), None)
    if width is None:
        return None
    for size in [SCALAR_BYTES[scalar]] if scalar else dict.fromkeys(SCALAR_BYTES.values()):
        try:
            objects = _objects(raw, width, size)
        except _Misfit:
            continue
        if not objects:
            raise ValueError("it holds no matrix or vector")
        scalar = scalar or infer_scalar(
            b"".join(item.scalars for item in objects),
            size,
            file_name,
            lambda kind, first=objects[0]: first.build(decode_scalars(first.scalars, kind)),  # type: ignore[misc]
        )
        return {item.name: item.build(decode_scalars(item.scalars, scalar)) for item in objects}
    raise ValueError(f"it is truncated, or its length does not fit {scalar or 'any kind of'} scalars")


class _Misfit(Exception):
    """With scalars of this size, the objects do not fill the file."""


def _objects(raw: bytes, width: int, size: int) -> list[Stored]:
    """With indices of ``width`` bytes and scalars of ``size`` bytes."""
    position = 0
    objects: list[Stored] = []

    def take(count: int) -> bytes:
        nonlocal position
        start, position = position, position + count
        if count < 0 or position > len(raw):
            raise _Misfit
        return raw[start:position]

    def integers(count: int) -> Any:
        return np.frombuffer(take(count * width), f">i{width}").astype(np.int64)

    def add(letter: str, count: int, build: Callable[[Any], Any]) -> None:
        earlier = sum(item.name[0] == letter for item in objects)
        objects.append(Stored(f"{letter}{earlier + 1}" if earlier else letter, take(count * size), build))

    def add_matrix(rows: int, columns: int, entries: int) -> None:
        if min(rows, columns) < 0:
            raise _Misfit
        require_shape((rows, columns))
        if entries == -1:  # dense, row by row
            return add("A", rows * columns, lambda values: values.reshape(rows, columns))
        starts, indices = np.append(0, np.cumsum(integers(rows))), integers(entries)
        if starts[-1] != entries:
            raise ValueError("its row lengths do not add up to its number of entries")
        add("A", entries, lambda values: checked(sp.csr_array((values, indices, starts), (rows, columns))))

    while position < len(raw):
        kind = integers(1).item()
        if kind == MATRIX:
            add_matrix(*integers(3).tolist())
        elif kind == VECTOR:
            add("v", integers(1).item(), np.asarray)
        elif kind == INDEX_SET:
            integers(integers(1).item())
        elif kind in CLASS_IDS:  # an object whose length we cannot tell
            break
        else:
            raise _Misfit
    return objects
