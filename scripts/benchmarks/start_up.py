"""What a new process waits for."""

import os
import statistics
import subprocess
import sys
import tempfile

from .harness import Bench

TIMED = (
    "import time, scipy.sparse.linalg\nstart = time.perf_counter()\n{}\nprint(time.perf_counter() - start)"
)
FIRST_SOLVE = """import numpy, ratprec
A = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(400, 400))
ratprec.Resolvents(A, solver="amg").apply(ratprec.functions.power(-0.5), numpy.ones(400))"""


def waiting_times(bench: Bench) -> None:
    """after importing scipy.sparse.linalg"""
    print(
        f"import ratprec: {statistics.median(_seconds('import ratprec') for _ in range(bench.repeats)):.2f} s"
    )
    with tempfile.TemporaryDirectory() as cache:
        for label in ("compiling the kernels", "with the kernels on disk"):
            print(f"a first multigrid solve, {label}: {_seconds(FIRST_SOLVE, NUMBA_CACHE_DIR=cache):.2f} s")


def _seconds(code: str, **environment: str) -> float:
    return float(
        subprocess.check_output([sys.executable, "-c", TIMED.format(code)], env=os.environ | environment)
    )
