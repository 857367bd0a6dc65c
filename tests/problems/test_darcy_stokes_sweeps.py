"""Sweeps that predict most of their points."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from exact_flows import SHAPES, Setup, errors
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from ratprec.darcy_stokes.block_solvers import BlockSolvers
from ratprec.problems import DarcyStokes
from ratprec.problems.darcy_stokes.solving import correctors, reduced_basis


@pytest.mark.slow
@pytest.mark.parametrize(
    "setup",
    [
        Setup("bed", "pressure"),
        Setup("plug", "pressure", 1e-2, "gravity"),
        Setup("river and cave", "inflow", contrast=1e4),
    ],
    ids=str,
)
def test_predicted_points_are_as_accurate_as_solved_ones(setup):
    Ks, plain = np.geomspace(1e-14, 1e-6, 70), setup.problem(plain=True)
    runs = list(setup.problem().sweep(1e-3, Ks))
    assert [run.K for run in runs] == Ks.tolist()
    assert all(run.converged and run.residual <= 1e-8 and run.error <= 1e-6 for run in runs)
    predicted = [run for run in runs if run.predicted]
    assert len(predicted) >= 40 and sum(run.iterations == 0 for run in predicted) >= 10
    assert max(max(errors(run, setup, plain).values()) for run in predicted[::5]) < 1e-6


@pytest.mark.slow
@settings(max_examples=16)
@given(
    st.builds(
        Setup,
        st.sampled_from(sorted(SHAPES)),
        st.sampled_from(["pressure", "inflow", "lid", "both"]),
        st.sampled_from([1e-4, 1e-2, 1, 1e3]),
        st.sampled_from(["none", "number", "function", "gravity"]),
        st.sampled_from([1, 1, 1e8]),
    ),
    st.lists(st.integers(-18, 0), min_size=2, max_size=8, unique=True),
    st.sampled_from(["amg", "amg", "direct"]),
)
@example(Setup("river and cave", "pressure", 1e-4), [0, -1], "amg")
def test_every_lane_matches_a_direct_solve(setup, exponents, solver):
    Ks, plain = np.minimum(10.0 ** np.array(exponents), 1 / setup.contrast), setup.problem(plain=True)
    for run in setup.problem(solver=solver).sweep(1e-3, Ks):
        assert run.converged, run.failure
        assert max(errors(run, setup, plain).values()) < 1e-6


@pytest.fixture
def groups(monkeypatch):
    """The number of values of K in each preconditioner that is made."""
    counts, at = [], BlockSolvers.at
    monkeypatch.setattr(BlockSolvers, "at", lambda self, Ks, **o: counts.append(len(Ks)) or at(self, Ks, **o))
    return counts


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "room", "width"), [("amg", 99, 8), ("amg", 5, 1), ("direct", 3, 3), ("direct", 0, 1)]
)
def test_short_memory_means_fewer_lanes(solver, room, width, groups, monkeypatch):
    problem, Ks = DarcyStokes(cells=4, solver=solver), np.geomspace(1e-9, 1, 9)
    monkeypatch.setattr(
        correctors, "spare_bytes", lambda: room * correctors.BYTES_IN_A_LANE * problem.unknowns
    )
    found = [run.interface_flux for run in problem.sweep(1, Ks)]
    assert max(groups) == width
    assert found == pytest.approx(
        [DarcyStokes(cells=4).solve(1, K).interface_flux for K in Ks], rel=2e-6, abs=0
    )


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_a_block_of_columns_takes_the_lanes_in_any_thread(solver, groups):
    P = DarcyStokes(cells=12, solver=solver).preconditioner(1e-3, 1e-6)
    X = np.random.default_rng(0).standard_normal((P.shape[0], 11))
    expected = np.transpose([P @ x for x in X.T])
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(P.dot, [X] * 9):
            np.testing.assert_allclose(found, expected, rtol=1e-7)
    assert max(groups) == 8


@pytest.mark.slow
def test_progress_moves_during_a_group_and_points_come_as_they_finish():
    shares = []
    runs = DarcyStokes(cells=4).sweep(1, np.geomspace(1e-9, 1, 40), progress=shares.append)
    next(runs)
    assert len(set(shares)) > 30 and shares[-1] < 0.5
    assert len(list(runs)) == 39
    assert shares == sorted(shares) and shares[-1] == 1


@pytest.mark.slow
def test_two_viscosities_predict_the_others():
    setup = Setup("bed", "both")
    runs = list(setup.problem().sweep(np.geomspace(1e-3, 1e3, 7), 1e-5))
    assert sum(run.predicted for run in runs) >= 3
    assert max(max(errors(run, setup, setup.problem()).values()) for run in runs[-2:]) < 1e-6


@pytest.mark.slow
def test_any_order_and_repeats_are_kept(monkeypatch):
    monkeypatch.setattr(reduced_basis, "MOST_SOLUTIONS", 8)
    Ks, problem = (
        [1e-3, 1e-9, 1, 1e-3, 1e-6, 1e-2, 1e-12, 1e-4, 1e-9, 1e-7, 1e-8, 0.1, 1e-5],
        DarcyStokes(cells=6),
    )
    runs = list(problem.sweep([1, 2], Ks))
    assert [(run.mu, run.K) for run in runs] == [(mu, K) for K in Ks for mu in (1, 2)]
    expected = [run.interface_flux for run in problem.sweep([1, 2], Ks, rtol=1e-12, accuracy=None)]
    assert [run.interface_flux for run in runs] == pytest.approx(expected, rel=1e-6, abs=0)
    assert len(problem._sweeper._memory.basis.points) <= 8


def test_a_sweep_survives_points_that_fail():
    runs = list(DarcyStokes(cells=6).sweep(1, np.geomspace(1e-8, 1, 9), maxiter=10))
    assert [run.converged for run in runs] == [False] * 9


@pytest.mark.slow
def test_repeated_solves_get_cheaper():
    problem, steps = DarcyStokes(cells=8), []
    measured = DarcyStokes(cells=8).solve(1, 3e-4).interface_flux

    def misfit(exponent):
        solution = problem.solve(1, 10**exponent)
        steps.append(solution.iterations)
        return np.log(solution.interface_flux / measured)

    assert 10 ** brentq(misfit, -10, -2, xtol=1e-6) == pytest.approx(3e-4, rel=1e-5, abs=0)
    assert steps[-1] < steps[0] / 4
