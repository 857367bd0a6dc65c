"""The dense route, against closed forms and higher precision."""

import pickle
import re

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from benchmarks.campaign.references import by_mpmath
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from truth import advection, by_eigh, by_expm, laplacian, noise, relative_error

import ratprec as rp
from ratprec import functions as fn
from ratprec.operators.funm import apply_once

YEAR = 3.15576e7
# The half-lives of radium 226 and its daughters, in seconds. The chain ends in stable lead.
RADIUM = [1600 * YEAR, 3.3e5, 186, 1608, 1194, 164e-6, 22.2 * YEAR, 4.3e5, 1.2e7]


def chain(half_lives):
    rates = np.append(np.log(2) / np.array(half_lives), 0)
    return np.diag(rates) - np.diag(rates[:-1], -1)


def run(f, A, v, rtol=1e-8, solver="auto"):
    return apply_once([f], A, v, None, rtol, None, solver)


@pytest.mark.parametrize("years", [1e-9, 1, 1e4, 1e7, 1e13])
def test_a_decay_chain_keeps_its_atoms_in_any_order(years):
    A, v, order = chain(RADIUM), np.eye(10)[0], np.random.default_rng(0).permutation(10)
    exact = by_mpmath(A, 0, years * YEAR) @ v
    f, shuffled = fn.exp(years * YEAR), A[order][:, order]
    results = [
        rp.funm_multiply(f, A, v, rtol=1e-12)[order],
        rp.funm_multiply(np.exp, -years * YEAR * shuffled, v[order], rtol=1e-12),
        rp.Resolvents(shuffled, rtol=1e-12).apply(f, v[order]),
    ]
    for result in results:  # the rare members too
        np.testing.assert_allclose(result, exact[order], rtol=1e-10, atol=1e-100)


@pytest.mark.parametrize("solver", ["auto", "direct"])
@pytest.mark.parametrize("tau", [1e17, 1e19, 1e25, 1e300])
def test_a_steady_state_that_rounding_would_drain_is_refused(tau, solver):
    rates = np.array([[0, 0.3, 0.1], [0.7, 0, 0.2], [0.6, 0.9, 0]])
    A = np.diag(rates.sum(axis=0)) - rates
    with pytest.raises(rp.AccuracyError, match="rounding"):
        rp.funm_multiply(fn.exp(tau), A, [1, 0, 0], solver=solver)
    steady = la.null_space(A)[:, 0]
    assert (
        relative_error(rp.funm_multiply(fn.exp(1e6), A, [1, 0, 0], solver=solver), steady / steady.sum())
        < 1e-6
    )


def test_a_slow_rate_beside_a_fast_one_is_not_taken_for_zero():
    A, v = np.array([[1e-18, 0], [-1e-18, 1]]), np.array([1.0, 0])
    np.testing.assert_allclose(rp.funm_multiply(fn.power(0.5), A, v), [1e-9, -1e-18], rtol=1e-6)
    result = rp.funm_multiply(fn.exp(1e20), [[1e-20, 1e-30], [1e-30, 1]], v)
    assert result[0] == pytest.approx(np.exp(-1), rel=1e-6, abs=0)


