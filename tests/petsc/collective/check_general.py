"""Matrices that are not symmetric, against dense functions of them."""

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import EXACT, configured, distribute, gathered, options, raises, solved, vec
from scipy.linalg import expm, sqrtm
from truth import elements, laplacian, noise, relative_error

from ratprec import functions as fn
from ratprec.petsc import Resolvents

pytestmark = pytest.mark.filterwarnings("ignore:.*finds no mass")


def transport(n, peclet, upwind=True):
    offsets, weights = ([-1, 0], [-1.0, 1.0]) if upwind else ([-1, 1], [-0.5, 0.5])
    slope = (n + 1) * sp.diags_array(weights, offsets=offsets, shape=(n, n))
    return sp.csr_array(laplacian(n, 2) + peclet * sp.kronsum(slope, 0.5 * slope.T))


def applied(A, M, f, v, **arguments):
    with Resolvents(distribute(A), M if M is None else distribute(M), family=f, **arguments) as R:
        result = gathered(R.apply(f, vec(v)))
        assert len(R.ksps) == len(R.shifts)
        return result, {ksp.getPC().getType() for ksp in R.ksps}


def test_one_set_of_solvers_serves_several_functions():
    A, v = transport(10, 20), noise(100)
    with Resolvents(distribute(A)) as R:
        root, flow = map(gathered, R.apply([fn.power(-0.5), fn.exp(0.02)], vec(v)))
        assert {ksp.getPC().getType() for ksp in R.ksps} == {"gamg"}
        with pytest.raises(ValueError, match="not symmetric"):
            R.operator(fn.power(-0.5))
    assert relative_error(root, np.linalg.solve(sqrtm(A.toarray()), v)) < 1e-6
    assert np.linalg.norm(flow - expm(-0.02 * A.toarray()) @ v) < 1e-6 * np.linalg.norm(v)


def test_another_solver_takes_over_from_multigrid():
    A, v = transport(10, 2000, upwind=False), noise(100)
    result, kinds = applied(A, None, fn.exp(0.05), v)
    assert kinds != {"gamg"}
    assert np.linalg.norm(result - expm(-0.05 * A.toarray()) @ v) < 1e-6 * np.linalg.norm(v)


@pytest.mark.parametrize("growth", [0, 100])
def test_a_full_mass_and_eigenvalues_on_the_left(growth):
    pencil = elements(7)
    v, skew = noise(pencil.size), sp.triu(pencil.M) - sp.tril(pencil.M)
    A = pencil.A + 30 * skew - growth * pencil.M
    with options(rational_pc_type="redundant"):
        result, kinds = applied(A, pencil.M, fn.exp(0.05), v)
    exact = expm(-0.05 * np.linalg.solve(pencil.mass, A.toarray())) @ v
    assert kinds == {"redundant"}
    assert pencil.norm(result - exact) < 1e-6 * max(pencil.norm(v), pencil.norm(exact))


def test_a_fast_undamped_oscillation_is_not_lost():
    """On several ranks, only the last one sees the oscillator."""
    A = sp.block_diag([laplacian(80), np.array([[0, 2e3], [-2e3, 0]])], "csr")
    v = np.append(noise(80), [0.01, 0.01])
    result, _ = applied(A, None, fn.exp(1.0), v, rtol=1e-4)
    assert np.linalg.norm(result - expm(-A.toarray()) @ v) <= 1e-4 * np.linalg.norm(v)


def test_the_units_of_other_unknowns_do_not_hide_asymmetry():
    masses, v = np.repeat([1e10, 1e-9], 16), np.append(np.zeros(16), noise(16))
    A = sp.block_diag([1e10 * laplacian(4, 2), 1e-9 * transport(4, 20)], "csr")
    result, _ = applied(A, sp.diags_array(masses), fn.exp(0.01), v)
    assert relative_error(result[16:], expm(-0.01 * transport(4, 20).toarray()) @ v[16:]) < 1e-5


@pytest.mark.parametrize("peclet", [0, 20])
def test_a_penalty_is_refused_once_it_swamps_the_spectrum(peclet):
    A, v = transport(5, peclet).tolil(), np.append(0, noise(24))
    A[0, 0] = 1e30
    for f in (fn.exp(0.01), fn.power(0.5), fn.power(-0.5)):
        with pytest.raises(ValueError, match=r"penalty.*zeroRowsColumns"):
            applied(A, None, f, v)
    A[0, 0] = 1e11
    f, exact = (fn.exp(0.01), lambda B: expm(-0.01 * B)) if peclet else (fn.power(0.5), sqrtm)
    assert relative_error(applied(A, None, f, v)[0][1:], exact(A.toarray()[1:, 1:]) @ v[1:]) < 1e-5


def test_a_markov_generator_keeps_probability():
    jumps = sp.diags_array([1 + noise(59) ** 2, [5.0]], offsets=[-1, 59])  # a one-way ring
    A, start = sp.csr_array(sp.diags_array(jumps.sum(axis=0)) - jumps), np.eye(60)[0]
    result, _ = applied(A, None, fn.exp(10.0), start)
    assert np.linalg.norm(result - expm(-10 * A.toarray()) @ start) < 1e-6
    with pytest.raises(ValueError, match="singular"):
        applied(A, None, fn.power(-0.5), start)


def test_the_pc_says_that_it_needs_symmetry():
    with raises(ValueError, "not symmetric.*symmetric preconditioning matrix"):
        solved(configured(distribute(transport(4, 20)), **EXACT), noise(16))


def test_a_rank_may_have_no_rows():
    result, _ = applied(sp.csr_array([[2.0, 1], [0, 3]]), None, fn.power(0.5), np.ones(2))
    assert relative_error(result, sqrtm([[2.0, 1], [0, 3]]) @ np.ones(2)) < 1e-6
