"""Rational Arnoldi and the polynomial methods, against dense expm, sqrtm and logm."""

import logging

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator, splu
from truth import advection, by_expm, elements, laplacian, noise, random_graph, relative_error

import ratprec as rp
from ratprec import functions as fn
from ratprec.integrators import solve_heat, solve_semilinear
from ratprec.operators.funm import apply_once
from ratprec.solvers import general_choice

A, V = advection(12, 40, 2), noise(144)
ROOT = la.sqrtm(A.toarray()).real


def generator(n, seed):
    weights = random_graph(n, seed, directed=True)
    return np.diag(weights.sum(axis=1)) - weights


NONSINGULAR = {
    "advection": lambda n, seed: advection(n, 3.0 ** (seed % 7)).toarray(),
    "Jordan": lambda n, seed: n * (np.eye(n) - np.eye(n, k=-1)),
    "Grcar": lambda n, seed: 1.5 * np.eye(n) - np.eye(n, k=-1) + sum(np.eye(n, k=k) for k in (1, 2, 3)),
    "triangular": lambda n, seed: np.diag(np.geomspace(1, 1e3, n)) + 3 * np.triu(noise(n, n, seed=seed), 1),
}
MATRICES = NONSINGULAR | {"generator": generator, "transposed": lambda n, seed: generator(n, seed).T}
SIZES, SEEDS, RTOLS = st.integers(2, 60), st.integers(0, 999), st.sampled_from([1e-3, 1e-6, 1e-9])


@pytest.mark.slow
@given(st.sampled_from(sorted(MATRICES)), SIZES, SEEDS, st.integers(0, 3), st.floats(-1, 4), RTOLS)
@pytest.mark.usefixtures("with_and_without_dense")
def test_exponentials_of_non_normal_matrices(kind, n, seed, k, exponent, rtol):
    L, v = MATRICES[kind](n, seed), noise(n, seed=seed)
    tau = 10**exponent / la.norm(L, 1)
    exact = by_expm(k, tau, L, v)
    for solver in ("auto", "direct"):
        result = rp.funm_multiply(fn.phi(k, tau), L, v, rtol=rtol, solver=solver)
        assert la.norm(result - exact) <= rtol * max(la.norm(v), la.norm(exact))


@pytest.mark.slow
@given(st.sampled_from(sorted(NONSINGULAR)), SIZES, SEEDS, st.sampled_from([-2, -1, 1, 3]), RTOLS)
@pytest.mark.usefixtures("with_and_without_dense")
def test_powers_of_non_normal_matrices(kind, n, seed, halves, rtol):
    L, v = NONSINGULAR[kind](n, seed), noise(n, seed=seed)
    exact = np.linalg.matrix_power(la.sqrtm(L), halves) @ v
    assert relative_error(rp.funm_multiply(fn.power(halves / 2), L, v, rtol=rtol), exact) <= rtol


@pytest.mark.filterwarnings("ignore:logm result may be inaccurate")  # by 1e-12
@pytest.mark.parametrize(("solver", "used"), [("auto", "direct"), ("amg", "pyamg")])
@pytest.mark.usefixtures("with_and_without_dense")
def test_every_named_function_on_solvers_built_once(solver, used):
    identity, R = np.eye(144), rp.Resolvents(advection(12, 10, 2), rtol=1e-8, solver=solver)
    L = advection(12, 10, 2).toarray()
    root, shifts = la.sqrtm(L).real, R.shifts
    exact = {
        fn.log(): la.logm(L),
        fn.fractional_resolvent(0.5, 3): la.inv(root + 3 * identity),
        fn.darcy_stokes(2, 0.01): 2 * la.solve(identity + 0.01 * L, root),
        fn.inverse_power_sum([1, 2], [0.5, 1]): la.inv(root + 2 * L),
        fn.exp(0.05, 0.5): la.expm(-0.05 * root),
        np.sqrt: root,
    }
    for matrix, result in zip(exact.values(), R.apply(list(exact), V), strict=True):
        assert relative_error(result, matrix @ V) <= 1e-7
    np.testing.assert_array_equal(R.shifts, shifts)
    assert R.solver == used


@pytest.mark.usefixtures("without_dense")
def test_where_factors_do_not_fit_an_incomplete_one_serves(monkeypatch):
    monkeypatch.setattr(general_choice, "available_bytes", lambda: 0)
    L = advection(12, 300, 2)
    outcome = apply_once([fn.power(-0.5)], L, V, None, 1e-7, None, "auto")
    assert outcome.solver == "ilu"
    assert relative_error(outcome.results[0], la.solve(la.sqrtm(L.toarray()), V)) <= 1e-7


