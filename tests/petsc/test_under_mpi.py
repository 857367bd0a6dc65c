"""Every rank runs the checks in collective/.

PETSc is never started in this process, which could not call mpiexec then.
"""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from launcher import COLLECTIVE, assert_checks_pass, launch, mpiexec
from truth import ROOT, by_sine_transform

from ratprec import functions as fn


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_collective_checks(ranks):
    checks = sorted(COLLECTIVE.glob("check_*.py"))
    if ranks > 2:  # these are slow on few cores, and do not depend on the layout
        checks.remove(COLLECTIVE / "check_options.py")
    assert_checks_pass(ranks, *checks)


def test_a_program_ends_although_only_some_ranks_import_ratprec():
    output = mpiexec(2, COLLECTIVE / "telescope.py", timeout=60)
    assert "imported: True, middle: 1275" in output  # x_i = i (101 - i) / 2
    assert "imported: False, middle: 1275" in output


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


def test_from_c(tmp_path):
    if not (shutil.which("mpicc") and shutil.which("pkg-config")):
        pytest.skip("mpicc or pkg-config is not installed")
    flags = subprocess.run(["pkg-config", "--cflags", "--libs", "petsc"], capture_output=True, text=True)
    if flags.returncode:
        pytest.skip("pkg-config does not know PETSc")
    source, program = ROOT / "scripts/fractional_solve.c", tmp_path / "solve"
    subprocess.run(["mpicc", source, *flags.stdout.split(), "-lm", "-o", program], check=True)
    command = (program, "-python", sys.executable, "-ksp_type", "preonly", "-pc_type", "python")
    command += ("-pc_python_type", "ratprec.petsc.RationalPC", "-pc_rational_exact", "-pc_rational_function")
    path = os.pathsep.join([str(ROOT), *sys.path])

    done = launch(2, *command, "power:-0.5", "-help", timeout=120, PYTHONPATH=path)
    assert done.returncode == 0, done.stderr
    exact = np.linalg.norm(by_sine_transform(fn.power(-0.5), 200, 1, np.ones(200)))
    assert float(re.search(r"^norm (\S+)$", done.stdout, re.M)[1]) == pytest.approx(exact, rel=1e-6)
    documented = set(re.findall(r"-pc_rational_[a-z_]+", (ROOT / "docs/petsc.md").read_text()))
    assert sorted(re.findall(r"^  (-pc_rational_\w+) <", done.stdout, re.M)) == sorted(documented)

    done = launch(1, *command, "pow:-0.5", timeout=120, PYTHONPATH=path)
    assert done.returncode != 0
    assert "unknown function 'pow:-0.5'" in done.stderr


@pytest.mark.parametrize("number", range(2))
def test_the_examples_of_the_docs(number, tmp_path):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/petsc.md").read_text(), re.DOTALL)
    assert len(examples) == 2
    if "dolfinx" in examples[number]:
        pytest.importorskip("ufl")
    (tmp_path / "example.py").write_text(examples[number])
    assert 0 < int(mpiexec(2, tmp_path / "example.py").split()[-1]) < 15  # iterations
