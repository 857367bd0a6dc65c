"""Helpers for the checks that run under mpiexec."""

from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from ratprec.petsc._ranks import Gatherer
from ratprec.problems.darcy_stokes.distributed.layout import own_rows


def vec(values):
    rows = own_rows(len(values))
    vector = PETSc.Vec().createMPI((rows.stop - rows.start, len(values)))
    vector.array[:] = values[rows]
    return vector


def gathered(vector):
    return Gatherer(vector, np.arange(vector.size))(vector)


@contextmanager
def options(**values):
    database = PETSc.Options()
    for name, value in values.items():
        database[name] = value
    try:
        yield
    finally:
        for name in values:
            del database[name]


def builds():
    """How often PETSc has factorised or coarsened so far."""
    PETSc.Log.begin()
    events = "MatLUFactorNum", "MatCholFctrNum", "MatPtAPNumeric", "MatCoarsen"
    return sum(PETSc.Log.Event(name).getPerfInfo()["count"] for name in events)
