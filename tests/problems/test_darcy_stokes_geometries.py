"""Steps that do not feel the geometry."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from benchmarks.steps import most_steps
from exact_flows import warped_box
from truth import MESHES

from ratprec.darcy_stokes import slip_direct
from ratprec.problems import DarcyStokes, DarcyStokesPreconditioner
from ratprec.solvers.krylov.minres import minres


def problem_on(xs, ys, is_porous, **options):
    mesh = skfem.MeshTri.init_tensor(xs, ys)
    mesh = mesh.with_subdomains({"darcy": is_porous, "stokes": lambda x: ~is_porous(x)})
    ends = {"inlet": lambda x: x[0] == xs[0], "outlet": lambda x: x[0] == xs[-1]}
    return DarcyStokes(mesh, boundaries=ends, **options)


def in_squares(x):
    return (abs(x % 0.2 - 0.1) < 0.05).all(axis=0)


def mirrored(distances):
    return np.concatenate([-distances[::-1], [0], distances])


SQUARE = np.linspace(0, 1, 41), np.linspace(0, 1, 41)
GEOMETRIES = {
    "long channel": (np.linspace(0, 0.2, 201), np.linspace(-1e-3, 1e-3, 5), lambda x: x[1] < 0),
    "fracture": (np.linspace(0, 0.1, 101), mirrored(1e-3 * 2.0 ** np.arange(4)), lambda x: abs(x[1]) > 1e-3),
    "cavities": (*SQUARE, lambda x: ~in_squares(x)),
    "grains": (*SQUARE, in_squares),
    "boundary layers": (np.linspace(0, 1, 17), mirrored(np.geomspace(1e-4, 0.5, 14)), lambda x: x[1] < 0),
}


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "bound"), [("direct", 80), ("amg", 130)])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_steps_are_bounded(name, solver, bound):
    assert most_steps(problem_on(*GEOMETRIES[name], solver=solver), (1e-9, 1e-18)) <= bound


@pytest.mark.slow
@pytest.mark.parametrize("mesh", [None, MESHES / "riverbed.msh"])
def test_plain_geometries_lose_nothing(mesh):
    assert most_steps(DarcyStokes(mesh, solver="direct"), (1e-10, 1e-4, 1)) < 60


def from_blocks(problem, **more):
    """The public constructor, on the matrices of our own discretisation."""
    b = problem._block_solvers.blocks
    return DarcyStokesPreconditioner(
        viscous=b.viscous,
        slip=b.slip,
        darcy_mass=b.h_div,
        div_div=sp.csr_array(b.h_div.shape),
        stokes_pressure_mass=b.pressure_masses[0],
        darcy_pressure_mass=b.pressure_masses[1],
        interface_stiffness=b.interface_operator,
        interface_mass=b.interface_mass,
        length=b.length,
        K=1e-12,
        **more,
    )


@pytest.mark.slow
def test_users_may_give_a_network_or_deflate_constants():
    problem = problem_on(*GEOMETRIES["cavities"])
    (matrix, rhs), first = problem.system(1, 1e-12), sum(problem.sizes[:2])
    network = {f"network_{name}": part for name, part in vars(problem._block_solvers.blocks.network).items()}
    with_network, deflated, plain = (
        minres(matrix.dot, from_blocks(problem, **more).matvec, rhs, 1e-8, 150)[1]
        for more in (network, {"constraints": matrix[first:, :first]}, {})
    )
    assert with_network <= 80 and deflated <= 100 and plain == 150

    solves = []
    P = from_blocks(problem, stokes_solver=lambda beta: solves.append, darcy_solver=solves.append, **network)
    P.update(1, 1e-6)
    assert not solves  # so a new K costs no more for more cavities
    with pytest.raises(ValueError, match="give all of"):
        from_blocks(problem, network_fluid=network["network_fluid"])


def test_a_long_interface_says_what_exact_blocks_will_cost():
    with pytest.warns(UserWarning, match=r"6000 unknowns on the interface, which takes about \d+ s"):
        slip_direct.slipping_unknowns(sp.eye_array(6000, format="csr"))


def test_pixels_that_meet_in_a_corner_exchange_no_water():
    image = np.random.default_rng(1).random((12, 12)) < 0.3
    image[np.arange(12), np.arange(12)] = True  # a chain from inlet to outlet
    lines = np.linspace(0, 0.01, 25)
    problem = problem_on(lines, lines, lambda x: ~image[tuple((1200 * x).astype(int))])
    tight, tighter = (problem.solve(1e-3, K, maxiter=300).boundary_fluxes["outlet"] for K in (1e-15, 1e-18))
    assert tight / tighter == pytest.approx(1000, rel=1e-2, abs=0)


def test_a_fracture_with_long_cells_obeys_the_cubic_law():
    ys = mirrored(np.geomspace(5e-4, 0.5, 6))
    problem = problem_on(np.linspace(0, 1, 51), ys, lambda x: abs(x[1]) > 5e-4, parallel=["inlet", "outlet"])
    solution = problem.solve(1e-3, 1e-16, maxiter=400)
    assert solution.boundary_fluxes["outlet"] == pytest.approx(1e-9 / 12 / 1e-3, rel=1e-4, abs=0)
    assert solution.exchange_flux == 0


def test_a_flat_domain_conforms():
    problem = problem_on(np.linspace(0, 1000, 17), np.linspace(-1, 1, 13), lambda x: x[1] < 0)
    assert problem.sizes[4] == 16


def test_map_coordinates_change_nothing():
    def outflow(offset):
        mesh = warped_box("cavities", 10.0)
        mesh = replace(mesh, points=mesh.points + offset)
        problem = DarcyStokes(mesh, pressure={"left": lambda x: x[1] - offset, "right": 0})
        return problem.solve(1e-3, 1e-18, maxiter=250).boundary_fluxes["right"]

    assert outflow(4e6) == pytest.approx(outflow(0), rel=1e-6, abs=0)


def test_an_imbalance_that_is_spread_out_is_reported():
    with pytest.warns(UserWarning, match="0.50% that is left over"):
        problem = DarcyStokes(cells=4, inflow={"inlet": 2, "outlet": -2}, darcy_source=0.02)
    assert problem.solve(1, 1e-6).mass_balance > 4e-3


@pytest.mark.parametrize(
    "drive",
    [
        {"pressure": {"left": 1, "right": 0, "bottom": 0}},
        {"inflow": {"left": 1}, "pressure": {"right": 0, "bottom": 0}},
    ],
)
def test_a_separate_piece_that_nothing_drives_costs_no_steps(drive):
    """Shuffled numbers let the dense coarsest level leak rounding errors from one piece into the other."""
    mesh, draw = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 25)] * 2), np.random.default_rng(1)
    cells = draw.permutation(mesh.t.T[abs(mesh.p[0, mesh.t].mean(axis=0) - 0.5) > 0.04])
    order, regions = draw.permutation(mesh.nvertices), 1 + (mesh.p[1, cells].mean(axis=1) < 0.5)
    shuffled = meshio.Mesh(
        mesh.p.T[order], [("triangle", np.argsort(order)[cells])], cell_data={"region": [regions]}
    )
    sides = {
        "left": lambda x: (x[0] == 0) & (x[1] > 0.5),
        "right": lambda x: (x[0] == 1) & (x[1] > 0.5),
        "bottom": lambda x: x[1] == 0,
    }
    solution = DarcyStokes(shuffled, stokes=1, darcy=2, boundaries=sides, solver="amg", **drive).solve(
        1e-3, 1e-10
    )
    assert not solution.stokes.velocity[solution.stokes.points[:, 0] > 0.5].any()
    assert solution.boundary_fluxes["bottom"] == pytest.approx(
        -solution.boundary_fluxes["left"], rel=1e-6, abs=0
    )
    assert solution.iterations < 130
