"""Every rank runs the checks in collective/.

PETSc is never started in this process, which could not call mpiexec then.
"""

import json
import os
import re
import subprocess
import sys

import pytest
from truth import ROOT


def mpiexec(ranks, *arguments):
    command = ["mpiexec", "-n", str(ranks), sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=600, env=os.environ | {"OMP_NUM_THREADS": "1"}
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("ranks", [1, 2, 4])
@pytest.mark.parametrize("name", ["resolvents", "pc", "darcy_stokes"])
def test_collective_checks(name, ranks):
    output = mpiexec(
        ranks,
        "-m",
        "pytest",
        "-qs",
        "-p",
        "no:cacheprovider",
        ROOT / f"tests/petsc/collective/check_{name}.py",
    )
    assert len(re.findall(r"\d+ passed", output)) == ranks


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_command_speaks_once(ranks):
    report = json.loads(
        mpiexec(ranks, "-m", "ratprec", "darcy-stokes", "--cells", "8", "--backend", "petsc", "--json")
    )
    assert [run["converged"] for run in report["runs"]] == [True] * 9


def test_scripts():
    output = mpiexec(2, ROOT / "scripts/darcy_stokes_petsc.py", "-ksp_view")
    assert output.count(" converged in") == 6
    assert "FieldSplit with ADDITIVE composition: total splits = 5" in output
    assert "2 rank(s)" in mpiexec(2, ROOT / "scripts/fractional_dmda.py", "-n", "16")


@pytest.mark.parametrize("number", range(2))
def test_the_examples_of_the_docs(number, tmp_path):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/petsc.md").read_text(), re.DOTALL)
    assert len(examples) == 2
    if "dolfinx" in examples[number]:
        pytest.importorskip("ufl")
    (tmp_path / "example.py").write_text(examples[number])
    assert 0 < int(mpiexec(2, tmp_path / "example.py").split()[-1]) < 15  # iterations
