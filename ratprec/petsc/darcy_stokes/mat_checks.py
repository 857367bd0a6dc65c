"""Checks on what `DarcyStokesPC` is given. A fault on any rank raises the same error on all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._types import Indices
from .._bindings import PETSc
from ..parallel.collective import Cleanup, Ranks

# Assembly in another order leaves far less asymmetry than this; a row of zeros leaves far more.
ASYMMETRY = 1e-8


def checked_copy(name: str, matrix: Any, first: PETSc.Mat, symmetric: bool = True) -> PETSc.Mat:
    """An AIJ copy of a finite matrix on the ranks of ``first``."""
    if not isinstance(matrix, PETSc.Mat):
        raise TypeError(f"{name} must be a PETSc Mat, not {type(matrix).__name__}")
    if not matrix or not matrix.assembled:
        raise ValueError(f"{name} is not assembled; call its assemble()")
    if matrix.comm.size != first.comm.size:
        raise ValueError(f"{name} lives on {matrix.comm.size} rank(s), but viscous on {first.comm.size}")
    if symmetric and matrix.size[0] != matrix.size[1]:
        raise ValueError(f"{name} must be square, not of shape {matrix.size}")
    with Cleanup() as if_refused, Cleanup() as cleanup:
        is_aij = matrix.getType() in ("seqaij", "mpiaij")
        copy = if_refused.keep(matrix.copy() if is_aij else matrix.convert("aij", PETSc.Mat()))
        if near_null_space := matrix.getNearNullSpace():
            copy.setNearNullSpace(near_null_space)
        if not np.isfinite(size := copy.norm()):
            raise ValueError(f"{name} has entries that are NaN or infinite")
        if symmetric:
            require_layout(name, copy, copy.local_size[0], copy.local_size[0])
            x, Ax = map(cleanup.keep, copy.createVecs())
            x.array_w[:] = np.random.default_rng(copy.comm.rank).choice([-1.0, 1.0], x.local_size)
            copy.mult(x, Ax)
            Ax.scale(-1)
            copy.multTransposeAdd(x, Ax, Ax)
            if Ax.norm() > ASYMMETRY * size:
                raise ValueError(f"{name} is not symmetric; prescribe unknowns with zeroRowsColumns")
        if_refused.pop_all()
        return copy


def require_layout(name: str, matrix: PETSc.Mat, rows: int, columns: int) -> None:
    table = Ranks(matrix.comm).table([matrix.local_size, (rows, columns)]).astype(int)
    for rank, (found, wanted) in enumerate(table.tolist()):
        if found != wanted:
            raise ValueError(
                f"{name} must have {wanted[0]} rows and {wanted[1]} columns on rank {rank} "
                f"to fit the other blocks, not {found[0]} and {found[1]}"
            )


def field_positions(
    fields: Sequence[PETSc.IS] | None, sizes: tuple[int, ...], comm: PETSc.Comm
) -> Indices | None:
    """Where the entries of the five fields, in turn, are in this rank's part of a vector."""
    if fields is None:
        return None
    if len(fields) != 5 or not all(isinstance(field, PETSc.IS) for field in fields):
        raise TypeError("fields must be a list of five index sets")
    start = int(Ranks(comm).all_gather([sum(sizes)])[: comm.rank].sum())
    positions = np.concatenate([field.getIndices() for field in fields]) - start
    fits = tuple(field.getLocalSize() for field in fields) == sizes
    if not Ranks(comm).all_gather([fits and np.array_equal(np.sort(positions), np.arange(sum(sizes)))]).all():
        raise ValueError(
            "on each rank, fields must list that rank's entries of a vector once each, "
            "and be as long as its parts of the five blocks"
        )
    return positions
