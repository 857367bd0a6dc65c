from dataclasses import replace

import meshio
import numpy as np
import pytest
from flows import Manufactured, PorousBall, ball_mesh, factorised_solution, with_inclusions
from truth import MESHES, relative_error

import ratprec as rp
from ratprec.darcy_stokes import block_solvers
from ratprec.problems import DarcyStokes
from ratprec.problems.meshes.reader import as_mesh


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "sizes"), [(2, (8, 16)), (3, (4, 8))])
def test_a_manufactured_solution_converges(dim, sizes):
    exact, errors = Manufactured(mu=0.7, K=0.2, alpha=1.3), []
    for cells in sizes:
        solution = DarcyStokes(cells=cells, **exact.arguments(dim)).solve(0.7, 0.2, rtol=1e-11)
        stokes, darcy = solution.stokes, solution.darcy
        pairs = [
            (stokes.velocity.T, exact.velocity(stokes.points.T)),
            (stokes.pressure, exact.stokes_pressure(stokes.points.T)),
            (darcy.velocity.T, exact.darcy_flux(darcy.points.T)),
            (darcy.pressure, exact.darcy_pressure(darcy.points.T)),
        ]
        errors.append([relative_error(*pair) for pair in pairs])
    # The piecewise constant multiplier limits the velocity to order 2, and the Stokes pressure to 3/2.
    assert (np.log2(np.divide(*errors)) > [1.9, 1.4, 0.9, 1.7]).all()
    assert (np.array(errors[1]) < np.array([0.1, 2, 1, 1]) / sizes[1] ** np.array([2, 2, 1, 2])).all()


@pytest.mark.slow
def test_flow_through_a_porous_ball():
    exact, errors = PorousBall(K=0.04), []
    for cells in (8, 16):
        solution = DarcyStokes(ball_mesh(cells), velocity={"all": exact.velocity}).solve(1, 0.04)
        outside = relative_error(solution.stokes.velocity.T, exact.velocity(solution.stokes.points.T))
        errors.append([outside, abs(solution.exchange_flux / (np.pi * exact.c) - 1)])
    assert (np.log2(np.divide(*errors)) > 1.5).all()
    assert max(errors[1]) < 0.03


@pytest.mark.parametrize("dim", [2, 3])
def test_gravity_is_balanced_by_the_pressure(dim):
    down = -np.eye(dim)[-1]
    solution = DarcyStokes(cells=4, dim=dim, stokes_force=down, darcy_force=down).solve(1, 1e-2, rtol=1e-12)
    for field in (solution.stokes, solution.darcy):
        np.testing.assert_allclose(field.velocity, 0, atol=1e-10)
        np.testing.assert_allclose(field.pressure, 0.5 - field.points[:, -1], atol=1e-9)  # of zero mean


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"inflow": {"inlet": 0.01}, "pressure": {"outlet": 0}},
        {"pressure": {"inlet": 101326, "outlet": 101325}},
    ],
)
def test_water_through_sand_resolves_the_small_fields(solver, conditions):
    mesh = as_mesh(MESHES / "riverbed.msh")
    problem = DarcyStokes(replace(mesh, points=0.02 * mesh.points), solver=solver, **conditions)
    cuts = np.cumsum(problem.sizes)[:-1]
    fields = (
        np.split(problem.solve(1e-3, 1e-11).vector, cuts),
        np.split(factorised_solution(problem, 1e-3, 1e-11), cuts),
    )
    assert max(map(relative_error, *fields)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("K", [1, 1e-4])
def test_mass_balances(K):
    solution = DarcyStokes(MESHES / "riverbed.msh").solve(1e-3, K, rtol=1e-11)
    fluxes = solution.boundary_fluxes
    assert -fluxes["inlet"] - fluxes["outlet"] == pytest.approx(solution.interface_flux, rel=1e-7, abs=0)
    assert fluxes["aquifer"] == pytest.approx(solution.interface_flux, rel=1e-7, abs=0)
    assert solution.exchange_flux >= solution.interface_flux > 0


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_prescribed_flows_come_out_as_given(dim):
    problem = DarcyStokes(
        cells=4, dim=dim, inflow={"inlet": 3}, flux={"aquifer": 0.25}, darcy_source=2, pressure={"outlet": 0}
    )
    solution = problem.solve(2, 0.1, rtol=1e-11)
    fluxes = [solution.boundary_fluxes[name] for name in ("inlet", "aquifer", "outlet", "lid")]
    assert [*fluxes, solution.interface_flux] == pytest.approx([-1.5, 0.25, 2.25, 0, -0.75], abs=1e-8)


def test_the_inflow_profile_is_a_parabola():
    field = DarcyStokes(cells=8, inflow={"inlet": 2}, pressure={"outlet": 0}).solve(1, 1).stokes
    y, u = (values[field.points[:, 0] == 0] for values in (field.points[:, 1], field.velocity[:, 0]))
    np.testing.assert_allclose(u, 48 * (y - 0.5) * (1 - y), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["minres", "gmres"])
@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"inflow": {"inlet": 1}, "pressure": {"outlet": 0}},
        {"inflow": {"inlet": 1}, "pressure": {"outlet": 5, "aquifer": 2}},
    ],
)
def test_every_point_of_a_sweep_solves_its_own_system(conditions, method):
    problem = DarcyStokes(cells=6, method=method, **conditions)
    for solution in problem.sweep([1e-2, 10], [1e-3, 1], rtol=1e-10):
        assert relative_error(solution.vector, factorised_solution(problem, solution.mu, solution.K)) < 1e-7


