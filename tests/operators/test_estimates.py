"""Cases in which one part of an error estimate is all that stands between the user and a wrong result."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import binom, ive
from truth import noise, relative_error

import ratprec as rp
from ratprec import functions as fn
from ratprec.approximation.chebyshev import fit_series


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
