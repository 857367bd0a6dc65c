"""Matrices whose diagonal spans more decades than a double has digits: right, or refused."""

import mpmath
import numpy as np
import pytest

import ratprec as rp
from ratprec import functions as fn

SIZE, RTOL = 10, 1e-4
FUNCTIONS = [
    (fn.exp(1), lambda x: mpmath.exp(-x)),
    (fn.exp(1, 0.5), lambda x: mpmath.exp(-mpmath.sqrt(x))),
    (fn.fractional_resolvent(0.5, 1), lambda x: 1 / (1 + mpmath.sqrt(x))),
    (fn.power(0.1), lambda x: x**0.1),
]


def graded(kind, decades):
    """Its entries are exact. ``kind`` is "scaled", which is definite, or "exchange", which is singular."""
    scales = 2.0 ** np.round(np.linspace(0, decades / 2 * np.log2(10), SIZE))
    if kind == "scaled":
        scales = np.random.default_rng(0).permutation(scales)
        return np.outer(scales, scales) * (2 * np.eye(SIZE) - np.eye(SIZE, k=1) - np.eye(SIZE, k=-1))
    links = np.diag(scales[1:] ** 2, 1) + np.diag(scales[1:] ** 2, -1)
    return np.diag(links.sum(axis=1)) - links


def exactly(g, A, v):
    with mpmath.workdps(100):
        values, vectors = mpmath.eigsy(mpmath.matrix(A))
        factors = mpmath.diag([g(x if x > 1e-50 else 0) for x in values])
        return np.array((vectors * factors * vectors.T * mpmath.matrix(v)).tolist(), float).ravel()


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "direct"])
@pytest.mark.parametrize("skew", [1, 2])
@pytest.mark.parametrize("kind", ["scaled", "exchange"])
def test_slow_rates_are_not_taken_for_zero(kind, skew, solver):
    A, v = graded(kind, 20), np.random.default_rng(1).normal(size=SIZE)
    units = float(skew) ** (np.arange(SIZE) % 2)
    for f, g in FUNCTIONS:
        try:
            result = rp.funm_multiply(f, units[:, None] * A / units, units * v, rtol=RTOL, solver=solver)
        except rp.AccuracyError:
            continue
        exact = units * exactly(g, A, v)
        assert np.linalg.norm(result - exact) <= RTOL * np.linalg.norm([exact, units * v], axis=1).max()


@pytest.mark.parametrize("kind", ["scaled", "exchange"])
def test_a_result_that_the_fast_rates_decide_is_given(kind):
    A, v = graded(kind, 20), np.random.default_rng(1).normal(size=SIZE)
    exact = exactly(mpmath.sqrt, A, v)
    assert np.linalg.norm(rp.funm_multiply(fn.power(0.5), A, v) - exact) <= 1e-6 * np.linalg.norm(exact)


@pytest.mark.parametrize("seed", range(4))
def test_a_steady_state_does_not_die_of_rounding(seed):
    rates = 2.0 ** np.round(
        np.linspace(7, 66, SIZE - 1) - np.random.default_rng(seed).integers(2, size=SIZE - 1)
    )
    links, units = np.diag(rates, 1) + np.diag(rates, -1), 2.0 ** (np.arange(SIZE) % 2)
    A = units[:, None] * (np.diag(links.sum(axis=1)) - links) / units
    for f in (fn.exp(1, 0.5), lambda x: np.exp(-x)):
        try:
            result = rp.funm_multiply(f, A, units, rtol=RTOL)
        except (rp.AccuracyError, ValueError):  # rounding can also make it overflow
            continue
        assert np.linalg.norm(result - units) <= RTOL * np.linalg.norm(units)


@pytest.mark.parametrize("kind", ["scaled", "exchange"])
def test_a_search_that_takes_slow_modes_for_null_vectors_says_so(kind):
    with pytest.warns(UserWarning, match="cannot be told from null vectors"):
        rp.funm_multiply(fn.power(-0.5), graded(kind, 20), np.arange(SIZE), rtol=0.01, nullspace="auto")
