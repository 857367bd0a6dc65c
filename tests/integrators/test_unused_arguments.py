import warnings

import numpy as np
import pytest

import ratprec as rp
from ratprec import functions as fn
from ratprec.integrators import solve_heat, solve_semilinear

A, ONES = np.array([[2.0, -1], [-1, 2]]), np.ones(2)


def heat(A, **options):
    return solve_heat(A, (0, 1), ONES, **{"step": 0.5} | options)


def semilinear(A, **options):
    return solve_semilinear(A, lambda t, u: 0, (0, 1), ONES, **{"step": 0.5} | options)


@pytest.mark.parametrize(
    "call",
    [
        lambda: heat(A, step={1: 2}),
        lambda: semilinear(A, step={1: 2}),
        lambda: solve_heat(A, {0: 5, 1: 6}, ONES),
        lambda: rp.Resolvents(A, poles={1: 2}),
        lambda: rp.Resolvents(A, family={np.sqrt: 2}),
        lambda: rp.funm_multiply({np.sqrt: 3}, A, ONES),
        lambda: fn.inverse_power_sum({1: 5}, [2]),
        lambda: fn.inverse_power_sum([1], {2: 7}),
    ],
)
def test_a_dict_is_not_taken_for_its_keys(call):
    with pytest.raises(TypeError, match="not a dict"):
        call()


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("tol", lambda: heat(A, tol=1e-9)),
        ("first_step", lambda: heat(A, first_step=0.1)),
        ("rtol", lambda: heat(rp.Resolvents(A), rtol=1e-12)),
        ("solver", lambda: semilinear(rp.Resolvents(A), solver="amg")),
        ("family", lambda: rp.Resolvents(A, poles=[1], family=np.sqrt)),
    ],
)
def test_an_argument_without_effect_warns_at_the_call(name, call):
    with pytest.warns(UserWarning, match=f"^{name} has no effect") as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("integrate", [heat, semilinear])
def test_options_that_agree_with_the_resolvents_pass_and_nonsense_does_not(integrate):
    R = rp.Resolvents(A)
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(integrate(R, rtol=R.rtol, solver="direct").y, integrate(R).y)
    with pytest.raises(ValueError, match="solver must be one of"):
        integrate(R, solver="nonsense")


@pytest.mark.parametrize(("method", "poles"), [("euler", 1), ("bdf2", 2)])
@pytest.mark.parametrize("matrix", [A, np.array([[2.0, 1], [-3, 2]])])
def test_fixed_implicit_steps_build_only_their_own_shifts(matrix, method, poles, caplog):
    first = np.linalg.solve(2 * np.eye(2) + matrix, 2 * ONES)
    weight, known = (2, 2 * first) if method == "euler" else (3, 4 * first - ONES)
    with caplog.at_level("INFO", "ratprec"):
        last = heat(matrix, method=method, solver="direct").y[:, -1]
    np.testing.assert_allclose(last, np.linalg.solve(weight * np.eye(2) + matrix, known), 1e-8)
    assert f" {poles} poles" in caplog.text
