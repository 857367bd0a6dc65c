"""Every rank runs the checks in collective/.

PETSc is never started in this process, which could not call mpiexec then.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from launcher import COLLECTIVE, OWN_MPIEXEC, launch, mpiexec
from truth import ROOT, by_sine_transform

from ratprec import functions as fn

SCRIPTS = sorted(path.name for path in ROOT.glob("scripts/*.py") if "petsc4py" in path.read_text("utf-8"))
# Arguments, and how often at least some words must be printed.
SPECIAL_RUNS = {
    "darcy_stokes_petsc.py": (
        ["-ksp_view"],
        {" converged in": 6, "ADDITIVE composition: total splits = 5": 1},
    ),
    "fractional_dmda.py": (["-n", "16"], {"{ranks} rank(s)": 1}),
}
EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs/petsc.md").read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_collective_checks(ranks, assert_checks_pass):
    """And the examples in the docstrings."""
    assert_checks_pass(ranks, *sorted(COLLECTIVE.glob("check_*.py")), ROOT / "ratprec/petsc")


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


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--mesh", "missing.msh"], "missing.msh"), (["--K", "often"], "--K"), (["--no-such-flag"], "No such")],
)
def test_the_command_reports_bad_input_once(arguments, cause):
    done = launch(2, sys.executable, "-m", "ratprec", "darcy-stokes", *arguments, "--backend", "petsc")
    assert done.returncode == 2
    assert done.stderr.count("ratprec: error:") == 1
    assert cause in done.stderr


@pytest.mark.parametrize("ranks", [1, 2, 4])
@pytest.mark.parametrize("name", SCRIPTS)
def test_scripts(name, ranks, tmp_path, monkeypatch):
    """A script that knows its exact solution fails if it misses that."""
    monkeypatch.chdir(tmp_path)
    arguments, expected = SPECIAL_RUNS.get(name, ([], {}))
    output = mpiexec(ranks, ROOT / "scripts" / name, *arguments, timeout=300)
    assert output
    for words, count in expected.items():
        assert output.count(words.format(ranks=ranks)) >= count


def compiler_for_petsc():
    """The command without its files, and the flags that follow them."""
    if OWN_MPIEXEC:  # a wheel has PETSc's library, but no headers
        (library,) = Path(sysconfig.get_path("purelib")).glob("*/lib/libpetsc.so*")
        folders = f"{library.parent}:{sys.prefix}/lib"
        return ["cc", "-I", Path(__file__).with_name("wheel_headers")], [library, f"-Wl,-rpath,{folders}"]
    if not (shutil.which("mpicc") and shutil.which("pkg-config")):
        pytest.skip("mpicc or pkg-config is not installed")
    flags = subprocess.run(["pkg-config", "--cflags", "--libs", "petsc"], capture_output=True, text=True)
    if flags.returncode:
        pytest.skip("pkg-config does not know PETSc")
    return ["mpicc"], flags.stdout.split()


def test_from_c(tmp_path):
    (compiler, flags), program = compiler_for_petsc(), tmp_path / "solve"
    subprocess.run([*compiler, ROOT / "scripts/fractional_solve.c", *flags, "-lm", "-o", program], check=True)
    command = (program, "-python", sys.executable, "-ksp_type", "preonly", "-pc_type", "python")
    command += ("-pc_python_type", "ratprec.petsc.RationalPC", "-pc_rational_exact", "-pc_rational_function")
    path = os.pathsep.join([str(ROOT), *sys.path])

    done = launch(2, *command, "power:-0.5", "-help", timeout=120, PYTHONPATH=path)
    assert done.returncode == 0, done.stderr
    exact = np.linalg.norm(by_sine_transform(fn.power(-0.5), 200, 1, np.ones(200)))
    assert float(re.search(r"^norm (\S+)$", done.stdout, re.M)[1]) == pytest.approx(exact, rel=1e-6, abs=0)
    documented = set(re.findall(r"-pc_rational_[a-z_]+", (ROOT / "docs/petsc.md").read_text()))
    assert sorted(re.findall(r"^  (-pc_rational_\w+) <", done.stdout, re.M)) == sorted(documented)

    done = launch(1, *command, "pow:-0.5", timeout=120, PYTHONPATH=path)
    assert done.returncode != 0
    assert "unknown function 'pow:-0.5'" in done.stderr


@pytest.mark.parametrize("number", range(len(EXAMPLES)))
def test_the_examples_of_the_docs(number, tmp_path):
    if "dolfinx" in EXAMPLES[number]:
        pytest.importorskip("ufl")
    (tmp_path / "example.py").write_text(EXAMPLES[number])
    assert 0 < int(mpiexec(2, tmp_path / "example.py").split()[-1]) < 15  # iterations
