"""How close solver="auto" comes to the best choice."""

from functools import partial
from typing import Any

import numpy as np

import ratprec as rp
from ratprec import functions as fn

from .harness import Bench
from .matrices import Grid, elasticity, linear_elements


def against_best(bench: Bench) -> None:
    """building Resolvents and three applications of A^-1/2, to 1e-6"""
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
    for name, build in matrices.items():
        A, M = build()
        auto, direct, amg = (bench.time(partial(_work, A, M, solver)) for solver in ("auto", "direct", "amg"))
        best = min(run.seconds for run in (direct, amg) if run.value != "failed")
        print(
            f"{name}, {A.shape[0]} unknowns: auto ({auto.value}) {auto.seconds:.3g} s, {direct.value} "
            f"{direct.seconds:.3g} s, {amg.value} {amg.seconds:.3g} s; "
            f"auto / best = {auto.seconds / best:.2f}",
            flush=True,
        )


def _work(A: Any, M: Any, solver: str) -> str:
    try:
        R = rp.Resolvents(A, M, solver=solver)
        for v in np.random.default_rng(0).random((3, A.shape[0])):
            R.apply(fn.power(-0.5), v)
    except (rp.ConvergenceError, rp.AccuracyError):
        return "failed"
    return R.solver
