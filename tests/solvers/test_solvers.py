import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, spsolve
from truth import by_sine_transform, elements, laplacian, noise, relative_error

import ratprec as rp
from ratprec import functions as fn
from ratprec.solvers import choice
from ratprec.solvers.direct import Factoriser, NotPositiveDefinite
from ratprec.solvers.krylov.chebyshev_iteration import Chebyshev
from ratprec.solvers.krylov.minres import minres
from ratprec.solvers.multigrid.coarsening import Coarsener, pyamg_cycle
from ratprec.solvers.multigrid.hierarchy import Hierarchy


@pytest.mark.parametrize("backend", ["superlu", "cholmod"])
@pytest.mark.parametrize(("n", "dim"), [(50, 1), (8, 2), (50, 2), (12, 3)])
def test_factorisations_share_an_ordering(backend, n, dim):
    A = laplacian(n, dim)
    factoriser, loads = Factoriser(A), noise(2, n**dim)
    assert factoriser.is_banded == (dim < 3)
    if backend == "superlu":
        factoriser._cholmod = None
    else:
        pytest.importorskip("sksparse")
        assert factoriser._cholmod is not None
    for shift in (1, 1e3):
        S = A + shift * sp.eye_array(n**dim)
        assert relative_error(factoriser(S)(loads).T, spsolve(S, loads.T)) < 1e-12
    with pytest.raises(NotPositiveDefinite):
        factoriser(A - 100 * sp.eye_array(n**dim), check=True)


@pytest.mark.filterwarnings("error")
def test_cholmod_is_quiet_on_a_singular_matrix():
    pytest.importorskip("sksparse")
    A, v = laplacian(13, 3), noise(13**3)
    A = A - sp.diags_array(A.sum(axis=1))
    R = rp.Resolvents(A, nullspace="auto", solver="direct", poles=[10, 300])
    assert relative_error(A @ R.apply(fn.power(-1), v), v - v.mean()) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("shift", [1, 1e3, 1e5])
def test_the_fused_cycle_is_symmetric_and_as_good_as_pyamgs(shift):
    A, M = elements(36).A, elements(36).M
    S, x, y = A + shift * M, noise(A.shape[0]), noise(A.shape[0], seed=1)
    fused, separate = Hierarchy(A, M, Coarsener(A)).approximate_inverse(shift), pyamg_cycle(S, True)
    assert x @ fused(y) == pytest.approx(y @ fused(x), rel=1e-10, abs=0)

    def iterations(cycle):
        steps = []
        cg(S, x, rtol=1e-8, M=LinearOperator(S.shape, cycle), callback=steps.append)
        return len(steps)

    assert iterations(fused) <= iterations(lambda r: separate(r[None])[0])


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    A, v, results = laplacian(130, 2), noise(130**2), []
    for threads in "12":
        monkeypatch.setenv("RATPREC_NUM_THREADS", threads)
        results.append(rp.funm_multiply(fn.power(-0.5), A, v, rtol=1e-8, solver="amg"))
    np.testing.assert_array_equal(*results)
    assert relative_error(results[0], by_sine_transform(fn.power(-0.5), 130, 2, v)) < 1e-8


@pytest.mark.parametrize(("n", "dim", "solver"), [(10**4, 1, "direct"), (20, 2, "direct"), (25, 3, "amg")])
def test_auto_goes_by_size_and_structure(n, dim, solver):
    assert rp.Resolvents(laplacian(n, dim), rtol=1e-3).solver == solver


def test_auto_factorises_a_plate_without_trying_multigrid():
    R = rp.Resolvents(laplacian(100, 2) @ laplacian(100, 2), poles=[1.0])
    assert R.solver == "direct"
    assert not isinstance(R._calculus.solvers, choice.FallingBack)


