import re
import runpy
import shlex
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from truth import ROOT

from ratprec.cli.main import main
from ratprec.problems import sample_mesh

PAGES = {
    path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def script(capsys):
    def run(name):
        runpy.run_path(str(ROOT / "scripts" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def numbers(pattern, text):
    found = np.array(re.findall(pattern, text), dtype=float)
    assert found.size
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", sorted(name for name, text in PAGES.items() if "```python" in text and name != "petsc.md")
)
def test_python_in_the_docs(page, capsys):
    """They run in an empty folder, with no warning. A number or list behind ``print(...)`` is its output."""
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL))
    with warnings.catch_warnings(action="error", category=UserWarning):
        exec(code, names := {})
    assert any(type(value).__module__.startswith("ratprec") for value in names.values())
    shown = re.findall(r"^print\(.*  # ([\d\[].*)", code, re.MULTILINE)
    shown += "".join(re.findall(r"```\n\n```text\n(.*?)```", PAGES[page], re.DOTALL)).splitlines()
    assert set(shown) <= set(capsys.readouterr().out.splitlines())


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    re.findall(
        r"^ratprec (.*)", (PAGES["command-line.md"] + PAGES["tutorial.md"]).replace("\\\n", ""), re.MULTILINE
    ),
)
def test_commands_in_the_docs(line):
    shutil.copy(sample_mesh("layered-bed"), "bed.msh")  # as the tutorial has done
    assert main(shlex.split(line)) == 0


def test_the_readme_lists_every_page():
    assert set(re.findall(r"^\|.*\(docs/(.*?)\)", PAGES["README.md"], re.MULTILINE)) == PAGES.keys() - {
        "README.md"
    }


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    assert [
        link for link in re.findall(r"\]\((?!http)([^)#]+)", PAGES[page]) if not (folder / link).exists()
    ] == []


@pytest.mark.slow
def test_darcy_stokes(script):
    output = script("darcy_stokes.py")
    assert numbers(r"out of inlet: (\S+)", output) == pytest.approx(-5e-6, rel=1e-6, abs=0)
    through_silt = 1e-14 / 1e-3 * 9.81 / 0.015 * 0.1
    assert numbers(r"out of aquifer: (\S+)", output) / through_silt == pytest.approx(1, rel=2e-3, abs=0)


@pytest.mark.slow
def test_random_riverbed(script):
    K, even, least, median, greatest = np.loadtxt(script("random_riverbed.py").splitlines()[2:]).T
    assert (least < median).all()
    assert (1.2 * least < greatest).all()
    assert (abs(np.log(median / even)) < 1).all()  # one standard deviation of the permeability
    # A tight bed does not disturb the stream, so its fluxes are proportional to K.
    assert median[1] / median[0] == pytest.approx(K[1] / K[0], rel=0.02, abs=0)


@pytest.mark.slow
def test_sweep(script):
    script("sweep_mu_K.py")
    iterations = np.loadtxt("sweep.csv", delimiter=",", skiprows=1, usecols=2)
    assert len(iterations) == 16
    assert iterations.max() <= 100


@pytest.mark.slow
def test_allen_cahn_loses_energy(script):
    assert (np.diff(numbers(r"energy ([\d.]+)", script("allen_cahn.py"))) < 0).all()


def test_the_multiplier_is_preconditioned_robustly(script):
    iterations, residuals = numbers(r"(\d+) \(residual (\S+)\)", script("boundary_multiplier.py")).T
    assert iterations.max() <= 1.2 * iterations[0]  # that of Dirichlet data on the coarsest mesh
    assert residuals.max() < 1e-6


@pytest.mark.slow
def test_own_elements_give_darcys_law_and_poiseuilles(script):
    mu, K, steps, speed, flux = np.loadtxt(script("own_elements_skfem.py").splitlines()[1:]).T
    assert steps.max() <= 70
    np.testing.assert_allclose(flux, K / mu, rtol=1e-6)
    np.testing.assert_allclose(speed, 0.5**2 / 12 / mu, rtol=0.1)  # the open ends and the slip add a little


@pytest.mark.slow
def test_the_membrane_takes_few_steps_for_every_time_step(script):
    assert numbers(r"step: (\d+) (\d+) (\d+) (\d+)", script("membrane.py")).max() <= 35


@pytest.mark.slow
def test_reproduce_paper(tmp_path):
    output = subprocess.check_output(
        [sys.executable, ROOT / "scripts/reproduce_paper.py", "--quick"], text=True
    )
    assert numbers(r"deviation: (\S+)%", output) < 0.1
    assert len(list(tmp_path.glob("results/paper/figure?.png"))) == 7


@pytest.mark.slow
def test_benchmark():
    output = subprocess.check_output([sys.executable, ROOT / "scripts/benchmark.py", "--quick"], text=True)
    cases, errors = output.split("\n## "), r"ours .*?error (\S+);"
    sampling = next(case for case in cases if case.startswith("fields:"))  # its tolerance is MaternField's
    assert numbers(errors, output.replace(sampling, "")).max() <= 1e-8
    assert numbers(errors, sampling).max() <= 1e-2
