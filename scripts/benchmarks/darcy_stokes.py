"""Darcy–Stokes sweeps. μ is only a scaling, for us and for the peer, so only K is swept."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec.problems import DarcyStokes
from ratprec.problems.darcy_stokes.discretisation.flux_functionals import FluxFunctionals

from .harness import Bench
from .pardiso import Pardiso, has_pardiso, upper_triangle

RANGE = 1e-12, 1e-3
# On the diagonal of the pressures, so that PARDISO needs no pivots outside its analysis.
REGULARISATION = 1e-13
# Every K costs a direct solver the same, so it is timed on so many, and that time is scaled.
PEER_POINTS = {2: 12, 3: 3}
ONE_POINT = """
import inspect, json, sys, time
from ratprec.problems import DarcyStokes
cells, dim, accuracy = json.loads(sys.argv[1])
DarcyStokes(cells=6, dim=dim, solver="amg").solve(1, 1e-8)
options = {"accuracy": accuracy} if "accuracy" in inspect.signature(DarcyStokes.solve).parameters else {}
start = time.perf_counter()
solution = DarcyStokes(cells=cells, dim=dim).solve(1, 1e-8, **options)
print(json.dumps([time.perf_counter() - start, solution.iterations, solution.interface_flux]))
"""


def sweep(bench: Bench) -> None:
    """K from 1e-12 to 1e-3 at the default accuracy, assembly and set-up included"""
    for dim, cells, counts in ((2, bench.size(188, 8), (1, 24, 200)), (3, bench.size(18, 3), (1, 24))):
        DarcyStokes(cells=6, dim=dim, solver="amg").solve(1, 1)  # compiles the kernels
        peer = bench.time(partial(_by_pardiso, cells, dim), repeats=1) if has_pardiso() else None
        for count in counts:
            Ks = np.geomspace(*RANGE, bench.size(count, min(count, 24)))
            ours = bench.time(partial(_by_us, cells, dim, Ks))
            unknowns, solved, steps, fluxes = ours.value
            line = f"{dim}D, {unknowns} unknowns, {len(Ks)} K: {ours}, {solved} solved, {steps} iterations"
            if peer is not None:
                once, each, peer_fluxes = peer.value
                ends = [0, -1][: len(Ks)]
                difference = abs(np.array(fluxes)[ends] / np.array(peer_fluxes)[ends] - 1).max()
                seconds = once + len(Ks) * each
                line += (
                    f"; PARDISO {once:.3g} s + {each:.3g} s for each, {peer.megabytes:.0f} MB, fluxes differ "
                    f"by {difference:.0e}; peer / ours = {seconds / ours.seconds:.2f}"
                )
            print(line, flush=True)


def one_point(bench: Bench) -> None:
    """one K, set-up included; RATPREC_BASELINE may name the Python of another version to compare with"""
    runs = [("ours", sys.executable, 1e-6), ("ours at accuracy=None", sys.executable, None)]
    if baseline := os.environ.get("RATPREC_BASELINE"):
        runs.append(("baseline", baseline, None))
    for dim, cells in ((2, bench.size(188, 8)), (3, bench.size(18, 3))):
        for name, python, accuracy in runs:
            command = [python, "-P", "-c", ONE_POINT, json.dumps([cells, dim, accuracy])]
            results = sorted(json.loads(subprocess.check_output(command)) for _ in range(bench.repeats))
            seconds, steps, flux = results[(len(results) - 1) // 2]
            print(
                f"{dim}D, {name}: {seconds:.3g} s, {steps} iterations, interface flux {flux:.7e}", flush=True
            )


def growth(bench: Bench) -> None:
    """multigrid in every block: assembly, set-up and three values of K to rtol alone"""
    for dim, sizes in ((2, (120, 380)), (3, (14, 29))):
        for cells in sizes:
            run = bench.time(partial(_three_points, bench.size(cells, 2 + cells // 20), dim), repeats=1)
            print(f"{dim}D: {run.value}; {run}", flush=True)


def _by_us(cells: int, dim: int, Ks: Any) -> Any:
    problem, solved, steps, fluxes = DarcyStokes(cells=cells, dim=dim), 0, 0, []
    for solution in problem.sweep(1e-3, Ks):
        assert solution.converged, solution.failure
        solved, steps = solved + (not solution.predicted), steps + solution.iterations
        fluxes.append([solution.exchange_flux, solution.boundary_fluxes["outlet"]])
    return problem.unknowns, solved, steps, fluxes


class _Assembly(DarcyStokes):
    def _set_up(self) -> None:
        """The peer does not pay for our solvers."""
        self._sizes = self._system.sizes


def _by_pardiso(cells: int, dim: int) -> Any:
    """The seconds of assembly and analysis, those for each K, and the fluxes.

    The matrix is updated in place from its three parts, and equilibrated for each K: without that, a
    reused analysis gives wrong answers.
    """
    start = time.perf_counter()
    problem = _Assembly(cells=cells, dim=dim, solver="amg")
    (matrix, rhs), system, first = problem.system(1, 1), problem._system, sum(problem.sizes[:2])
    upper = upper_triangle(matrix + 1e-300 * sp.eye_array(len(rhs)))
    rows, columns = np.repeat(np.arange(len(rhs)), np.diff(upper.indptr)), upper.indices
    on_diagonal, in_rock = upper.indptr[:-1], (rows >= problem.sizes[0]) & (columns < first)
    slipping = np.flatnonzero((columns < problem.sizes[0]) & np.isin(rows, system.stokes.slip.indices))
    slip, plain = system.stokes.slip[rows[slipping], columns[slipping]], upper.data.copy()
    squares, pardiso = matrix[first:, :first].power(2), Pardiso(upper, definite=False)
    gauges = FluxFunctionals.of(system)
    analysed, fluxes = time.perf_counter(), []
    for K in np.geomspace(*RANGE, PEER_POINTS[dim]):
        upper.data[:] = plain
        upper.data[in_rock] /= K
        upper.data[slipping] += (K**-0.5 - 1) * slip
        momentum = upper.data[on_diagonal[:first]]
        schur = squares @ (1 / momentum)
        scales = np.append(momentum, np.where(schur > 0, schur, 1)) ** -0.5
        upper.data *= scales[rows] * scales[columns]
        upper.data[on_diagonal[first:]] = -REGULARISATION
        solve = pardiso.factorise(upper)
        x = solve((scales * rhs)[None])[0]
        if K < 1e-8:  # here the regularisation leaks more than a millionth of the Darcy flux
            x += solve(np.append(np.zeros(first), -REGULARISATION * x[first:])[None])[0]
        x *= scales
        fluxes.append(gauges(x)[[0, 2 + gauges.labels.index("outlet")]] / 1e-3)
    return analysed - start, (time.perf_counter() - analysed) / len(fluxes), fluxes


def _three_points(cells: int, dim: int) -> Any:
    problem = DarcyStokes(cells=cells, dim=dim, solver="amg")
    counts = [problem.solve(1, K, accuracy=None).iterations for K in (1e-10, 1e-4, 1)]
    return f"{problem.unknowns} unknowns, set-up {problem.setup_seconds:.3g} s, iterations {counts}"
