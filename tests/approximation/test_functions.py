from fractions import Fraction
from math import factorial

import numpy as np
import pytest

from ratprec import functions as fn
from ratprec._specification import parse_function


@pytest.mark.parametrize(
    ("f", "value"),
    [
        (fn.power(-0.5), 0.5),
        (fn.fractional_resolvent(0.5, 3), 0.2),
        (fn.darcy_stokes(3, 0.25), 1 / (0.5 / 3 + 0.25 * 2 / 3)),
        (fn.inverse_power_sum([2, 3], [-0.5, 1]), 1 / 13),
        (fn.exp(0.3, s=0.5), np.exp(-0.6)),
        (fn.phi(1, 0.5), (1 - np.exp(-2)) / 2),
    ],
    ids=str,
)
def test_value_at_four(f, value):
    assert f(4) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize("k", range(7))
@pytest.mark.parametrize("x", [0, 1e-12, 1e-3, 0.9, 1.1, 3.9, 6.1, 30])
def test_phi_against_its_series_in_exact_arithmetic(k, x):
    exact = sum(Fraction(-x) ** j / factorial(j + k) for j in range(200))
    assert fn.phi(k, 1)(x) == pytest.approx(float(exact), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fn.power(np.nan), "p must be finite"),
        (lambda: fn.power("a"), "p must be a real number"),
        (lambda: fn.fractional_resolvent(1.5, 1), "s must lie"),
        (lambda: fn.darcy_stokes(1, 0), "K must be positive"),
        (lambda: fn.exp(-1), "tau must not be negative"),
        (lambda: fn.phi(1.5, 1), "k must be an integer"),
        (lambda: fn.inverse_power_sum([1], [1, 2]), "same length"),
        (lambda: parse_function("sine:1"), "unknown function"),
        (lambda: parse_function("power"), "power:P"),
        (lambda: parse_function("exp:1,1,1"), "exp:TAU"),
    ],
)
def test_bad_parameters(make, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        make()


def test_functions_from_text():
    assert parse_function("phi:2,0.1,0.5") == fn.phi(2, 0.1, 0.5)
    assert parse_function("Darcy-Stokes:1e-3,1e-8") == fn.darcy_stokes(1e-3, 1e-8)
    assert parse_function("inverse_power_sum:1,-0.5,2,1") == fn.inverse_power_sum([1, 2], [-0.5, 1])
