"""Start programs under MPI."""

import os
import re
import subprocess
import sys

from truth import ROOT

COLLECTIVE = ROOT / "tests/petsc/collective"


def launch(ranks, *command, timeout=600, **variables):
    return subprocess.run(
        ["mpiexec", "--timeout", str(timeout), "-n", str(ranks), *map(str, command)],
        capture_output=True,
        text=True,
        timeout=timeout + 30,
        env=os.environ | {"OMP_NUM_THREADS": "1"} | variables,
    )


def mpiexec(ranks, *arguments, timeout=600):
    done = launch(ranks, sys.executable, *arguments, timeout=timeout)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_checks_pass(ranks, *files):
    output = mpiexec(ranks, "-m", "pytest", "-qs", "-p", "no:cacheprovider", *files)
    assert len(re.findall(r"\d+ passed", output)) == ranks
