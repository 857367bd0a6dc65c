"""The longer Darcy–Stokes checks, on one number of ranks each."""

import re

import meshio
import numpy as np
import pytest
from launcher import COLLECTIVE, mpiexec
from truth import ROOT


def test_the_accuracy_promise_holds_on_three_ranks(assert_checks_pass):
    assert_checks_pass(3, COLLECTIVE / "darcy_stokes_accuracy.py")


def test_threads_share_a_problem_on_one_rank(assert_checks_pass):
    assert_checks_pass(1, COLLECTIVE / "darcy_stokes_threads.py")


def test_the_command_writes_the_files_of_scipy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for backend, ranks in (("scipy", 1), ("petsc", 2)):
        point = "--cells", "8", "--mu", "1", "--K", "1e-4", "--backend", backend
        mpiexec(
            ranks, "-m", "ratprec", "darcy-stokes", *point, "-o", f"{backend}.vtu", "-o", f"{backend}.csv"
        )
    found, right = (meshio.read(f"{name}.vtu").point_data["velocity"] for name in ("petsc", "scipy"))
    np.testing.assert_allclose(found, right, atol=2e-6 * abs(right).max())
    assert len((tmp_path / "petsc.csv").read_text().splitlines()) == 2


@pytest.mark.parametrize("number", range(2))
def test_the_examples_of_the_docs(number, tmp_path, monkeypatch):
    examples = re.findall(r"```py\n(.*?)```", (ROOT / "docs/petsc-darcy-stokes.md").read_text(), re.DOTALL)
    assert len(examples) == 2
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flow.py").write_text(examples[number])
    assert 0 < int(mpiexec(2, "flow.py", timeout=120)) < 130  # iterations
    assert (tmp_path / "flow.vtu").exists()
