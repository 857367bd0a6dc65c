"""Cases in which one part of an error estimate is all that stands between the user and a wrong result."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from benchmarks.any_matrix import recirculation
from scipy.linalg import expm, sqrtm, toeplitz
from scipy.sparse.linalg import expm_multiply
from scipy.special import binom, ive
from truth import laplacian, noise, relative_error

import ratprec as rp
from ratprec import functions as fn
from ratprec.approximation.chebyshev import fit_series

pytestmark = pytest.mark.usefixtures("with_and_without_dense")


def test_arnoldi_goes_on_while_a_far_from_normal_result_still_changes():
    """For the nilpotent shift N, the binomial series of (1 - 2N)^-½ ends, and gives every entry."""
    n, v = 30, noise(30)
    L = np.eye(n) - 2 * np.eye(n, k=-1)
    exact = np.tril(toeplitz(binom(-0.5, np.arange(n)) * (-2.0) ** np.arange(n))) @ v
    assert relative_error(rp.funm_multiply(fn.power(-0.5), L, v, rtol=1e-3, solver="direct"), exact) <= 1e-3


@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_a_long_chebyshev_tail_of_small_terms_is_added_up(rtol):
    """On [0, 1], exp(-τx) has the coefficients 2 exp(-τ/2) I_k(τ/2). At x = 0 all of them add."""
    tau = 1e4
    series = fit_series([fn.exp(tau)], (0, 1), (0, 1), rtol, most_terms=2000)
    omitted = 2 * ive(np.arange(series.length, 2000), tau / 2).sum()
    assert rtol / 10 < omitted <= rtol / 4


def test_a_loose_tolerance_does_not_stop_arnoldi_before_a_transient():
    """A function of a bidiagonal matrix has divided differences in its first column."""
    diagonal, exact = np.linspace(1, 3, 60), []
    with localcontext(prec=200):
        x = [Decimal(value) for value in diagonal]
        differences = [1 / value.sqrt() for value in x]
        for k in range(60):
            exact.append(float(differences[0] * Decimal.from_float(-2.6) ** k))
            differences = [
                (differences[i + 1] - differences[i]) / (x[i + k + 1] - x[i]) for i in range(59 - k)
            ]
    L = np.diag(diagonal) - 2.6 * np.eye(60, k=-1)
    assert relative_error(rp.funm_multiply(fn.power(-0.5), L, np.eye(60)[0], rtol=1e-3), exact) <= 1e-3


@pytest.mark.parametrize("drift", [0, 20])
@pytest.mark.parametrize("penalty", [1e12, 1e16, 1e30])
def test_a_penalty_row_gives_the_right_result_or_none(penalty, drift):
    A, v = laplacian(6, 2).toarray() - drift * np.eye(36, k=1), np.append(0, np.ones(35))
    A[0, 0] = penalty
    for f, exact in ((fn.exp(0.05), expm(-0.05 * A[1:, 1:])), (fn.power(0.5), sqrtm(A[1:, 1:]))):
        for apply in (lambda f: rp.funm_multiply(f, A, v), lambda f: rp.Resolvents(A).apply(f, v)):
            try:
                error = np.linalg.norm(apply(f)[1:] - exact @ v[1:])
            except (ValueError, rp.AccuracyError):
                assert penalty > 1e12 or f.decays or drift
            else:
                assert error < 1e-5 * max(np.linalg.norm(v), np.linalg.norm(exact @ v[1:]))


@pytest.mark.slow
def test_the_slow_waves_of_a_vortex_are_not_taken_for_dead():
    A, v = recirculation(63, 1000), np.random.default_rng(0).random(63**2)
    result = rp.funm_multiply(fn.exp(0.1), A, v, rtol=1e-8, solver="direct")
    assert np.linalg.norm(result - expm_multiply(-0.1 * A, v)) <= 1e-8 * np.linalg.norm(v)
