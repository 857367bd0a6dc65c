"""The longer Darcy–Stokes checks, on one number of ranks each."""

import re

from launcher import COLLECTIVE, mpiexec
from truth import ROOT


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
