"""Distributed solves on several ranks against one."""

import json
import os
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from .harness import Bench

SCRIPT = Path(__file__).parents[1] / "fractional_dmda.py"
ONE_FLOW = Path(__file__).with_name("one_flow.py")


def one_against_two(bench: Bench) -> None:
    """A^-1/2 v to 1e-6 on a DMDA, set-up and solve"""
    if find_spec("petsc4py") is None:
        print("petsc4py is not installed")
        return
    one, two = _seconds(bench, 1), _seconds(bench, 2)
    independent = _seconds(bench, 2, "-rational_pc_type", "gamg")
    print(
        f"two ranks against one: {one / two:.2f}x; "
        f"shared coarsening against GAMG for each pole: {independent / two:.2f}x"
    )


def darcy_stokes(bench: Bench) -> None:
    """Darcy-Stokes in 2D on 1, 2 and 4 ranks: time with set-up, and the largest rank's memory"""
    _compare_ranks(bench.size(378, 32), 2, bench.repeats)


def darcy_stokes_3d(bench: Bench) -> None:
    """the same in 3D, once"""
    _compare_ranks(bench.size(36, 4), 3, 1)


def _compare_ranks(cells: int, dim: int, repeats: int) -> None:
    """The numbers of ranks take turns, so that a slow spell of the machine hits all of them."""
    if find_spec("petsc4py") is None:
        print("petsc4py is not installed")
        return
    on_scipy, right = _flow(cells, dim, 1, "scipy")
    print(f"{on_scipy['unknowns']} unknowns; SciPy takes {on_scipy['seconds']:.3g} s", flush=True)
    runs: dict[int, list[dict[str, float]]] = {1: [], 2: [], 4: []}
    for ranks in [1, 2] * repeats + [4]:
        run, found = _flow(cells, dim, ranks, "petsc")
        run["difference"] = max(abs(a - b).max() / abs(b).max() for a, b in zip(found, right, strict=True))
        if run["difference"] > 1e-6:
            raise RuntimeError(f"a field on {ranks} rank(s) differs from SciPy's by {run['difference']:.1e}")
        runs[ranks].append(run)
    medians = {
        ranks: {name: median(run[name] for run in some) for name in some[0]} for ranks, some in runs.items()
    }
    for ranks, run in medians.items():
        crowded = " (more ranks than cores)" if ranks > (os.cpu_count() or 1) else ""
        print(
            f"{ranks} rank(s): {run['steps']:.0f} steps, {run['difference']:.0e} from SciPy; "
            f"{run['megabytes']:.0f} MB above the imports, "
            f"{run['megabytes'] / max(medians[1]['megabytes'], 1):.0%} of one rank's; "
            f"{run['seconds']:.3g} s with {run['setup']:.3g} s of set-up, "
            f"{medians[1]['seconds'] / run['seconds']:.2f}x{crowded}; "
            f"all runs: {', '.join(format(each['seconds'], '.3g') for each in runs[ranks])} s"
        )


def _flow(cells: int, dim: int, ranks: int, backend: str) -> tuple[dict[str, float], list[Any]]:
    """Without mpiexec, which binds a rank to one core, SciPy has all cores."""
    launcher = ["mpiexec", "-n", str(ranks)] if backend == "petsc" else []
    variables = {"OMP_NUM_THREADS": "1", "OMPI_MCA_rmaps_base_oversubscribe": "1"} if launcher else {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "flow.npz")
        command = [*launcher, sys.executable, str(ONE_FLOW), str(cells), str(dim), backend, str(path)]
        run = json.loads(subprocess.check_output(command, env=os.environ | variables))
        with np.load(path) as saved:
            return run, list(saved.values())


def _seconds(bench: Bench, ranks: int, *options: str) -> float:
    command = [
        "mpiexec",
        "-n",
        str(ranks),
        sys.executable,
        str(SCRIPT),
        "-n",
        str(bench.size(100, 10)),
        *options,
    ]
    lines = [
        subprocess.check_output(command, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
        for _ in range(bench.repeats)
    ]
    runs = sorted((sum(map(float, re.findall(r"([\d.]+) s,", line))), line) for line in lines)
    seconds, line = runs[(len(runs) - 1) // 2]
    print(line.strip(), *options, flush=True)
    return seconds
