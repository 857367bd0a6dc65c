from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.sparse import linalg
from truth import Eigen, elements, laplacian, noise, relative_error

import ratprec as rp
from ratprec import functions as fn


class CountingSolver:
    builds = solves = 0

    def __call__(self, matrix):
        self.builds += 1
        factors = linalg.splu(matrix.tocsc())

        def solve(b):
            self.solves += 1
            return factors.solve(b)

        return solve


def test_updates_build_nothing_and_functions_share_their_solves():
    solver, v = CountingSolver(), noise(100)
    R = rp.Resolvents(laplacian(100), solver=solver)
    operator, preconditioner = R.operator(fn.power(-0.5)), R.preconditioner(fn.power(-0.5))
    for s in (0.1, 0.9):
        operator.update(fn.power(-s))
        preconditioner.update(fn.darcy_stokes(1, s))
        operator @ (preconditioner @ v)
    before = solver.solves
    R.apply([fn.power(-s) for s in np.linspace(0.1, 0.9, 20)], v)
    assert solver.builds == solver.solves - before == len(R.shifts)


def test_extend_keeps_the_old_solvers_and_operators():
    solver, pencil, v, f = CountingSolver(), Eigen(laplacian(100)), noise(100), fn.exp(0.01)
    R = rp.Resolvents(pencil.A, family=[fn.power(-0.5)], rtol=1e-5, solver=solver)
    old, shifts = R.operator(fn.power(-0.5)), R.shifts
    with pytest.raises(rp.AccuracyError, match="extend"):
        old.update(f)
    R.extend([f])
    assert solver.builds == len(R.shifts) > len(shifts)
    np.testing.assert_array_equal(R.shifts[: len(shifts)], shifts)
    assert pencil.error(f, v, R.operator(f) @ v) <= 1e-5
    assert pencil.error(fn.power(-0.5), v, old @ v) <= 1e-5


def test_funm_multiply_builds_few_solvers():
    solver = CountingSolver()
    rp.funm_multiply(fn.exp(0.05), laplacian(100), noise(100), rtol=1e-10, solver=solver)
    assert solver.builds == 1


def test_a_rough_solver_of_the_users_is_iterated():
    pencil, v, f = elements(10), noise(81), fn.power(-0.5)
    R = rp.Resolvents(pencil.A, pencil.M, solver=lambda S: lambda b: b / S.diagonal())
    assert pencil.error(f, v, R.apply(f, v)) <= 1e-6
    with pytest.raises(rp.ConvergenceError):
        rp.Resolvents(pencil.A, solver=lambda S: lambda b: np.nan * b).apply(f, v)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "amg", "pyamg"])
def test_the_interface_preconditioner_is_spd_and_close_for_every_K(solver):
    pencil = elements(20, 1, "shifted")
    P = rp.Resolvents(pencil.A, pencil.M, solver=solver).preconditioner(fn.power(-0.5))
    for K in (1e-10, 1e-3, 1):
        P.update(f := fn.darcy_stokes(1e-3, K))
        assert len(P.shifts) <= 8
        assert P.condition_number < 1.25
        assert pencil.condition_number(f, P) <= 2


@pytest.mark.parametrize("method", [linalg.cg, linalg.minres, linalg.gmres])
def test_in_scipys_krylov_solvers(method):
    pencil, b, steps = Eigen(laplacian(300)), noise(300), []
    R = rp.Resolvents(pencil.A, rtol=1e-10)
    options = {"callback_type": "pr_norm"} if method is linalg.gmres else {}
    x, info = method(
        R.operator(fn.power(0.5)),
        b,
        M=R.preconditioner(fn.power(-0.5)),
        rtol=1e-9,
        callback=steps.append,
        **options,
    )
    assert info == 0
    assert len(steps) < 10
    assert pencil.error(fn.power(-0.5), b, x) < 1e-6


def test_in_lobpcg():
    pencil = Eigen(laplacian(100))
    R = rp.Resolvents(pencil.A, rtol=1e-10)
    P = R.preconditioner(fn.power(-0.5))
    values, _ = linalg.lobpcg(
        R.operator(fn.power(0.5)), noise(100, 2), M=P, largest=False, tol=1e-5, maxiter=60
    )
    np.testing.assert_allclose(values, np.sqrt(pencil.values[:2]), rtol=1e-8)


def test_shapes_adjoints_and_blocks():
    R, X = rp.Resolvents(laplacian(30)), noise(30, 3)
    assert R.apply([fn.power(-1), fn.exp(1)], X).shape == (2, 30, 3)
    assert R.apply(fn.power(-1), X[:, :0]).shape == (30, 0)
    assert not R.apply(fn.exp(1e-3), np.zeros(30)).any()
    for operator in (R.operator(fn.power(-0.5)), R.preconditioner(fn.power(0.5))):
        np.testing.assert_allclose(operator.H @ X, np.transpose([operator.rmatvec(x) for x in X.T]))
    B = rp.block_diagonal([operator, X])
    operator.update(fn.power(-1))
    np.testing.assert_allclose(B @ np.ones(33), np.append(operator @ np.ones(30), X.sum(axis=1)))
    np.testing.assert_allclose(B.T @ np.ones(60), np.append(operator @ np.ones(30), X.sum(axis=0)))


@pytest.mark.parametrize("solver", ["direct", "amg", "pyamg"])
def test_one_operator_from_two_threads(solver):
    operator, loads = (
        rp.Resolvents(laplacian(30, 2), solver=solver, rtol=1e-4).operator(fn.power(-0.5)),
        noise(6, 900),
    )
    with ThreadPoolExecutor(2) as pool:
        assert (
            relative_error(np.array(list(pool.map(operator.matvec, loads))), [operator @ g for g in loads])
            < 1e-14
        )


@pytest.mark.parametrize("solver", ["amg", "pyamg"])
def test_runs_repeat_and_leave_the_global_generator_alone(solver):
    A = abs(laplacian(20, 2))  # positive entries call for aggregation
    before = np.random.get_state()  # noqa: NPY002
    first, second = (rp.funm_multiply(fn.power(-0.5), A, noise(400), solver=solver) for _ in range(2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
