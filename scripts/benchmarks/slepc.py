"""The exponential against SLEPc's MFN. MPI cannot be forked, so this runs in the main process."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import ratprec as rp
from ratprec import functions as fn

from .harness import Bench, median_seconds
from .matrices import Grid, relative_error


def exponential(bench: Bench) -> None:
    """exp(-0.05 A) v to 1e-8 on the 255² grid, against the best of MFN's methods and basis sizes"""
    if find_spec("slepc4py") is None:
        print("slepc4py is not installed")
        return
    grid, f = Grid(bench.size(255, 16), 2), fn.exp(0.05)
    runs = {"ours": lambda: rp.funm_multiply(f, grid.A, grid.v, rtol=1e-8)}
    runs |= {
        f"{kind}({size})": partial(_mfn, grid, kind, size)
        for kind, size in (("krylov", 30), ("krylov", 100), ("expokit", 30))
    }
    for name, run in runs.items():
        print(
            f"{name}: error {relative_error(run(), grid.exact(f)):.1e}, "
            f"{median_seconds(run, bench.repeats):.3g} s"
        )


def _mfn(grid: Grid, kind: str, size: int) -> Any:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    A = PETSc.Mat().createAIJ(grid.A.shape, csr=(grid.A.indptr, grid.A.indices, grid.A.data))
    A.setOption(PETSc.Mat.Option.HERMITIAN, True)
    mfn = SLEPc.MFN().create()
    mfn.setOperator(A)
    mfn.setType(kind)
    mfn.getFN().setType("exp")
    mfn.getFN().setScale(-0.05)
    mfn.setDimensions(size)
    mfn.setTolerances(1e-8, 10_000)
    result = A.createVecLeft()
    mfn.solve(PETSc.Vec().createWithArray(grid.v), result)
    return result.array.copy()
