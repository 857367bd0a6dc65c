"""How close solver="auto" comes to the best choice."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.models.elasticity import linear_elasticity

import ratprec as rp
from ratprec import functions as fn

from .harness import Bench
from .matrices import Grid, elasticity, linear_elements


def against_best(bench: Bench) -> None:
    """building Resolvents and three or ten applications of A^-1/2, to 1e-6"""
    n = bench.size(200, 12)
    matrices = {
        "1D": lambda: (Grid(n * n // 2, 1).A, None),
        "2D, small": lambda: linear_elements(n // 4, 2),
        "2D": lambda: linear_elements(n, 2),
        "3D": lambda: linear_elements(bench.size(24, 5), 3),
        "graded": lambda: linear_elements(n, 2, grading=2),
        "anisotropic": lambda: (Grid(n, 2, (1, 1e-4)).A, None),
        "high contrast": lambda: linear_elements(n, 2, contrast=1e5),
        "elasticity": lambda: elasticity(n // 2),
    }
    structures = {
        "shell": lambda: _clamped_solid((n // 8, n // 8, 1), (1, 1, 0.01)),
        "beam": lambda: _clamped_solid((n // 4, 4, 4), (1, 0.03, 0.03)),
    }
    for name, build in (matrices | structures).items():
        A, M = build()
        uses = 10 if name in structures else 3
        work = partial(_work, A, M, uses)
        auto, direct, amg = (bench.time(partial(work, solver)) for solver in ("auto", "direct", "amg"))
        best = min(run.seconds for run in (direct, amg) if run.value != "failed")
        print(
            f"{name}, {A.shape[0]} unknowns, {uses} applications: "
            f"auto ({auto.value}) {auto.seconds:.3g} s, {direct.value} "
            f"{direct.seconds:.3g} s, {amg.value} {amg.seconds:.3g} s; "
            f"auto / best = {auto.seconds / best:.2f}",
            flush=True,
        )


def _clamped_solid(cells: tuple[int, ...], lengths: tuple[float, ...]) -> tuple[Any, None]:
    """The stiffness matrix of a box of bricks that is held at x = 0."""
    axes = [np.linspace(0, length, count + 1) for count, length in zip(cells, lengths, strict=True)]
    basis = skfem.Basis(
        skfem.MeshHex.init_tensor(*axes), skfem.ElementVector(skfem.ElementHex1()), intorder=3
    )
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    return sp.csr_array(linear_elasticity(1.5, 1.0).assemble(basis))[free][:, free], None


def _work(A: Any, M: Any, uses: int, solver: str) -> str:
    try:
        R = rp.Resolvents(A, M, solver=solver)
        for v in np.random.default_rng(0).random((uses, A.shape[0])):
            R.apply(fn.power(-0.5), v)
    except (rp.ConvergenceError, rp.AccuracyError):
        return "failed"
    return R.solver