FUNCTIONS = {
    fn.power(-1): la.inv,
    fn.power(1.5): lambda L: L @ la.sqrtm(L),
    fn.power(-0.3): lambda L: la.expm(-0.3 * la.logm(L)),
    fn.log(): la.logm,
    fn.fractional_resolvent(1, 2): lambda L: la.inv(L + 2 * np.eye(len(L))),
    fn.exp(2): lambda L: la.expm(-2 * L),
    fn.phi(1, 2): lambda L: la.solve(2 * L, np.eye(len(L)) - la.expm(-2 * L)),
    fn.phi(1, 1, 0.5): lambda L: la.solve(la.sqrtm(L), np.eye(len(L)) - la.expm(-la.sqrtm(L))),
    np.cos: la.cosm,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:logm result may be inaccurate")  # by 1e-13
@given(st.integers(1, 30), st.integers(0, 999), st.booleans(), st.booleans(), st.booleans())
def test_every_kind_of_function_matrix_and_mass(size, seed, is_complex, is_hermitian, has_mass):
    def draw(offset):
        B = noise(size, size, seed=seed + offset)
        return (B + 1j * noise(size, size, seed=seed + offset + 1) if is_complex else B) / size**0.5

    B, C, V = draw(0), draw(2), noise(size, 2, seed=seed)
    A = B @ B.conj().T + 0.1 * np.eye(size) + (0 if is_hermitian else B - B.conj().T)
    M = C @ C.conj().T + np.eye(size) if has_mass else np.eye(size)
    outcome = apply_once(list(FUNCTIONS), A, V, M, 1e-9, None, "auto")
    assert outcome.solver == "dense"
    for (f, of_matrix), together in zip(FUNCTIONS.items(), outcome.results, strict=True):
        exact = of_matrix(la.solve(M, A)) @ V
        for result in (together, rp.funm_multiply(f, A, V, M, 1e-9)):
            assert la.norm(result - exact) <= 1e-9 * max(la.norm(V), la.norm(exact))


@pytest.mark.parametrize("k", [0, 3, 20])
def test_phi_where_the_last_squarings_act_on_the_vector(k):
    A, v = advection(150, 200).toarray() / 1e3, noise(150)
    assert relative_error(rp.Resolvents(A, rtol=1e-10).apply(fn.phi(k, 3), v), by_expm(k, 3, A, v)) < 1e-9


def test_a_large_root_is_put_together_from_blocks():
    A, v = noise(200, 200) / np.sqrt(200) + 1.3 * np.eye(200), noise(200)
    R = rp.Resolvents(A, rtol=1e-11)
    assert relative_error(R.apply(fn.power(0.5), R.apply(fn.power(0.5), v)), A @ v) < 1e-11


@pytest.mark.parametrize(
    ("A", "f", "solver", "used"),
    [
        (laplacian(30), fn.power(-0.5), "auto", "dense"),
        (laplacian(30), fn.power(-0.5), "direct", "direct"),
        (laplacian(30), fn.power(-0.5), "amg", "amg"),
        (laplacian(900), fn.power(-0.5), "auto", "direct"),
        (laplacian(900), fn.exp(1e-6), "auto", "polynomial"),
        (advection(30, 5, 2), fn.phi(1, 100), "auto", "direct"),
    ],
)
def test_the_dense_route_is_taken_only_where_it_is_cheaper_and_allowed(A, f, solver, used):
    assert run(f, A, noise(A.shape[0]), 1e-6, solver).solver == used


def test_the_dense_route_is_the_last_resort_of_a_larger_matrix(monkeypatch):
    monkeypatch.setattr("ratprec.operators.dense.dense_calculus.COMPETING_SIZE", 5)
    assert run(fn.exp(1), chain(RADIUM), np.ones(10)).solver != "dense"
    outcome = run(fn.exp(1e7 * YEAR), chain(RADIUM), np.ones(10))
    assert outcome.solver == "dense" and outcome.results.sum() == pytest.approx(10, rel=1e-8, abs=0)


def test_a_small_operator_is_multiplied_about_once_for_each_unknown():
    points, products = np.random.default_rng(0).random(200), []
    K, v = np.exp(-((points[:, None] - points) ** 2) / 0.08) + 1e-3 * np.eye(200), noise(200)
    operator = LinearOperator(K.shape, lambda x: products.append(1) or K @ x, dtype=float)
    assert relative_error(rp.funm_multiply(fn.power(-0.5), operator, v), by_eigh(fn.power(-0.5), K, v)) < 1e-6
    assert len(products) < 220


def test_resolvents_build_their_solvers_only_when_they_are_needed(caplog):
    A, v, f = laplacian(30), noise(30), fn.power(-0.5)
    with caplog.at_level("INFO", "ratprec"):
        R = rp.Resolvents(A)
        result = R.apply(f, v)
        assert "poles" not in caplog.text
        assert relative_error(R.operator(f) @ v, result) < 1e-6
        assert "poles" in caplog.text and R.solver == "direct"
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(R)).apply(f, v), result)


def test_half_of_a_null_space_is_not_enough():
    A = la.block_diag(*[[[1, -1], [-1, 1]]] * 2)
    with pytest.raises(ValueError, match="singular"):
        rp.funm_multiply(fn.power(-1), A, noise(4), nullspace=[1, 1, 0, 0])


def test_a_declared_null_vector_is_left_out_even_if_it_is_not_exact():
    A = np.array([[1 + 1e-11, -1], [-1, 1 + 1e-11]])
    result = rp.funm_multiply(fn.power(-1), A, [3, 1], nullspace=[1, 1])
    np.testing.assert_allclose(result, [0.5, -0.5], rtol=1e-6)


@pytest.mark.parametrize("given_as", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("coupling", [0, 1], ids=["symmetric", "triangular"])
@pytest.mark.parametrize(
    ("f", "diagonal"),
    [
        (fn.log(), [-2, 1, 3]),
        (lambda x: np.sqrt(-1 - x), [-20, -9, -0.5]),
        (lambda x: 1 / (x + 9), [-20, -9, -3]),
    ],
)
def test_a_message_names_only_a_true_eigenvalue(f, diagonal, coupling, given_as):
    A = np.diag(diagonal) + coupling * np.eye(3, k=1)
    with pytest.raises(ValueError, match="not defined") as caught:
        rp.funm_multiply(f, given_as(A), np.ones(3))
    assert float(re.search(r"eigenvalue (-?[\d.]+)", str(caught.value))[1]) in diagonal


@pytest.mark.parametrize("coupling", [0, 1])
def test_an_overflow_is_called_one(coupling):
    with pytest.raises((ValueError, rp.AccuracyError), match="overflow") as caught:
        rp.funm_multiply(np.exp, [[800, 1], [coupling, 1]], [1, 1])
    assert "eigenvalue" not in str(caught.value)


@pytest.mark.usefixtures("with_and_without_dense")
def test_an_indefinite_matrix_serves_apply_but_no_operator():
    A, v = laplacian(12, 2) - 100 * sp.eye_array(144), noise(144)
    R = rp.Resolvents(A, rtol=1e-8)
    for f in (fn.exp(0.02), fn.phi(2, 0.02), fn.fractional_resolvent(1, 300), fn.power(-1)):
        exact = by_eigh(f, A, v)
        assert la.norm(R.apply(f, v) - exact) <= 1e-8 * max(la.norm(exact), f.decays * la.norm(v))
    for refused in (
        lambda: R.apply(fn.power(0.5), v),
        lambda: R.preconditioner(fn.exp(1)),
        lambda: R.operator(np.cos),
    ):
        with pytest.raises(ValueError, match="indefinite"):
            refused()
