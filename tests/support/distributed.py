"""What the checks that run under mpiexec have in common."""

import re
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc

from ratprec.petsc.parallel.collective import Gatherer


def own_rows(size):
    ranks, rank = PETSc.COMM_WORLD.size, PETSc.COMM_WORLD.rank
    return slice(size * rank // ranks, size * (rank + 1) // ranks)


def distribute(matrix):
    spans = [own_rows(size) for size in matrix.shape]
    part = sp.csr_array(matrix)[spans[0]]
    part.sort_indices()
    sizes = [(span.stop - span.start, size) for span, size in zip(spans, matrix.shape, strict=True)]
    csr = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data.astype(float)
    return PETSc.Mat().createAIJ(sizes, csr=csr)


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


BY_OPTIONS = {
    "pc_type": "python",
    "pc_python_type": "ratprec.petsc.RationalPC",
    "pc_rational_function": "power:-0.5",
}
EXACT = BY_OPTIONS | {"ksp_type": "preonly", "pc_rational_exact": None}


def solver(operator, A=None, context=None, kind="cg"):
    ksp = PETSc.KSP().create()
    ksp.setOperators(operator, A)
    ksp.setType(kind)
    ksp.setTolerances(rtol=1e-8)
    if context:
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(context)
    ksp.setFromOptions()
    return ksp


def configured(operator, A=None, **values):
    """As DOLFINx does it: the options are gone before the first solve."""
    with options(**values):
        return solver(operator, A)


def context_of(ksp):
    return ksp.getPC().getPythonContext()


def solved(ksp, load):
    ksp.solve(vec(load), x := vec(np.zeros(len(load))))
    return gathered(x)


def text_of(view, tmp_path):
    """Only the first rank writes, so the others get nothing."""
    viewer = PETSc.Viewer().createASCII(str(path := tmp_path / "view.txt"))
    view(viewer)
    viewer.destroy()
    return path.read_text() if PETSc.COMM_WORLD.rank == 0 else None


@contextmanager
def raises(kind, match):
    """An error inside a PETSc call arrives as itself, or as the cause of a PETSc.Error."""
    with pytest.raises(Exception) as caught:
        yield
    error = caught.value
    while not isinstance(error, kind):
        error = error.__cause__ or error.__context__
        assert error is not None
    assert re.search(match, str(error)), str(error)
