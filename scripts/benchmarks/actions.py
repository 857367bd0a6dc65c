"""f(A) v, set-up included."""

from functools import partial
from typing import Any

import numpy as np
import pyamg
from scipy import linalg
from scipy.sparse import linalg as sparse_linalg

import ratprec as rp
from ratprec import functions as fn

from .harness import Bench, Timing, compare
from .matrices import Grid, relative_error
from .pardiso import Pardiso, has_pardiso, upper_triangle

RTOL = 1e-8
ROOT = fn.power(-0.5)


def against_one_solve(bench: Bench) -> None:
    """A^-1/2 v against one PyAMG-CG solve of A, both to 1e-8 and in a warm process"""
    for n, dim in ((bench.size(1000, 32), 2), (bench.size(63, 8), 3)):
        grid = Grid(n, dim)
        exact = grid.exact(fn.power(-1))
        solvers = pyamg.ruge_stuben_solver, pyamg.smoothed_aggregation_solver
        peer = min(bench.time(partial(_one_solve, solver, grid, exact), warm=True) for solver in solvers)
        compare(f"{dim}D, {n**dim} unknowns", ours_on(bench, grid, ROOT, warm=True), peer)


def against_recipe(bench: Bench) -> None:
    """A^-1/2 v to 1e-8, against the fewest poles on PARDISO with one analysis, told the spectrum"""
    for n, dim in ((bench.size(255, 16), 2), (bench.size(1000, 20), 2), (bench.size(63, 6), 3)):
        grid = Grid(n, dim)
        ours = ours_on(bench, grid, ROOT)
        if has_pardiso():
            peer = bench.time(partial(_by_pardiso, grid, grid.exact(ROOT)))
            compare(f"{dim}D, {n**dim} unknowns, PARDISO", ours, peer)
        if n == bench.size(255, 16):
            _against_polynomial_krylov(bench, grid, ROOT, ours)


def exponential(bench: Bench) -> None:
    """exp(-0.05 A) v to 1e-8 on the 255² grid"""
    grid, f = Grid(bench.size(255, 16), 2), fn.exp(0.05)
    exact, ours = grid.exact(f), ours_on(bench, grid, f)
    compare(
        "expm_multiply",
        ours,
        bench.time(lambda: relative_error(sparse_linalg.expm_multiply(-0.05 * grid.A, grid.v), exact)),
    )
    _against_polynomial_krylov(bench, grid, f, ours)


def many_orders(bench: Bench) -> None:
    """50 values of s against one, to 1e-8"""
    family = [fn.power(-s) for s in np.linspace(0.05, 0.95, 50)]
    for n in (bench.size(255, 16), bench.size(1000, 32)):
        grid = Grid(n, 2)
        exact = grid.exact(family[0])
        one = ours_on(bench, grid, ROOT)
        many = bench.time(
            lambda g=grid, e=exact: relative_error(rp.funm_multiply(family, g.A, g.v, rtol=RTOL)[0], e)
        )
        print(
            f"{n * n} unknowns: one {one}; fifty {many}, error {many.value:.1e}; "
            f"{many.seconds / one.seconds:.2f}x"
        )


def growth(bench: Bench) -> None:
    """A^-1/2 v on multigrid, for ten times the unknowns"""
    for sizes, dim in (((316, 1000), 2), ((46, 99), 3)):
        small, large = (ours_on(bench, Grid(bench.size(n, n // 8), dim), ROOT, "amg") for n in sizes)
        time, memory = large.seconds / small.seconds, large.megabytes / max(small.megabytes, 1)
        print(f"{dim}D: {small} to {large}: {time:.1f}x the time, {memory:.1f}x the memory", flush=True)


def ours_on(bench: Bench, grid: Grid, f: Any, solver: str = "auto", warm: bool = False) -> Timing:
    exact = grid.exact(f)
    return bench.time(
        lambda: relative_error(rp.funm_multiply(f, grid.A, grid.v, rtol=RTOL, solver=solver), exact),
        warm=warm,
    )


def _by_pardiso(grid: Grid, exact: Any) -> float:
    r = rp.select_poles((grid.eigenvalues.min(), grid.eigenvalues.max()), ROOT, rtol=RTOL).fit(ROOT)
    pardiso, upper, total = Pardiso(grid.A), upper_triangle(grid.A), 0 * grid.v
    diagonal = upper.diagonal()
    for residue, shift in zip(r.residues, r.shifts, strict=True):
        upper.data[upper.indptr[:-1]] = diagonal + shift
        total += residue * pardiso.factorise(upper)(grid.v[None])[0]
    return relative_error(total, exact)


def _one_solve(solver: Any, grid: Grid, exact: Any) -> float:
    return relative_error(solver(grid.A).solve(grid.v, tol=RTOL, accel="cg"), exact)


def _against_polynomial_krylov(bench: Bench, grid: Grid, f: Any, ours: Timing) -> None:
    """SciPy's restarted Lanczos method, with the fastest settings that reach our tolerance."""
    if not hasattr(sparse_linalg, "funm_multiply_krylov"):
        print("funm_multiply_krylov: it needs SciPy 1.17")
        return
    exact = grid.exact(f)

    def dense(H: Any) -> Any:
        return linalg.expm(-0.05 * H) if f is not ROOT else linalg.inv(linalg.sqrtm(H).real)

    def run(restart: int, rtol: float) -> float:
        settings = {"assume_a": "hermitian", "rtol": rtol, "restart_every_m": restart, "max_restarts": 40}
        return relative_error(sparse_linalg.funm_multiply_krylov(dense, grid.A, grid.v, **settings), exact)

    trials = [partial(run, bench.size(m, m // 10), rtol) for m in (100, 200, 300) for rtol in (1e-4, 1e-6)]
    runs = {trial: bench.time(trial, repeats=1) for trial in trials}
    best = min(runs, key=lambda trial: (max(runs[trial].value, RTOL), runs[trial].seconds))
    compare(f"funm_multiply_krylov{best.args}", ours, bench.time(best))
