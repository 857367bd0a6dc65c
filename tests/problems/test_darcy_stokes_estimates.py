"""What a solution says of its error and mass balance, what it calls zero, and how its data count."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from exact_flows import Setup, errors
from truth import random_graph

from ratprec.darcy_stokes.flow_network import WEIGHT, Network, NetworkMultigrid
from ratprec.problems import DarcyStokes
from ratprec.solvers.krylov.vectors import Vectors


@pytest.mark.parametrize("K", [1e-6, 1e-2])
def test_the_mass_balance_of_a_rough_solve_is_that_of_the_assembled_rows(K):
    problem = DarcyStokes(cells=4, pressure={"inlet": 1, "outlet": 0, "aquifer": 0})
    solution, matrix = problem.solve(1, K, rtol=1e-2, accuracy=None), problem.system(1, K)[0]
    blocks, shares = np.repeat(np.arange(5), problem.sizes), []
    for region in ([2, 4], [3]):  # the fluid's balances with the interface's, and the rock's
        outflows = (np.isin(blocks, region) @ matrix) * solution.vector
        shares.append(abs(outflows.sum()) / abs(outflows).sum())
    assert max(shares) > 1e-5
    assert solution.mass_balance == pytest.approx(max(shares), rel=1e-6, abs=0)


@pytest.mark.parametrize("shape", ["bed", "plug"])
def test_the_reported_error_covers_the_true_one(shape):
    """A loose rtol leaves the stopping to the estimate alone."""
    setup = Setup(shape, "pressure")
    solution = setup.problem().solve(1, 1e-8, rtol=0.1, accuracy=1e-2)
    assert max(errors(solution, setup, setup.problem()).values()) <= solution.error <= 1e-2


@pytest.mark.slow
def test_so_does_that_of_points_predicted_without_a_step():
    setup = Setup("bed", "pressure")
    runs = setup.problem().sweep(1, np.geomspace(1e-14, 1e-2, 40), rtol=0.1, accuracy=1e-2)
    unmeasured, plain = [run for run in runs if run.predicted and run.iterations == 0], setup.problem()
    assert len(unmeasured) >= 5
    for run in unmeasured:
        assert max(errors(run, setup, plain).values()) <= run.error <= 1e-2


def test_a_flux_that_symmetry_all_but_cancels_is_kept():
    """The ends' pressures send no net flux through the floor, so it is linear in the floor's own."""
    mesh = skfem.MeshTri.init_sqsymmetric().refined(1)
    mesh = mesh.with_subdomains({"darcy": lambda x: x[1] < 0.5, "stokes": lambda x: x[1] > 0.5})
    sides = {
        "inlet": lambda x: (x[0] == 0) & (x[1] > 0.5),
        "outlet": lambda x: (x[0] == 1) & (x[1] > 0.5),
        "floor": lambda x: x[1] == 0,
    }
    problem = DarcyStokes(mesh, boundaries=sides, pressure={"inlet": 1, "outlet": -1, "floor": -1e-7})
    K, depth = 1e-12, 0.5
    assert problem.solve(1, K).boundary_fluxes["floor"] == pytest.approx(K * 1e-7 / depth, rel=1e-5, abs=0)


def test_a_faint_seepage_under_couette_flow_is_kept():
    K, suction, depth = 1e-16, 1e-6, 0.5

    def profile(x):
        return [(x[1] - 0.5 + np.sqrt(K)) / (0.5 + np.sqrt(K)), 0 * x[1]]

    solution = DarcyStokes(
        cells=4,
        velocity={"inlet": profile, "lid": profile},
        traction={"outlet": [0, 1 / (0.5 + np.sqrt(K))]},
        pressure={"aquifer": -suction},
    ).solve(1, K, rtol=1e-14, accuracy=1e-4)
    np.testing.assert_allclose(solution.darcy.velocity[:, 1], -K * suction / depth, rtol=1e-4)


def test_a_fluid_may_rest_on_rock_that_flows():
    def spreading(x):
        return np.array([x[0], x[1] - 0.5])

    sides = dict.fromkeys(["bedrock", "aquifer"], spreading)
    run = DarcyStokes(
        cells=4, darcy_source=2, darcy_force=spreading, velocity=sides, pressure={"lid": 0}
    ).solve(1, 1)
    assert not run.stokes.velocity.any()
    np.testing.assert_allclose(run.darcy.velocity.T, spreading(run.darcy.points.T), atol=1e-7)


def test_forces_that_differ_between_the_regions_each_give_their_own_slope():
    forces = {"stokes_force": [0, -3], "darcy_force": [0, -1]}
    solution = DarcyStokes(cells=4, pressure={"lid": 0}, **forces).solve(1, 1e-2)
    stokes, darcy = solution.stokes, solution.darcy
    np.testing.assert_allclose(stokes.pressure, 3 * (1 - stokes.points[:, 1]), atol=1e-6)
    np.testing.assert_allclose(darcy.pressure, 2 - darcy.points[:, 1], atol=1e-6)


def test_six_components_are_in_vtks_order():
    xx, yy, zz, xy, yz, xz = components = 4, 5, 6, 0.5, 1, 2
    tensor = [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
    listed, whole = (
        DarcyStokes(cells=2, dim=3, permeability=given).system(1, 1)[0]
        for given in (np.tile(components, (24, 1)), tensor)
    )
    assert abs(listed - whole).max() < 1e-12


def test_a_scalar_permeability_counts_in_the_slip_law():
    """Under a lid at the height h, Couette flow slips on the bed at the share √k / (h + √k) of its speed."""
    K, kappa, height = 1e-4, 100, 0.5
    slip = np.sqrt(K * kappa)

    def profile(x):
        return [(x[1] - 0.5 + slip) / (height + slip), 0 * x[1]]

    sides = dict.fromkeys(["inlet", "outlet", "lid"], profile)
    fluid = (
        DarcyStokes(cells=4, permeability=kappa, velocity=sides, pressure={"aquifer": 0}).solve(1, K).stokes
    )
    np.testing.assert_allclose(fluid.velocity.T, profile(fluid.points.T), atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_network_knows_a_cavitys_level_far_below_the_fluids_rounding(seed):
    """What is put into a cavity leaves through the rock alone, which sets the level: load / (K leaks)."""
    weights, leaks, K = random_graph(40, seed), np.linspace(1, 2, 40), 1e-22
    fluid = sp.csr_array(np.diag(weights.sum(axis=1)) - weights)
    network = Network(fluid, sp.diags_array(leaks).tocsr(), sp.eye_array(40).tocsr())
    levels = NetworkMultigrid(network).at(Vectors(), [K])(np.ones(40))
    np.testing.assert_allclose(levels, WEIGHT * 40 / (K * leaks.sum()), rtol=1e-6)