def test_a_count_corrects_the_forecast_and_leaves_the_solves_right(monkeypatch):
    monkeypatch.setattr(Factoriser, "_cholmod", None)
    A, loads = laplacian(12, 3), noise(2, 12**3)
    factoriser = Factoriser(A)
    forecast = factoriser.bytes
    factoriser.count()
    assert 12 * A.nnz < factoriser.bytes < forecast
    assert relative_error((A @ factoriser(A)(loads).T).T, loads) < 1e-12


@pytest.mark.slow
def test_auto_falls_back_when_multigrid_stalls(monkeypatch):
    monkeypatch.setattr(choice, "FEWEST_STRUCTURAL_ITERATIONS", 1)
    plate, v = laplacian(100, 2) @ laplacian(100, 2), noise(10**4)
    R = rp.Resolvents(plate, rtol=1e-5)
    assert isinstance(R._calculus.solvers, choice.FallingBack)
    assert relative_error(R.apply(fn.power(-0.5), v), by_sine_transform(fn.power(-1), 100, 2, v)) < 1e-5
    assert R.solver == "direct"


def test_a_fall_back_within_a_solve_keeps_the_preconditioner(monkeypatch):
    monkeypatch.setattr(choice, "KERNEL_LOADING_SECONDS", 0)
    monkeypatch.setattr(choice, "ITERATION_SECONDS", 1)
    monkeypatch.setattr(choice.FallingBack, "ITERATIONS_BEFORE_FALLBACK", 2)
    f, v, R = fn.power(-0.5), noise(45**2), rp.Resolvents(laplacian(45, 2), rtol=1e-8)
    preconditioner = R.preconditioner(f)
    before = preconditioner @ v
    assert R.solver == "amg"
    assert relative_error(R.apply(f, v), by_sine_transform(f, 45, 2, v)) < 1e-8
    assert R.solver == "direct"
    np.testing.assert_array_equal(preconditioner @ v, before)


def test_minres_stops_on_the_preconditioned_residual():
    Q = np.linalg.qr(noise(200, 200))[0]
    scales = np.geomspace(1e-6, 1e6, 200)
    S = np.outer(scales, scales) * (
        Q * np.concatenate([np.linspace(-2, -1, 80), np.linspace(1, 3, 120)]) @ Q.T
    )
    rhs = scales * noise(200)
    x, steps = minres(S.__matmul__, lambda r: r / scales**2, rhs, 1e-8, 200)
    assert 1e-10 < np.linalg.norm((rhs - S @ x) / scales) / np.linalg.norm(rhs / scales) <= 1e-8
    assert steps < 70
    with pytest.raises(rp.ConvergenceError, match="not positive definite"):
        minres(S.__matmul__, np.negative, rhs, 1e-8, 200)


def test_chebyshev_attains_its_bound():
    values = np.linspace(1, 9, 101)
    inverse = Chebyshev(np.diag(values), lambda r: r, (1, 9), 5)(np.ones(101))
    assert abs(1 - values * inverse).max() == pytest.approx(
        1 / np.cosh(5 * np.arccosh(10 / 8)), rel=1e-6, abs=0
    )


@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize("grading", [1, 3])
def test_spectral_bounds_are_safe_and_tight(solver, grading):
    pencil = elements(20, grading)
    lower, upper = rp.Resolvents(pencil.A, pencil.M, solver=solver).interval
    assert pencil.values[0] / 3 < lower <= pencil.values[0]
    assert pencil.values[-1] <= upper < 5 * pencil.values[-1]


@pytest.mark.parametrize(("low", "high", "cause"), [(1.05, 2, "down to"), (0.5, 0.95, "up to")])
def test_an_interval_that_misses_the_spectrum_is_caught(low, high, cause):
    pencil = elements(20)
    assert rp.Resolvents(pencil.A, pencil.M, interval=pencil.values[[0, -1]]).interval == tuple(
        pencil.values[[0, -1]]
    )
    with pytest.raises(ValueError, match=f"misses the spectrum.*{cause}"):
        rp.Resolvents(pencil.A, pencil.M, interval=pencil.values[[0, -1]] * [low, high])
