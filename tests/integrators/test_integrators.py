from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from truth import advection, elements, noise

import ratprec as rp
from ratprec import functions as fn
from ratprec.integrators import solve_heat, solve_semilinear

PENCIL = elements(6)
U0 = PENCIL.apply(fn.power(-1), 40 + 10 * noise(25))


def reference(s, f, end, diffusion=1):
    L = diffusion**s * PENCIL.operator(fn.power(s)) @ PENCIL.mass
    return solve_ivp(
        lambda t, u: f(t, u) - L @ u, (0, end), U0, "DOP853", rtol=1e-13, atol=1e-13, dense_output=True
    ).sol


def source(t):
    return np.cos(3 * t) * U0


@pytest.mark.parametrize("variable", [False, True])
@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("bdf2", 2)])
def test_orders_of_the_implicit_methods(method, order, variable):
    exact, errors = reference(0.5, lambda t, u: source(t), 1)(1), []
    for n in (40, 80):
        step = np.resize([0.7 / n, 1.3 / n], n) if variable else 1 / n
        run = solve_heat(PENCIL.A, (0, 1), U0, s=0.5, M=PENCIL.M, source=source, method=method, step=step)
        assert (run.accepted, run.rejected, run.t[-1]) == (n, 0, 1)
        errors.append(PENCIL.norm(run.y[:, -1] - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize(("method", "bound"), [("euler", 5e-3), ("bdf2", 5e-4)])
def test_step_control_with_t_eval_and_callback(method, bound):
    R, times, seen = rp.Resolvents(PENCIL.A, PENCIL.M, rtol=1e-8), [0, 0.123, 0.5], []
    options = {"s": 0.5, "source": source, "method": method, "t_eval": times}
    run = solve_heat(R, (0, 0.5), U0, **options)
    exact = reference(0.5, lambda t, u: source(t), 0.5)(times)
    assert run.t.tolist() == times
    assert max(map(PENCIL.norm, (run.y - exact).T)) < bound
    assert run.steps[:, 1].sum() == pytest.approx(0.5, rel=1e-6, abs=0)
    streamed = solve_heat(R, (0, 0.5), U0, callback=lambda t, u: seen.append(u), **options)
    np.testing.assert_array_equal(np.transpose(seen), run.y)
    np.testing.assert_array_equal(streamed.y, run.y[:, -1:])


@pytest.mark.parametrize("s", [0.5, 1])
@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("etdrk2", 2), ("etdrk4", 4)])
def test_orders_of_the_exponential_methods(method, order, s):
    def f(t, u):
        return u - u**3 + source(t)

    # The classical order shows once the steps resolve the stiffest mode.
    A, exact = PENCIL.A / 50, reference(s, f, 0.5, diffusion=1 / 50)(0.5)
    options = {"s": s, "M": PENCIL.M, "method": method, "rtol": 1e-12}
    runs = (solve_semilinear(A, f, (0, 0.5), U0, step=0.5 / n, **options) for n in (32, 64))
    coarse, fine = (PENCIL.norm(run.y[:, -1] - exact) for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


def test_exponential_steps_land_on_t_eval_and_are_exact_for_a_linear_problem():
    run = solve_semilinear(
        PENCIL.A, lambda t, u: 0, (0, 0.1), U0, M=PENCIL.M, step=0.04, t_eval=[0.001, 0.07]
    )
    for t, u in zip([0.001, 0.07], run.y.T, strict=True):
        assert PENCIL.error(fn.exp(t), U0, u) < 1e-7


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"t_span": (1, 0)}, "forward"),
        ({"t_eval": [2]}, "t_eval"),
        ({"step": [0.5, 0.2]}, "add up"),
        ({"step": 1e-300}, "too large"),
        ({"u0": [1, 2]}, "u0"),
        ({"method": "rk4"}, "method"),
        ({"source": lambda t: np.nan}, "source is NaN"),
        ({"tol": 1e-20}, "below the error of the solves"),
    ],
)
def test_errors(options, cause):
    with pytest.raises((ValueError, rp.ConvergenceError), match=cause):
        solve_heat(**{"A": PENCIL.A, "t_span": (0, 1), "u0": U0} | options)


@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_kuramoto_sivashinsky_whose_linear_part_is_symmetric_and_indefinite(solver):
    shift, h = np.roll(np.eye(64), 1, 0), np.pi / 4
    second, first = (shift + shift.T - 2 * np.eye(64)) / h**2, (shift.T - shift) / (2 * h)
    A, x = second + second @ second, h * np.arange(64)
    u0 = np.cos(x / 8) * (1 + np.sin(x / 8))

    def f(t, u):
        return -first @ u**2 / 2

    exact = solve_ivp(lambda t, u: f(t, u) - A @ u, (0, 1), u0, rtol=1e-11, atol=1e-12).y[:, -1]
    run = solve_semilinear(A, f, (0, 1), u0, step=0.125, solver=solver)
    np.testing.assert_allclose(run.y[:, -1], exact, atol=1e-6)
    euler = np.linalg.matrix_power(np.linalg.inv(np.eye(64) + A / 8), 8) @ u0
    np.testing.assert_allclose(
        solve_heat(A, (0, 1), u0, step=0.125, solver=solver).y[:, -1], euler, atol=1e-6
    )


@pytest.mark.parametrize("s", [0.5, 1])
@pytest.mark.parametrize("kind", ["advection", "complex", "identity row", "isolated row"])
def test_matrices_that_are_formed_once_take_the_steps_that_solvers_take(kind, s):
    A, u0 = advection(12, 0 if "row" in kind else 5).toarray() / 50, 1 + noise(12) / 9
    if "row" in kind:
        A[0], A[1, 0] = np.eye(12)[0], A[1, 0] * (kind == "identity row")
    A = A * (1 + 1j) if kind == "complex" else A
    for integrate in (
        partial(solve_semilinear, A, lambda t, u: np.cos(t) - u**3, (0, 0.4), u0, step=0.1, s=s),
        partial(solve_heat, A, (0, 0.4), u0, step=0.1, s=s, method="bdf2"),
    ):
        np.testing.assert_allclose(integrate().y, integrate(solver="direct").y, atol=1e-6)