def test_a_diverging_cycle_gives_way(monkeypatch, caplog):
    monkeypatch.setattr(general_choice, "_multigrid", lambda pencil, shift: lambda block: np.nan * block)
    with caplog.at_level(logging.INFO, "ratprec"):
        R = rp.Resolvents(advection(12, 1, 2), solver="amg")
        result = R.apply(fn.power(-1), V)
    assert R.solver == "ilu" and "fall-back: pyamg stalled" in caplog.text
    assert relative_error(advection(12, 1, 2) @ result, V) < 1e-4


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("solver", ["auto", "direct", "amg"])
def test_powers_of_a_singular_generator(transposed, solver):
    L, v = generator(40, 1).T if transposed else generator(40, 1), 1 + noise(40)
    right, left = la.null_space(L)[:, 0], la.null_space(L.T)[:, 0]
    projector = np.outer(right, left) / (left @ right)
    root, inside = la.sqrtm(L + projector), v - projector @ v
    assert relative_error(rp.funm_multiply(fn.power(0.5), L, v, solver=solver), root @ inside) <= 1e-6
    with pytest.raises(ValueError, match=r"singular.*auto"):
        rp.funm_multiply(fn.power(-0.5), L, v, solver=solver)
    result = rp.funm_multiply(fn.power(-0.5), L, v, nullspace="auto", solver=solver)
    assert relative_error(result, la.solve(root, inside)) <= 1e-6


@pytest.mark.parametrize("f", [fn.power(0.5), fn.log(), fn.exp(1, 0.5)])
@pytest.mark.parametrize("matrix", [advection(12, 3, 2) - 40 * sp.eye_array(144), np.eye(2, k=1)])
@pytest.mark.usefixtures("with_and_without_dense")
def test_a_spectrum_on_which_f_is_undefined(f, matrix):
    with pytest.raises(ValueError, match=r"not defined|unbounded"):
        rp.funm_multiply(f, matrix, np.ones(matrix.shape[0]))


def test_a_growing_mode_that_the_vector_barely_holds():
    L = advection(200, 1).toarray()
    L[90:110, 90:110] -= 1500 * np.eye(20)
    v = (-1.0) ** np.arange(200)
    exact = by_expm(0, 0.05, L, v)
    result = rp.funm_multiply(fn.exp(0.05), L, v, solver="direct")
    assert la.norm(exact) > 1e10 and relative_error(result, exact) < 1e-5


@pytest.mark.usefixtures("with_and_without_dense")
def test_a_full_mass_matrix_and_the_integrators():
    pencil, v = elements(8), noise(49)
    stiffness = pencil.A + 0.4 * (sp.triu(pencil.A, 1) - sp.tril(pencil.A, -1))
    L, R = la.solve(pencil.mass, stiffness.toarray()), rp.Resolvents(stiffness, pencil.M, rtol=1e-9)
    exact = by_expm(0, 0.02, L, v) + 0.02 * by_expm(1, 0.02, L, np.ones(49))
    assert relative_error(R.phi_combination(0.02, [v, np.ones(49)]), exact) < 1e-7
    run = solve_semilinear(stiffness, lambda t, u: 1, (0, 0.02), v, M=pencil.M, step=0.01)
    assert relative_error(run.y[:, -1], exact) < 1e-6
    euler = np.linalg.matrix_power(la.inv(np.eye(49) + 0.01 * la.sqrtm(L)), 2) @ v
    assert relative_error(solve_heat(R, (0, 0.02), v, s=0.5, step=0.01).y[:, -1], euler) < 1e-7


@pytest.mark.parametrize(("peclet", "tau", "k"), [(10, 1e-4, 0), (1000, 0.01, 0), (1000, 0.01, 2)])
@pytest.mark.usefixtures("without_dense")
def test_short_steps_and_strong_advection_build_no_solver(peclet, tau, k):
    L = advection(12, peclet, 2)
    outcome = apply_once([fn.phi(k, tau)], L, V, None, 1e-9, None, "auto")
    assert (outcome.solver, outcome.poles) == ("polynomial", 0)
    assert la.norm(outcome.results[0] - by_expm(k, tau, L, V)) <= 1e-9 * la.norm(V)


@pytest.mark.usefixtures("without_dense")
def test_a_long_step_takes_one_factorisation():
    outcome = apply_once([fn.phi(1, 100)], A, V, None, 1e-8, None, "auto")
    assert (outcome.solver, outcome.poles) == ("direct", 1)
    assert la.norm(outcome.results[0] - by_expm(1, 100, A, V)) <= 1e-8 * la.norm(V)


