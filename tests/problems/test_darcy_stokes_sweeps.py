"""Sweeps that predict most of their points."""

import numpy as np
import pytest
from exact_flows import Setup, errors
from scipy.optimize import brentq

from ratprec.problems import DarcyStokes
from ratprec.problems.darcy_stokes.solving import reduced_basis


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


def test_two_viscosities_predict_the_others():
    setup = Setup("bed", "both")
    runs = list(setup.problem().sweep(np.geomspace(1e-3, 1e3, 7), 1e-5))
    assert sum(run.predicted for run in runs) >= 3
    assert max(max(errors(run, setup, setup.problem()).values()) for run in runs[-2:]) < 1e-6


def test_any_order_and_repeats_are_kept(monkeypatch):
    monkeypatch.setattr(reduced_basis, "MOST_SOLUTIONS", 3)
    Ks, problem = [1e-3, 1e-9, 1, 1e-3, 1e-6, 1e-2, 1e-12, 1e-4, 1e-9], DarcyStokes(cells=6)
    runs = list(problem.sweep([1, 2], Ks))
    assert [(run.mu, run.K) for run in runs] == [(mu, K) for K in Ks for mu in (1, 2)]
    expected = [run.interface_flux for run in problem.sweep([1, 2], Ks, rtol=1e-12, accuracy=None)]
    assert [run.interface_flux for run in runs] == pytest.approx(expected, rel=1e-6, abs=0)
    assert len(problem._sweeper._memory.basis.points) <= 3


def test_a_sweep_survives_points_that_fail():
    runs = list(DarcyStokes(cells=6).sweep(1, np.geomspace(1e-8, 1, 9), maxiter=10))
    assert [run.converged for run in runs] == [False] * 9


def test_repeated_solves_get_cheaper():
    problem, steps = DarcyStokes(cells=8), []
    measured = DarcyStokes(cells=8).solve(1, 3e-4).interface_flux

    def misfit(exponent):
        solution = problem.solve(1, 10**exponent)
        steps.append(solution.iterations)
        return np.log(solution.interface_flux / measured)

    assert 10 ** brentq(misfit, -10, -2, xtol=1e-6) == pytest.approx(3e-4, rel=1e-5, abs=0)
    assert steps[-1] < steps[0] / 4
