"""`ratprec apply` on matrices that are not real, symmetric and definite, and its advice."""

import json
import re

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from truth import noise, relative_error

from ratprec.cli.main import main

STEP = np.eye(12, k=1)
LINE = 2 * np.eye(12) - STEP - STEP.T
HERMITIAN = LINE + np.eye(12) + 0.4j * (STEP - STEP.T)
PATH = LINE[:6, :6] - np.diag([1, 0, 0, 0, 0, 1])
TWO_PATHS = scipy.linalg.block_diag(PATH, 3 * PATH)


@pytest.fixture
def apply(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("v.txt", noise(12))

    def call(A, options, status=0):
        scipy.io.mmwrite("A.mtx", sp.coo_array(A))
        assert main(["apply", "A.mtx", "v.txt", *options.split()]) == status
        out, err = capsys.readouterr()
        return err if status or "-v" in options else out

    return call


@pytest.mark.parametrize(
    ("A", "function", "truth"),
    [
        (LINE, "log", scipy.linalg.logm),
        (LINE + 0.7 * (STEP - STEP.T), "exp:2", lambda A: scipy.linalg.expm(-2 * A)),
        (STEP + STEP.T, "exp:1", lambda A: scipy.linalg.expm(-A)),
        (HERMITIAN, "power:0.5", scipy.linalg.sqrtm),
    ],
)
def test_results(apply, A, function, truth):
    printed = np.loadtxt(apply(A, f"--function {function} --rtol 1e-9").splitlines(), dtype=complex)
    assert relative_error(printed, truth(A) @ noise(12)) < 1e-8


def test_a_complex_result_is_pairs_in_json(apply):
    pairs = json.loads(apply(HERMITIAN, "--function power:-1 --json"))["result"]
    assert relative_error(np.array(pairs) @ [1, 1j], np.linalg.solve(HERMITIAN, noise(12))) < 1e-6


def test_the_advice_for_a_singular_matrix_works(apply):
    advice = re.search(r"--nullspace \w+", apply(TWO_PATHS, "--function power:-1", status=2))
    printed = np.loadtxt(apply(TWO_PATHS, f"--function power:-1 {advice[0]}").splitlines())
    assert relative_error(printed, np.linalg.pinv(TWO_PATHS, 1e-10) @ noise(12)) < 1e-6


def test_verbose_names_the_solver(apply):
    assert "direct" in apply(LINE, "--solver direct -v")