def test_the_reported_residual_is_the_true_one():
    problem = DarcyStokes(cells=8)
    solution, (matrix, rhs), P = (
        problem.solve(1e-3, 1e-8),
        problem.system(1e-3, 1e-8),
        problem.preconditioner(1e-3, 1e-8),
    )
    residual = rhs - matrix @ solution.vector
    assert solution.residual == pytest.approx(
        np.sqrt(residual @ (P @ residual) / (rhs @ (P @ rhs))), rel=1e-3, abs=0
    )
    assert [run.converged for run in problem.sweep(1, [1, 1e-4], maxiter=5)] == [False, False]
    with pytest.raises(rp.ConvergenceError, match="after 5 iterations"):
        problem.solve(1, 1, maxiter=5)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize("factor", [-1, np.nan])
def test_a_breakdown_keeps_its_cause_and_spoils_no_other_lane(solver, factor, monkeypatch):
    problem, sound = DarcyStokes(cells=4, solver=solver), block_solvers.inverse_weights
    monkeypatch.setattr(
        block_solvers,
        "inverse_weights",
        lambda K, length: np.multiply(sound(K, length), factor if K == 1 else 1),
    )
    broken, *others = problem.sweep(1, [1, 1e-4, 1e-8])
    assert not broken.converged and "not positive definite" in broken.failure
    for run in others:
        assert relative_error(run.vector, factorised_solution(problem, 1, run.K)) < 1e-6


@pytest.mark.slow
def test_a_round_that_maxiter_cuts_short_measures_no_error():
    """One step of a new round changes little, although the error is still far above the accuracy."""
    limits = {"rtol": 1e-2, "accuracy": 1e-4}
    exact, verdicts = DarcyStokes(cells=4).solve(1, 1e-8, rtol=1e-13, accuracy=1e-10), []
    whole = DarcyStokes(cells=4).solve(1, 1e-8, **limits)
    for maxiter in range(10, whole.iterations + 2):
        (run,) = DarcyStokes(cells=4).sweep(1, 1e-8, maxiter=maxiter, **limits)
        assert run.error >= min(relative_error(run.darcy.velocity, exact.darcy.velocity), 1)
        assert not run.converged or np.array_equal(run.vector, whole.vector)  # all rounds were whole
        verdicts.append(run.converged)
    assert verdicts == sorted(verdicts) and verdicts[-1] and not verdicts[0]


def test_vtu_output(tmp_path):
    solution = DarcyStokes(cells=4).solve(1, 1)
    solution.save(tmp_path / "flow.vtu")
    written = meshio.read(tmp_path / "flow.vtu")
    porous = written.cell_data["region"][0] == 2
    np.testing.assert_array_equal(written.cell_data["pressure"][0][porous], solution.darcy.pressure)
    np.testing.assert_array_equal(written.point_data["velocity"][:15, :2], solution.stokes.velocity)
    np.testing.assert_array_equal(written.cell_data["velocity"][0][porous, :2], solution.darcy.velocity)
    corners = written.cells[0].data[porous]
    for name in ("velocity", "pressure"):  # the vertices' values are means of the cells'
        assert (
            relative_error(written.point_data[name][corners].mean(axis=1), written.cell_data[name][0][porous])
            < 0.5
        )


def separated():
    mesh = with_inclusions(4, 2, lambda centres: centres[:, 1] < 0.5)
    cells = mesh.cells.copy()
    cells[mesh.region("darcy").members] += len(mesh.points)
    return replace(mesh, points=np.tile(mesh.points, (2, 1)), cells=cells)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"pressure": {"inlt": 1}}, r"no boundary 'inlt'.*inlet \(11\), outlet"),
        ({"stokes": 7}, r"stokes \(1\), darcy \(2\)"),
        ({"darcy": "stokes"}, "overlap"),
        ({"pressure": {"inlet": 1}, "inflow": {11: 1}}, "same facets"),
        ({"flux": {"inlet": 1}}, "takes no flux"),
        ({"velocity": {"inlet": (1, 2, 3)}}, "2 real components"),
        ({"pressure": {"inlet": np.nan}}, "NaN"),
        ({"inflow": {"inlet": 1}}, "must add up to zero, not 0.5"),
        ({"cells": 10**7}, "too large"),
        ({"mesh": separated()}, "do not conform"),
        ({"alpha": -1}, "alpha"),
    ],
)
def test_errors(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        DarcyStokes(**{"cells": 4} | arguments)
