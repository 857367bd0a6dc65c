"""Distributed solves on several ranks against one."""

import json
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from .harness import LONG_SECONDS, Bench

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
    if find_spec("petsc4py") is None:
        print("petsc4py is not installed")
        return
    one = None
    for ranks in (1, 2, 4):
        run = _flow(bench, ranks)
        one = one or run
        if abs(run["flux"] / one["flux"] - 1) > 2e-6:
            raise RuntimeError(f"{ranks} ranks give the flux {run['flux']}, and one gives {one['flux']}")
        crowded = " (more ranks than cores)" if ranks > (os.cpu_count() or 1) else ""
        print(
            f"{run['unknowns']} unknowns, {ranks} rank(s): {run['steps']} steps; "
            f"{run['megabytes']:.0f} MB above the imports, "
            f"{run['megabytes'] / max(one['megabytes'], 1):.0%} of one rank's; "
            f"{run['seconds']:.3g} s with {run['setup']:.3g} s of set-up, "
            f"{one['seconds'] / run['seconds']:.2f}x{crowded}",
            flush=True,
        )


def _flow(bench: Bench, ranks: int) -> dict[str, float]:
    command = ["mpiexec", "-n", str(ranks), sys.executable, str(ONE_FLOW), str(bench.size(378, 32)), "2"]
    variables = {"OMP_NUM_THREADS": "1", "OMPI_MCA_rmaps_base_oversubscribe": "1"}
    runs: list[dict[str, float]] = []
    while len(runs) < bench.repeats and not (runs and runs[0]["seconds"] > LONG_SECONDS):
        runs.append(json.loads(subprocess.check_output(command, env=os.environ | variables)))
    return sorted(runs, key=lambda run: run["seconds"])[(len(runs) - 1) // 2]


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
