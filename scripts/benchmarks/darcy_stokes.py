"""Darcy–Stokes sweeps. μ is only a scaling, for us and for the peer, so only K is swept."""

import json
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec.problems import DarcyStokes, sample_mesh
from ratprec.problems.darcy_stokes.discretisation.flux_functionals import FluxFunctionals
from ratprec.problems.meshes.reader import as_mesh
from ratprec.problems.meshes.subdivision import subdivided

from .harness import Bench
from .pardiso import Pardiso, has_pardiso, upper_triangle

# On the diagonal of the pressures, so that PARDISO needs no pivots outside its analysis.
REGULARISATION = 1e-11
# Every K costs a direct solver the same, so it is timed on so many, and that time is scaled.
PEER_POINTS = {2: 12, 3: 3}
ONE_POINT = """
import json, sys, time, warnings
from ratprec.problems import DarcyStokes
warnings.simplefilter("ignore")
cells, dim, accuracy = json.loads(sys.argv[1])
DarcyStokes(cells=20 if dim == 2 else 6, dim=dim, solver="amg").solve(1, 1e-8)
start = time.perf_counter()
solution = DarcyStokes(cells=cells, dim=dim).solve(1, 1e-8, accuracy=accuracy)
print(json.dumps([time.perf_counter() - start, solution.iterations, solution.interface_flux]))
"""


def sweep(bench: Bench) -> None:
    """24 or 200 values of K at the default accuracy, assembly and set-up included"""
    riverbed = as_mesh(sample_mesh("riverbed"))
    for _ in range(bench.size(2, 0)):
        riverbed = subdivided(riverbed)
    cases = {
        "square": ({"cells": bench.size(188, 8)}, (1e-12, 1e-3), (1, 24, 200)),
        "cube": ({"cells": bench.size(18, 3), "dim": 3}, (1e-12, 1e-3), (1, 24)),
        "riverbed": ({"mesh": riverbed}, (1e-13, 1e-7), (24,)),
    }
    _compile(bench)
    for name, (arguments, ends, counts) in cases.items():
        peer = bench.time(partial(_by_pardiso, arguments, ends)) if has_pardiso() else None
        for count in counts:
            Ks = np.geomspace(*ends, bench.size(count, min(count, 10)))
            ours = bench.time(partial(_by_us, arguments, Ks))
            unknowns, solved, fluxes = ours.value
            line = f"{name}, {unknowns} unknowns, {len(Ks)} K: {ours}, {solved} solved"
            if peer is not None:
                once, each, peer_fluxes = peer.value
                compared = [0, -1][: len(Ks)]
                difference = abs(np.array(fluxes)[compared] / np.array(peer_fluxes)[compared] - 1).max()
                seconds = once + len(Ks) * each
                line += (
                    f"; PARDISO {once:.3g} s + {each:.3g} s for each, {peer.megabytes:.0f} MB, fluxes differ "
                    f"by {difference:.0e}; peer / ours = {seconds / ours.seconds:.2f}"
                )
            print(line, flush=True)


def one_point(bench: Bench) -> None:
    """one K, set-up included; RATPREC_BASELINE may name the Python of another version to compare with"""
    runs = [("ours", sys.executable, 1e-6)]
    if baseline := os.environ.get("RATPREC_BASELINE"):
        runs.append(("baseline", baseline, 1e-6))
    for dim, cells in ((2, bench.size(188, 8)), (3, bench.size(18, 3))):
        for name, python, accuracy in runs:
            command = [python, "-P", "-c", ONE_POINT, json.dumps([cells, dim, accuracy])]
            results = sorted(json.loads(subprocess.check_output(command)) for _ in range(bench.repeats))
            seconds, steps, flux = results[(len(results) - 1) // 2]
            print(
                f"{dim}D, {name}: {seconds:.3g} s, {steps} iterations, interface flux {flux:.7e}", flush=True
            )


def growth(bench: Bench) -> None:
    """one K, and 24 from 1e-12 to 1e-3, on larger and larger meshes"""
    _compile(bench)
    for dim, sizes in ((2, (188, 380)), (3, (18, 36))):
        for cells in sizes:
            arguments = {"cells": bench.size(cells, 2 + cells // 30), "dim": dim}
            one, many = (
                bench.time(partial(_by_us, arguments, np.geomspace(1e-12, 1e-3, count)), repeats=1)
                for count in (1, bench.size(24, 3))
            )
            print(f"{dim}D, {one.value[0]} unknowns: one K {one}; a sweep {many}", flush=True)


def _compile(bench: Bench) -> None:
    """Each kernel, for one lane and for eight."""
    warnings.filterwarnings("ignore", ".*exchange flux depends on the mesh")  # only the solver is judged here
    for arguments in [] if bench.quick else [{"cells": 125}, {"cells": 8, "dim": 3, "solver": "amg"}]:
        problem = DarcyStokes(**arguments)
        list(problem.sweep(1, [1e-9, 1e-6], rtol=1e-2, accuracy=0.1))
        problem.solve(1, 1e-3, rtol=1e-2, accuracy=0.1)


def _by_us(arguments: dict[str, Any], Ks: Any) -> Any:
    problem, solved, fluxes = DarcyStokes(**arguments), 0, []
    for solution in problem.sweep(1e-3, Ks):
        assert solution.converged, solution.failure
        solved += not solution.predicted
        fluxes.append([solution.exchange_flux, solution.boundary_fluxes["outlet"]])
    return problem.unknowns, solved, fluxes


class _Assembly(DarcyStokes):
    def _set_up(self) -> None:
        """The peer does not pay for our solvers."""
        self._sizes = self._system.sizes


def _by_pardiso(arguments: dict[str, Any], ends: tuple[float, float]) -> Any:
    """The seconds of assembly and analysis, those for each K, and the fluxes.

    The matrix is updated in place from its three parts, and equilibrated for each K: without that, a
    reused analysis gives wrong answers.
    """
    Pardiso(sp.eye_array(2))  # loads the library
    start = time.perf_counter()
    problem = _Assembly(**arguments)
    (matrix, rhs), system, first = problem.system(1, 1), problem._system, sum(problem.sizes[:2])
    upper = upper_triangle(matrix + 1e-300 * sp.eye_array(len(rhs)))
    rows, columns = np.repeat(np.arange(len(rhs)), np.diff(upper.indptr)), upper.indices
    on_diagonal, in_rock = upper.indptr[:-1], (rows >= problem.sizes[0]) & (columns < first)
    slipping = np.flatnonzero((columns < problem.sizes[0]) & np.isin(rows, system.stokes.slip.indices))
    slip, plain = system.stokes.slip[rows[slipping], columns[slipping]], upper.data.copy()
    squares, pardiso = matrix[first:, :first].power(2), Pardiso(upper, definite=False)
    functionals = FluxFunctionals.of(system)
    analysed, fluxes = time.perf_counter(), []
    for K in np.geomspace(*ends, PEER_POINTS[system.stokes.dim]):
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
        fluxes.append(functionals(x)[[0, 2 + functionals.labels.index("outlet")]] / 1e-3)
    return analysed - start, (time.perf_counter() - analysed) / len(fluxes), fluxes
