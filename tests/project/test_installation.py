import json
import os
import shutil
import subprocess
import sys
import sysconfig

import numpy as np
import pytest
import scipy.io
from truth import ROOT, by_sine_transform, laplacian, noise, relative_error


@pytest.mark.slow
def test_a_wheel_built_from_the_sdist_works_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("ratprec", "problems"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", source], check=True, capture_output=True)
    shutil.unpack_archive(next(source.glob("dist/*.whl")), site, "zip")
    packaged = {path.relative_to(site / "ratprec") for path in site.glob("ratprec/**/*.py")}
    written = {path.relative_to(source / "ratprec") for path in source.glob("ratprec/**/*.py")}
    assert packaged == written | {path.relative_to(source) for path in source.glob("problems/**/*.py")}
    assert (site / "ratprec/py.typed").exists()

    # Files in the places of the cache folders stand in for a read-only install and home, even for root.
    (site / "ratprec/solvers/multigrid/__pycache__").touch()
    (home := tmp_path / "home").touch()
    environment = {
        "HOME": str(home),
        "PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")]),
    }

    def run(*arguments):  # -S keeps the editable install out
        command = [sys.executable, "-S", "-m", "ratprec", *arguments, "--json"]
        return json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))

    scipy.io.mmwrite(tmp_path / "A.mtx", laplacian(20, 2))
    np.save(tmp_path / "v.npy", noise(400))
    result = run("apply", "A.mtx", "v.npy", "--solver", "amg")["result"]
    assert relative_error(result, by_sine_transform(lambda x: x**-0.5, 20, 2, noise(400))) < 1e-6
    assert all(point["converged"] for point in run("darcy-stokes", "--mesh", "sample:riverbed")["runs"])
    assert (site / "ratprec/problems/meshes/samples/layered-bed.geo").exists()
    script = [sys.executable, "-S", shutil.copy(ROOT / "scripts/own_elements_skfem.py", tmp_path)]
    assert len(subprocess.check_output(script, cwd=tmp_path, env=environment).splitlines()) == 7