@pytest.mark.parametrize("f", [np.exp, lambda x: np.exp(x)])
@pytest.mark.parametrize(
    "matrix", [-0.02 * A, -3 * generator(144, 0), -0.01j * laplacian(12, 2), np.eye(144, k=1)]
)
@pytest.mark.usefixtures("with_and_without_dense")
def test_the_exponential_as_scipy_writes_it(f, matrix):
    exact = la.expm(sp.csr_array(matrix).toarray()) @ V
    assert la.norm(rp.funm_multiply(f, matrix, V) - exact) <= 1e-6 * max(la.norm(V), la.norm(exact))


@pytest.mark.usefixtures("with_and_without_dense")
def test_a_linear_operator_by_products_or_by_the_users_solver():
    operator, shifts = aslinearoperator(A), []

    def solver(shifted):
        shifts.append(shifted.shift)
        return splu(sp.csc_array(shifted @ np.eye(144))).solve

    for choice in ("auto", solver):
        assert relative_error(rp.funm_multiply(fn.power(0.5), operator, V, solver=choice), ROOT @ V) <= 1e-6
    R = rp.Resolvents(operator, solver=solver)
    assert relative_error(R.apply(fn.power(0.5), V), ROOT @ V) <= 1e-6 and set(R.shifts) <= set(shifts)
    with pytest.raises(TypeError, match="pass a function as solver"):
        rp.Resolvents(operator)


@pytest.mark.usefixtures("without_dense")
def test_a_linear_operator_in_substeps():
    L, v = advection(18, 50, 2), noise(324)
    result = rp.funm_multiply(fn.phi(2, 0.2), aslinearoperator(L), v, rtol=1e-8)
    assert la.norm(result - by_expm(2, 0.2, L, v)) <= 1e-8 * la.norm(v)


@pytest.mark.usefixtures("with_and_without_dense")
def test_identity_rows_are_ordinary_rows_for_a_vector_that_does_not_vanish_there():
    L = laplacian(10).toarray()
    L[0] = np.eye(10)[0]
    exact = by_expm(0, 0.01, L, np.ones(10))
    assert relative_error(rp.funm_multiply(fn.exp(0.01), L, np.ones(10)), exact) <= 1e-6
    assert relative_error(rp.Resolvents(L).apply(fn.exp(0.01), np.ones(10)), exact) <= 1e-6


@pytest.mark.parametrize("method", ["operator", "preconditioner"])
def test_operators_say_that_they_need_symmetry(method):
    with pytest.raises(ValueError, match=f"{method} needs a real symmetric matrix.*use apply"):
        getattr(rp.Resolvents(A), method)(fn.power(-0.5))


@pytest.mark.usefixtures("with_and_without_dense")
def test_rounding_is_counted():
    """Eight steps exhaust the space, so only the condition number of 1e10 limits the result."""
    L = np.round(360360 * la.hilbert(8)) * np.arange(1, 9)
    exact = la.invhilbert(8, exact=True).sum(axis=1) / 360360 / np.arange(1, 9)
    assert relative_error(rp.funm_multiply(fn.power(-1), L, np.ones(8), rtol=1e-3), exact) <= 1e-3
    with pytest.raises(rp.AccuracyError, match="raise rtol"):
        rp.funm_multiply(fn.power(-1), L, np.ones(8), rtol=1e-9)


@pytest.mark.parametrize("solver", ["auto", "direct"])
@pytest.mark.usefixtures("without_dense")
def test_slow_modes_far_from_the_real_axis_are_not_lost(solver):
    oscillator = la.block_diag(laplacian(80).toarray(), [[0, 2e3], [-2e3, 0]])
    for L, tau in ((oscillator, 1), (NONSINGULAR["Grcar"](150, 0), 50)):
        v = np.append(noise(len(L) - 2), [0.01, 0.01])
        exact, result = by_expm(0, tau, L, v), rp.funm_multiply(fn.exp(tau), L, v, rtol=1e-4, solver=solver)
        assert la.norm(result - exact) <= 1e-4 * max(la.norm(v), la.norm(exact))


@pytest.mark.usefixtures("without_dense")
def test_the_basis_stays_orthogonal_over_many_steps():
    L, v = noise(200, 200) / np.sqrt(200) + 1.3 * np.eye(200), noise(200)
    result = rp.funm_multiply(fn.power(0.5), aslinearoperator(L), v, rtol=1e-11)
    assert relative_error(result, la.sqrtm(L) @ v) <= 1e-11
