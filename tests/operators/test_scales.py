"""Steep functions, and unknowns in ill-matched units."""

import logging

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import eigh, expm, norm, solve
from truth import noise

import ratprec as rp
from ratprec import functions as fn

pytestmark = pytest.mark.usefixtures("with_and_without_dense")

N = 40
ONE = sp.eye_array(N, format="csr")
LINE = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(N, N)).tocsr()
MASS = ONE - LINE / 6
# Steel on cells of a millimetre, with displacements in m and velocities in m/s.
WAVE = sp.block_array([[None, -ONE], [2.5e13 * LINE, 10 * ONE]]).tocsr()
UNITS = np.repeat([1, 5e6], N)


@pytest.mark.parametrize("f", [lambda x: np.exp(3 * x), lambda x: np.exp(10 * x), fn.power(-20)])
def test_a_steep_function_is_not_measured_beyond_the_spectrum(f):
    factor, v = noise(N, N), noise(N)
    for A, M in ((LINE, MASS), (sp.csr_array(factor @ factor.T / N) + ONE, ONE)):
        values, vectors = eigh(A.toarray(), M.toarray())
        coordinates = vectors.T @ (M @ v)
        for result in (rp.funm_multiply(f, A, v, M), rp.Resolvents(A, M).apply(f, v)):
            error = norm(vectors.T @ (M @ result) - f(values) * coordinates)
            assert error <= 1e-6 * max(norm(coordinates), norm(f(values) * coordinates))


@pytest.mark.parametrize("t", [1e-12, 1e-6, 1e-5])
@pytest.mark.parametrize(
    "start", [np.r_[1e-6 * np.sin(np.arange(N) / 13), [0] * N], np.r_[[0] * N, noise(N)]]
)
def test_a_wave_in_si_units(t, start):
    truth = UNITS * (expm(-t * WAVE.toarray() * UNITS / UNITS[:, None]) @ (start / UNITS))
    once = rp.funm_multiply(np.exp, -t * WAVE, start, rtol=1e-8)
    for result in (once, rp.Resolvents(WAVE, rtol=1e-8).apply(fn.exp(t), start)):
        assert norm(result - truth) <= 1e-8 * max(norm(truth), norm(start))


def test_balancing_keeps_a_full_mass_matrix_and_complex_blocks(caplog):
    M, block = sp.block_diag([ONE, MASS]), noise(2 * N, 2) * [1j, 0] * UNITS[:, None]
    balanced = solve(M.toarray(), WAVE.toarray()) * UNITS / UNITS[:, None]
    truth = UNITS[:, None] * (expm(-1e-6 * balanced) @ (block / UNITS[:, None]))
    with caplog.at_level(logging.INFO, "ratprec"):
        result = rp.funm_multiply(fn.exp(1e-6), WAVE, block, M)
    assert "balanced" in caplog.text or "route: dense" in caplog.text
    assert norm(result - truth) <= 1e-6 * norm(truth)


@pytest.mark.parametrize("z", [-2.0, 2j])
def test_the_advice_for_other_times_works(z):
    with pytest.raises((ValueError, TypeError), match=r"funm_multiply\(np.exp, z \* A, v\)"):
        fn.exp(z)
    v = noise(N)
    assert norm(rp.funm_multiply(np.exp, z * LINE, v) - expm(z * LINE.toarray()) @ v) <= 1e-6 * norm(v)


@pytest.mark.parametrize("solver", ["auto", "direct"])
@pytest.mark.parametrize("shape", [lambda x: np.exp(-x), lambda x: np.sin(np.log(x))])
def test_a_function_that_is_small_by_its_units_keeps_its_digits(shape, solver):
    A, v = 100 * LINE + sp.diags_array(np.geomspace(1e-3, 1e8, N) * (np.arange(N) > 30)), noise(N)
    values, vectors = eigh(A.toarray())
    truth = vectors @ (shape(values) * (vectors.T @ v))

    def f(x):
        return 1e-12 * shape(x)

    for result in (rp.funm_multiply(f, A, v, solver=solver), rp.Resolvents(A, solver=solver).apply(f, v)):
        assert norm(1e12 * result - truth) <= 1e-5 * norm(v)


def test_a_function_need_not_be_defined_up_to_the_bound_on_the_spectrum():
    factor, v = noise(N, N), noise(N)
    values, vectors = eigh(A := factor @ factor.T + np.eye(N))
    R, end = rp.Resolvents(A), 1.1 * values[-1]
    assert R.interval[1] > end
    truth = vectors @ (np.sqrt(end - values) * (vectors.T @ v))
    assert norm(R.apply(lambda x: np.sqrt(end - x), v) - truth) <= 1e-6 * norm(truth)
    with pytest.raises(ValueError, match="not finite"):
        R.apply(lambda x: np.sqrt(0.99 * values[-1] - x), v)
