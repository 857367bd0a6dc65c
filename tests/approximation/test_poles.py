import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ratprec as rp
from ratprec import functions as fn

UNIT = (1e-6, 1.0)


def measured_error(r, f, relative=True):
    x = np.geomspace(*r.interval, 20011)
    return np.max(abs(r(x) - f(x)) / (abs(f(x)) if relative else 1))


FAMILIES = {
    "powers": (UNIT, lambda n: [fn.power(-s) for s in np.linspace(0.1, 0.95, n)], 1e-7),
    "resolvents": (
        UNIT,
        lambda n: [fn.fractional_resolvent(s, d / 1e6**s) for s in (0.5, 1) for d in np.geomspace(1, 1e3, n)],
        5e-7,
    ),
    "darcy_stokes": (UNIT, lambda n: [fn.darcy_stokes(1, K) for K in np.geomspace(1e-6, 1, n)], 2e-6),
    "phi": (
        (1, 1e6),
        lambda n: [fn.phi(k, tau) for k in range(5) for tau in np.geomspace(0.002, 1, n)],
        2e-6,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_thirty_poles_serve_the_parameters_between_the_samples(name):
    interval, family, bound = FAMILIES[name]
    poles = rp.select_poles(interval, family(4), n=30)
    for f in family(17):
        r = poles.fit(f)
        error = measured_error(r, f, relative=name != "phi")
        assert error <= bound
        assert r.error == pytest.approx(error, rel=0.1, abs=1e-9)


def test_one_function_needs_about_zolotarevs_number_of_poles():
    poles = rp.select_poles(UNIT, fn.power(-0.5), rtol=1e-8)
    assert len(poles) <= 20
    assert measured_error(poles.fit(fn.power(-0.5)), fn.power(-0.5)) <= 1e-8


@pytest.mark.slow
@given(st.floats(-20, 20), st.floats(0.01, 14), st.floats(0.05, 0.95))
def test_any_interval_of_up_to_fourteen_decades(start, decades, s):
    f = fn.power(-s)
    poles = rp.select_poles((10**start, 10 ** (start + decades)), [f], rtol=1e-5)
    assert measured_error(poles.fit(f), f) <= 1e-5


@pytest.mark.parametrize("weighted", [False, True])
def test_reim_is_the_greedy_algorithm_of_the_paper(weighted):
    x, b = np.geomspace(1e-3, 1, 90), np.geomspace(2.1e-4, 7, 70)
    residuals = (np.sqrt(np.outer(x, b)) if weighted else 1) / np.add.outer(x, b)
    poles = rp.reim((1e-3, 1), 8, shifts=b, points=x, weighted=weighted)
    for shift, point in zip(poles.shifts, poles.points, strict=True):
        i, j = np.unravel_index(np.argmax(abs(residuals)), residuals.shape)
        assert (shift, point) == (b[j], x[i])
        residuals = residuals - np.outer(residuals[:, j], residuals[i]) / residuals[i, j]


def test_interpolation_and_nesting():
    poles, f = rp.reim(UNIT, 30), fn.power(-0.3)
    np.testing.assert_allclose(poles.interpolate(f)(poles.points), f(poles.points), rtol=1e-10)
    assert poles.fit(f).error < poles.interpolate(f).error < 1e-6
    assert poles[:12].interpolate(f).error > 100 * poles.interpolate(f).error
    np.testing.assert_array_equal(poles[:12].shifts, poles.shifts[:12])


def test_lebesgue_constants_against_the_cardinal_functions():
    poles, x = rp.reim((1e-3, 1), 8), np.geomspace(1e-3, 1, 5000)
    cardinal = 1 / np.add.outer(x, poles.shifts) @ np.linalg.inv(1 / np.add.outer(poles.points, poles.shifts))
    assert poles.lebesgue_constants[-1] == pytest.approx(abs(cardinal).sum(axis=1).max(), rel=1e-2, abs=0)


def test_oga_recovers_a_member_of_its_dictionary_and_converges():
    r = rp.oga(lambda x: 3 / (x + 0.1), (1e-3, 1), 3, shifts=[0.01, 0.1, 1])
    assert (r.shifts.tolist(), r.residues.tolist()) == ([0.1], [pytest.approx(3, rel=1e-6, abs=0)])
    coarse, fine = (measured_error(rp.oga(fn.power(-0.5), UNIT, n), fn.power(-0.5)) for n in (10, 30))
    assert fine < coarse / 100


def test_an_unreachable_tolerance_is_refused():
    with pytest.raises(rp.AccuracyError, match="reach an error"):
        rp.select_poles(UNIT, fn.power(-0.5), n=4, rtol=1e-8)


@pytest.mark.parametrize("interval", [(0, 1), (2, 1), (1, np.inf), 3, (1, 2, 3)])
def test_bad_intervals(interval):
    with pytest.raises((ValueError, TypeError), match="interval"):
        rp.reim(interval)
