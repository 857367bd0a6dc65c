"""Hermitian and indefinite matrices, and functions that are not simple, against dense eigh."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import laplacian as graph_laplacian
from scipy.sparse.linalg import aslinearoperator
from truth import by_eigh, elements, laplacian, noise, random_graph, relative_error

import ratprec as rp
from ratprec import functions as fn
from ratprec._specification import parse_function
from ratprec.operators.funm import apply_once

PATH = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(100, 100)).tocsr()
L, V = sp.csr_array(graph_laplacian(PATH)), 1 + noise(100)


def sinc(x):
    return np.sinc(np.sqrt(x) / np.pi)


def run(f, A, v, M=None, rtol=1e-8):
    return apply_once([f], A, v, M, rtol, None, "auto")


@pytest.mark.slow
@pytest.mark.usefixtures("with_and_without_dense")
@pytest.mark.parametrize("shift", [0, -1], ids=["semidefinite", "indefinite"])
@pytest.mark.parametrize("centre", [0.81, 1.26])
def test_a_narrow_band_is_seen(centre, shift):
    """So small a matrix is exhausted by a Krylov method, so no route has a reason to refuse."""
    A, v = L[:60, :60] + shift * sp.eye_array(60), V[:60]
    centre = min(la.eigvalsh(A.toarray()), key=lambda value: abs(value - centre))

    def band(x):
        return 1.0 * (abs(x - centre) < 0.001)

    exact = by_eigh(band, A, v)
    assert la.norm(exact) > 1e-3 * la.norm(v)
    for result in (rp.funm_multiply(band, A, v), rp.Resolvents(A).apply(band, v)):
        assert la.norm(result - exact) <= 1e-6 * la.norm(v)


@pytest.mark.usefixtures("with_and_without_dense")
def test_a_narrow_peak_on_a_smooth_function_is_seen():
    def f(x):
        return 1 / (1 + x) + 1e-3 * np.exp(-(((x - 1.3) / 0.002) ** 2))

    A = sp.diags_array(np.linspace(1, 1.6, 601))
    exact = f(A.diagonal())
    assert relative_error(rp.funm_multiply(f, A, np.ones(601)), exact) <= 1e-6
    assert relative_error(rp.Resolvents(A).apply(f, np.ones(601)), exact) <= 1e-6
    assert rp.reim((0.1, 10), 20).fit(f).error > 1e-3
    with pytest.raises(rp.AccuracyError):
        rp.Resolvents(A).operator(f)


@pytest.mark.parametrize("options", [{}, {"nullspace": np.ones(100)}, {"solver": "direct"}], ids=str)
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (lambda x: np.sin(5 * np.sqrt(x)) / np.sqrt(x), lambda x: 5 * sinc(25 * x)),
        (lambda x: (1 - np.cos(np.sqrt(x))) / x, lambda x: sinc(x / 4) ** 2 / 2),
        (lambda x: (np.exp(-x) - 1 + x) / x**2, fn.phi(2, 1)),
    ],
    ids=["sine", "cancelling", "cancelling twice"],
)
@pytest.mark.usefixtures("with_and_without_dense")
def test_a_removable_singularity_keeps_the_mean(written, meant, options):
    assert relative_error(rp.funm_multiply(written, L, V, **options), by_eigh(meant, L, V)) <= 5e-6


@pytest.mark.parametrize("f", [lambda x: np.sin(np.sqrt(x)) / x, lambda x: 1 + (1 - np.exp(-x)) / x**2])
@pytest.mark.usefixtures("with_and_without_dense")
def test_a_pole_is_not_removed(f):
    with pytest.raises(ValueError, match="unbounded"):
        rp.funm_multiply(f, L, V)


@pytest.mark.slow
@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.cos(80 * np.sqrt(x)),
        lambda x: 0.5 - 0.5 * np.tanh(10 * (x - 3)),
        lambda x: np.exp(-30j * x),
    ],
    ids=["wave", "Fermi", "Schrödinger"],
)
@pytest.mark.usefixtures("without_dense")
def test_oscillating_steep_and_complex_functions(f):
    A, v = laplacian(20, 2) / 21**2, noise(400)
    exact, outcome = by_eigh(f, A, v), run(f, A, v)
    assert outcome.solver == "polynomial"
    for result in (outcome.results[0], rp.funm_multiply(f, aslinearoperator(A), v, rtol=1e-8)):
        assert la.norm(result - exact) <= 1e-8 * la.norm(v)
    assert la.norm(rp.Resolvents(A).apply(f, v) - exact) <= 1e-6 * la.norm(v)


@pytest.mark.slow
@given(
    st.integers(1, 40),
    st.integers(0, 999),
    st.sampled_from([fn.power(-0.5), fn.power(0.5), fn.exp(2), fn.log(), lambda x: np.exp(-3j * x)]),
    st.sampled_from(["auto", "direct", "operator"]),
)
@pytest.mark.usefixtures("with_and_without_dense")
def test_random_hermitian_matrices(size, seed, f, how):
    B = noise(size, size, seed=seed) + 1j * noise(size, size, seed=seed + 1)
    A, v = B @ B.conj().T / size + 0.05 * np.eye(size), noise(size) + 1j * noise(size, seed=1)
    given = {"A": aslinearoperator(A)} if how == "operator" else {"A": A, "solver": how}
    exact = by_eigh(f, A, v)
    scale = la.norm(exact) if getattr(f, "kind", "") == "power" else max(la.norm(v), la.norm(exact))
    assert la.norm(rp.funm_multiply(f, v=v, rtol=1e-8, **given) - exact) <= 1e-8 * scale


@pytest.mark.usefixtures("with_and_without_dense")
def test_hermitian_resolvents():
    A = L + sp.eye_array(100) + 0.2j * (sp.triu(PATH) - sp.tril(PATH))
    R = rp.Resolvents(A)
    assert R.size == 100
    assert relative_error(R.apply(fn.power(-0.5), V), by_eigh(fn.power(-0.5), A, V)) <= 1e-6
    with pytest.raises(TypeError, match="put the complex factor into A"):
        rp.funm_multiply(lambda x: np.exp(1j * x), A + 1j * sp.eye_array(100), V)


@pytest.mark.slow
@given(st.integers(2, 60), st.integers(0, 999), st.floats(0.1, 8), st.sampled_from(["auto", "direct"]))
@pytest.mark.usefixtures("with_and_without_dense")
def test_random_indefinite_matrices(size, seed, t, solver):
    W, v = random_graph(size, seed), noise(size)
    for f in (fn.exp(t), lambda x: np.exp(t * x), lambda x: np.cos(t * x)):
        exact, result = by_eigh(f, W, v), rp.funm_multiply(f, W, v, rtol=1e-7, solver=solver)
        assert la.norm(result - exact) <= 1e-7 * max(la.norm(v), la.norm(exact))


@pytest.mark.parametrize("tau", [0.1, 5, 300])
@pytest.mark.usefixtures("without_dense")
def test_a_heat_kernel_on_a_normalised_laplacian_builds_nothing(tau):
    weights = random_graph(200)
    weights[0, 1:] = weights[1:, 0] = 1  # a hub, whose disc is far too wide
    N, v = sp.csr_array(graph_laplacian(weights, normed=True)), noise(200)
    for f in (fn.exp(tau), fn.phi(2, tau), lambda x: np.exp(-tau * x)):
        outcome = run(f, N, v)
        assert outcome.solver == "polynomial"
        assert la.norm(outcome.results[0] - by_eigh(f, N, v)) <= 1e-8 * la.norm(v)


@pytest.mark.usefixtures("without_dense")
def test_powers_take_the_polynomial_route_only_if_it_is_short():
    pencil, f = elements(16), fn.power(-0.5)
    v = noise(pencil.size)
    outcome = run(f, pencil.M, v)
    assert outcome.solver == "polynomial"
    assert relative_error(outcome.results[0], by_eigh(f, pencil.M, v)) <= 1e-8
    assert run(f, laplacian(225), v).solver == "direct"


@pytest.mark.usefixtures("without_dense")
def test_a_short_step_with_a_full_mass_matrix():
    pencil, f = elements(16), fn.exp(1e-4)
    v = noise(pencil.size)
    outcome = run(f, pencil.A, v, pencil.M)
    assert outcome.solver == "polynomial" and pencil.error(f, v, outcome.results[0]) <= 1e-8


def test_the_logarithm_and_its_text_form():
    A = L + 2 * sp.eye_array(100)
    assert parse_function("log") == fn.log()
    assert relative_error(rp.funm_multiply(fn.log(), A, V), la.logm(A.toarray()) @ V) <= 1e-6
    for text in ("log:2", "power", "phi"):
        with pytest.raises(ValueError, match="must have the form"):
            parse_function(text)
