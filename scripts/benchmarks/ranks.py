"""The distributed fractional solve."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from .harness import Bench

SCRIPT = Path(__file__).parents[1] / "fractional_dmda.py"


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
