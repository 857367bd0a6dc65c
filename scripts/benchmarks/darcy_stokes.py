"""Darcy–Stokes sweeps."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from ratprec.problems import DarcyStokes

from .harness import Bench

VISCOSITIES, PERMEABILITIES = np.geomspace(1e-6, 1e2, 5), np.geomspace(1e-8, 1, 5)


def sweep(bench: Bench) -> None:
    """5 x 5 points in 2D, assembly included; the peers run the diagonal, which counts five times"""
    cells = bench.size(188, 8)
    ours = bench.time(
        lambda: [
            run.iterations
            for run in DarcyStokes(cells=cells, solver="direct").sweep(VISCOSITIES, PERMEABILITIES)
        ]
    )
    problem = DarcyStokes(cells=cells, solver="direct")
    print(
        f"{problem.unknowns} unknowns, {problem.solver}: {ours}, at most {max(ours.value)} iterations",
        flush=True,
    )
    points = list(zip(VISCOSITIES, PERMEABILITIES, strict=True))

    def factorised() -> None:
        for matrix, rhs in (problem.system(*point) for point in points):
            splu(matrix.tocsc()).solve(rhs)

    def rebuilt() -> None:
        for point in points:
            del problem._preconditioner
            problem._backend = type(problem._backend)(problem._system, problem._preconditioner)
            problem.solve(*point)

    for name, work in (("splu of the whole system", factorised), ("our preconditioner, rebuilt", rebuilt)):
        peer = bench.time(work)
        print(f"{name}: 5 x ({peer}); peer / ours = {5 * peer.seconds / ours.seconds:.1f}", flush=True)


def growth(bench: Bench) -> None:
    """multigrid in every block: assembly, set-up and three values of K"""
    for dim, sizes in ((2, (120, 380)), (3, (7, 14, 29))):
        for cells in sizes:
            for method in ("minres", "gmres"):
                run = bench.time(partial(_three_points, bench.size(cells, 2 + cells // 20), dim, method))
                print(f"{dim}D, {method}: {run.value}; {run}", flush=True)


def _three_points(cells: int, dim: int, method: str) -> Any:
    problem = DarcyStokes(cells=cells, dim=dim, solver="amg", method=method)
    counts = [problem.solve(1, K).iterations for K in (1e-10, 1e-4, 1)]
    return f"{problem.unknowns} unknowns, set-up {problem.setup_seconds:.3g} s, iterations {counts}"
