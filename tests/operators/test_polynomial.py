"""Exponentials without a solver."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from truth import Eigen, by_sine_transform, elements, laplacian, noise, relative_error

from ratprec import functions as fn
from ratprec.operators.funm import apply_once

pytestmark = pytest.mark.usefixtures("without_dense")


def run(functions, A, v, M=None, rtol=1e-8):
    return apply_once(functions, A, v, M, rtol, None, "auto")


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_family_on_complex_columns_against_the_sine_transform(scale):
    V, members = noise(900, 2) + 1j * noise(900, 2, seed=1), [(0, 0), (0, 0.05), (1, 1e-4), (3, 2)]
    outcome = run([fn.phi(k, tau / scale) for k, tau in members], scale * laplacian(30, 2), V)
    assert (outcome.solver, outcome.poles) == ("polynomial", 0)
    for (k, tau), results in zip(members, outcome.results, strict=True):
        for v, result in zip(V.T, results.T, strict=True):
            exact = by_sine_transform(fn.phi(k, tau), 30, 2, v)
            assert np.linalg.norm(result - exact) <= 1e-8 * np.linalg.norm(v)


def test_a_decayed_result_keeps_its_digits():
    f, v = fn.exp(0.5), noise(900)
    exact, outcome = by_sine_transform(f, 30, 2, v), run([f], laplacian(30, 2), v, rtol=1e-4)
    assert outcome.solver == "polynomial" and np.linalg.norm(exact) < 1e-5 * np.linalg.norm(v)
    assert relative_error(outcome.results[0], exact) <= 1e-4


@pytest.mark.parametrize("A", [[[3.0]], np.zeros((2, 2)), 2 * np.eye(3)])
def test_multiples_of_the_identity(A):
    v = noise(len(A))
    np.testing.assert_allclose(run([fn.exp(0.5)], A, v).results[0], np.exp(-0.5 * A[0][0]) * v, rtol=1e-7)


@pytest.mark.parametrize(
    ("pencil", "tau", "rtol"),
    [
        (Eigen(laplacian(10, 2)), 1e4, 1e-8),
        (Eigen(laplacian(10, 2)), 10, 1e-12),
        (Eigen(laplacian(40) @ laplacian(40)), 0.1, 1e-6),
        (elements(8), 1, 1e-8),
    ],
    ids=["stiff", "rounding", "not dominant", "full mass"],
)
def test_solvers_take_what_a_series_cannot_vouch_for(pencil, tau, rtol):
    f, v = fn.phi(1, tau), noise(pencil.size)
    outcome = run([f], pencil.A, v, pencil.M, rtol)
    assert outcome.solver == "direct"
    assert pencil.error(f, v, outcome.results[0]) <= rtol


@given(
    st.integers(2, 40),
    st.integers(0, 999),
    st.integers(0, 4),
    st.floats(-3, 3),
    st.sampled_from([1e-3, 1e-10]),
)
def test_random_signed_graphs_with_masses(size, seed, k, exponent, rtol):
    weights = np.triu(noise(size, size, seed=seed) * (noise(size, size, seed=seed + 1) > 0.5), 1)
    weights += weights.T
    A = sp.csr_array(np.diag(abs(weights).sum(axis=1) + 1e-3) + weights)
    pencil, v = Eigen(A, np.diag(np.exp(noise(size, seed=seed)))), noise(size)
    f = fn.phi(k, 10**exponent / pencil.values[-1])
    outcome = run([f], A, v, pencil.M, rtol)
    assert outcome.solver == "polynomial"
    assert pencil.error(f, v, outcome.results[0]) <= rtol
