"""The longer Darcy–Stokes checks, on one number of ranks each."""

import os
import re
import subprocess
import sys

from truth import ROOT

COLLECTIVE = ROOT / "tests/petsc/collective"


def mpiexec(ranks, *arguments, timeout=600):
    command = ["mpiexec", "--timeout", str(timeout), "-n", str(ranks), sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        timeout=timeout + 30,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_accuracy_promise_holds_on_three_ranks():
    output = mpiexec(
        3, "-m", "pytest", "-qs", "-p", "no:cacheprovider", COLLECTIVE / "darcy_stokes_accuracy.py"
    )
    assert len(re.findall(r"\d+ passed", output)) == 3


def test_threads_share_a_problem_on_one_rank():
    output = mpiexec(
        1, "-m", "pytest", "-qs", "-p", "no:cacheprovider", COLLECTIVE / "darcy_stokes_threads.py"
    )
    assert "1 passed" in output


def test_the_example_of_the_docs(tmp_path, monkeypatch):
    (example,) = re.findall(r"```py\n(.*?)```", (ROOT / "docs/petsc-darcy-stokes.md").read_text(), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flow.py").write_text(example)
    assert 0 < int(mpiexec(2, "flow.py", timeout=120)) < 130  # iterations
    assert (tmp_path / "flow.vtu").exists()
