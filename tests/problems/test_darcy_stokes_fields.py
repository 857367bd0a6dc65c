"""``converged`` means that every field and flux is accurate."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import numpy as np
import pytest
import skfem
from exact_flows import SHAPES, Setup, errors, warped_box
from flows import scaled_box
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import MESHES, relative_error

import ratprec as rp
from ratprec.problems import DarcyStokes

WATER, WEIGHT = 1e-3, 9810.0
SETUPS = st.builds(
    Setup,
    st.sampled_from(sorted(SHAPES)),
    st.sampled_from(["pressure", "inflow", "lid", "both"]),
    st.sampled_from([1e-4, 1e-2, 1, 1e3]),
    st.sampled_from(["none", "number", "function", "gravity"]),
    st.sampled_from([1, 1, 1e8]),
)


def gravity(dim):
    return dict.fromkeys(["stokes_force", "darcy_force"], -WEIGHT * np.eye(dim)[-1])


@pytest.mark.slow
@settings(max_examples=30)
@given(SETUPS, st.integers(-18, 0), st.sampled_from(["direct", "amg"]), st.sampled_from(["minres", "gmres"]))
def test_every_field_and_flux_matches_a_direct_solve(setup, exponent, solver, method):
    K = min(10.0**exponent, 1 / setup.contrast)
    solution = setup.problem(solver=solver, method=method).solve(WATER, K)
    assert max(errors(solution, setup, setup.problem(plain=True)).values()) < 1e-6
    assert solution.error <= 1e-6 and solution.mass_balance <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["plug", "river and cave"])
def test_the_same_in_three_dimensions(shape):
    setup = Setup(shape, "pressure", 1e-2, "gravity", dim=3)
    solution = setup.problem().solve(WATER, 1e-16)
    assert max(errors(solution, setup, setup.problem(plain=True)).values()) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("K", [1e-12, 1e-18])
def test_a_plug_obeys_darcys_law(K):
    problem = DarcyStokes(warped_box("plug", 3.0, warp=0), pressure={"left": 1000, "right": 0})
    solution = problem.solve(WATER, K)
    assert solution.boundary_fluxes["right"] == pytest.approx(K / WATER * 1000 * 3, rel=1e-6, abs=0)
    assert 1 < solution.stokes.velocity[:, 0].max() / (K / WATER * 1000) < 1.6  # a parabola has 1.5


@pytest.mark.slow
@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_still_water_stays_still(dim, is_open):
    hydrostatic = {"top": lambda x: 101325 + WEIGHT * (0.7 - x[-1])} if is_open else None
    mesh = warped_box("river and cave", 0.7, 6, dim)
    problem = DarcyStokes(mesh, pressure=hydrostatic, **gravity(dim))
    solution = problem.solve(WATER, 1e-10)
    level = 101325 + WEIGHT * 0.7 if is_open else WEIGHT * 0.35
    for field in (solution.stokes, solution.darcy):
        assert not field.velocity.any()
        np.testing.assert_allclose(field.pressure, level - WEIGHT * field.points[:, -1], atol=1e-8)
    matrix, rhs = problem.system(WATER, 1e-10)
    assert abs(matrix @ solution.vector - rhs).max() < 1e-13 * level


@pytest.mark.slow
def test_gravity_and_an_ambient_traction_change_no_flux_of_a_river():
    def outlet(x):
        return [-(101325 - WEIGHT * x[1]), 0 * x[1]]

    plain, heavy = (
        DarcyStokes(MESHES / "riverbed.msh", inflow={"inlet": 0.01}, **data).solve(WATER, 1e-10)
        for data in ({"pressure": {"outlet": 0}}, {"traction": {"outlet": outlet}, **gravity(2)})
    )
    assert heavy.exchange_flux == pytest.approx(plain.exchange_flux, rel=1e-9, abs=0)
    assert heavy.interface_flux == 0  # the bed is closed


@pytest.mark.slow
@pytest.mark.parametrize("K", [1e-4, 1e-16])
def test_couette_flow_has_fields_that_are_zero(K):
    def profile(x):
        return [(x[1] - 0.5 + np.sqrt(K)) / (0.5 + np.sqrt(K)), 0 * x[1]]

    sides = dict.fromkeys(["inlet", "outlet", "lid"], profile)
    solution = DarcyStokes(cells=6, velocity=sides, pressure={"aquifer": 0}).solve(WATER, K)
    assert relative_error(solution.stokes.velocity.T, profile(solution.stokes.points.T)) < 1e-9
    assert not (
        solution.darcy.velocity.any() or solution.stokes.pressure.any() or solution.darcy.pressure.any()
    )
    assert solution.exchange_flux == solution.boundary_fluxes["aquifer"] == solution.mass_balance == 0


@pytest.mark.slow
def test_a_flux_that_symmetry_cancels_is_zero():
    mesh = skfem.MeshTri.init_sqsymmetric().refined(2)
    mesh = mesh.with_subdomains({"darcy": lambda x: x[1] < 0.5, "stokes": lambda x: x[1] > 0.5})
    sides = {
        "inlet": lambda x: (x[0] == 0) & (x[1] > 0.5),
        "outlet": lambda x: (x[0] == 1) & (x[1] > 0.5),
        "floor": lambda x: x[1] == 0,
    }
    solution = DarcyStokes(mesh, boundaries=sides, pressure={"inlet": 1, "outlet": -1, "floor": 0}).solve(
        1, 1e-8
    )
    assert solution.boundary_fluxes["floor"] == solution.interface_flux == 0 < solution.exchange_flux


@pytest.mark.slow
def test_a_missed_accuracy_names_the_field_and_what_to_try():
    problem = DarcyStokes(warped_box("plug"), pressure={"left": 1, "right": 0})
    rough = problem.solve(WATER, 1e-18, accuracy=None)
    assert rough.residual <= 1e-8 and np.isnan(rough.error)
    with pytest.raises(
        rp.ConvergenceError, match=r"the .*(velocity|pressure|flux|multiplier).* raise maxiter"
    ):
        problem.solve(WATER, 1e-18, maxiter=rough.iterations + 3)


@pytest.mark.slow
def test_gmres_goes_on_after_a_restart():
    problem = DarcyStokes(warped_box("grains", 1e-4), pressure={"left": 1, "right": 0}, method="gmres")
    run = next(problem.sweep(1, 1, rtol=1e-14, accuracy=1e-14, maxiter=90))
    assert (run.iterations >= 90) and not run.converged


@pytest.mark.slow
def test_threads_share_a_problem():
    Ks, problem = [1e-10, 1, 1e-8, 1e-2] * 4, DarcyStokes(cells=8)
    alone = {K: DarcyStokes(cells=8).solve(1, K).interface_flux for K in Ks[:4]}
    with ThreadPoolExecutor(4) as pool:
        fluxes = list(pool.map(lambda K: problem.solve(1, K).interface_flux, Ks))
    assert fluxes == pytest.approx([alone[K] for K in Ks], rel=1e-6, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("duplicate", [deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_copies_work(solver, duplicate):
    problem = DarcyStokes(
        scaled_box(16, 2, 0.1), pressure={"inlet": lambda x: x[1], "outlet": 0}, solver=solver
    )
    solution, P, v = problem.solve(1, 1e-6), problem.preconditioner(2, 1e-6), np.ones(problem.unknowns)
    assert duplicate(problem).solve(1, 1e-6).exchange_flux == pytest.approx(
        solution.exchange_flux, rel=1e-6, abs=0
    )
    assert duplicate(solution).summary() == solution.summary()
    assert relative_error(duplicate(P) @ v, P @ v) < 1e-12
    assert len(pickle.dumps(solution)) < 7 * solution.vector.nbytes


@pytest.mark.slow
@pytest.mark.parametrize("force", ["darcy_force", "stokes_force"])
def test_a_force_in_one_region_that_pressure_balances(force):
    solution = DarcyStokes(cells=4, pressure={"lid": 0}, **{force: [0, -1]}).solve(1, 1e-2)
    assert not solution.stokes.velocity.any() and not solution.darcy.velocity.any()
