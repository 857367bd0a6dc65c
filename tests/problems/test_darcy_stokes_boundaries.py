"""Parallel ends and symmetry boundaries."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from truth import relative_error

from ratprec.problems import DarcyStokes
from ratprec.problems.meshes.boxes import split_box
from ratprec.problems.meshes.reader import as_mesh

MU, K, DEPTH, LENGTH, SLOPE = 1e-3, 1e-10, 1e-3, 4e-3, 100.0


def channel(cells, dim=2, angle=0.0):
    """Fluid on a bed that is as deep, with the bed's ends tagged; turned about the axis across the flow."""
    ends = {
        "upstream": lambda x: (x[0] == 0) & (x[-1] < 0.5),
        "downstream": lambda x: (x[0] == 1) & (x[-1] < 0.5),
    }
    mesh = as_mesh(split_box(cells, dim), boundaries=ends)
    turn = np.eye(dim)
    turn[np.ix_([0, -1], [0, -1])] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    return replace(mesh, points=mesh.points * [LENGTH, *[2 * DEPTH] * (dim - 1)] @ turn)


def driven(mesh, **options):
    drop = {"inlet": SLOPE * LENGTH, "upstream": SLOPE * LENGTH, "outlet": 0, "downstream": 0}
    return (
        DarcyStokes(mesh, pressure=drop, parallel=["inlet", "outlet"], **options).solve(MU, K).boundary_fluxes
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize(("dim", "angle"), [(2, 0), (2, 0.7), (3, 0.7)])
def test_the_beavers_joseph_saffman_channel(dim, angle, solver):
    fluxes = driven(channel(12 if dim == 2 else 6, dim, angle), solver=solver, symmetry=["banks"][: dim - 2])
    width, slip = (2 * DEPTH) ** (dim - 2), np.sqrt(K)
    exact = width * SLOPE * DEPTH**3 / (12 * MU) * (DEPTH + 4 * slip) / (DEPTH + slip)
    assert fluxes["outlet"] == pytest.approx(exact, rel=5e-3 * (dim - 1) ** 2, abs=0)


@pytest.mark.parametrize("cells", [8, 16])
def test_the_beds_outflow_is_darcys_law(cells):
    assert driven(channel(cells))["downstream"] == pytest.approx(K * SLOPE * DEPTH / MU, rel=1e-6, abs=0)


def test_half_a_channel_under_a_symmetry_plane():
    fluxes = driven(channel(12, angle=0.3), symmetry="lid")
    assert fluxes["outlet"] == pytest.approx(
        SLOPE * DEPTH**2 / MU * (DEPTH / 3 + np.sqrt(K)), rel=5e-3, abs=0
    )
    assert fluxes["lid"] == 0


def test_an_inflow_beside_a_symmetry_plane_is_half_a_parabola():
    field = (
        DarcyStokes(cells=8, inflow={"inlet": 2}, pressure={"outlet": 0}, symmetry="lid").solve(1, 1).stokes
    )
    y, u = (values[field.points[:, 0] == 0] for values in (field.points[:, 1], field.velocity[:, 0]))
    np.testing.assert_allclose(u, 12 * (y - 0.5) * (1.5 - y), atol=1e-8)


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_a_curved_bend(solver):
    """Flow round a bend, u = a r log r + b r + c / r, that sticks at r = 1 and slides freely at r = 2."""
    grid = skfem.MeshTri.init_tensor(np.linspace(0.5, 2, 13), np.linspace(0, 1, 25))
    grid = grid.with_subdomains({"darcy": lambda x: x[0] < 1, "stokes": lambda x: x[0] > 1})
    ends = {"inlet": lambda x: (x[1] == 0) & (x[0] > 1), "outlet": lambda x: (x[1] == 1) & (x[0] > 1)}
    mesh = as_mesh(grid, boundaries=ends | {"outside": lambda x: x[0] == 2})
    r, angle = mesh.points.T
    mesh = replace(mesh, points=np.column_stack([r * np.cos(angle), r * np.sin(angle)]))
    options = {"parallel": ["inlet", "outlet"], "symmetry": "outside", "solver": solver}
    solution = DarcyStokes(mesh, pressure={"inlet": 1, "outlet": 0}, **options).solve(1, 1e-14)
    r = np.linalg.norm(solution.stokes.points, axis=1)
    exact = -r * np.log(r) / 2 + r - 1 / r  # the shear r (u / r)′ = -1/2 + 2 / r² vanishes at 2
    assert relative_error(np.linalg.norm(solution.stokes.velocity, axis=1), exact) < 5e-3
    assert sum(solution.boundary_fluxes.values()) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"parallel": "lid"}, "give that boundary a pressure"),
        ({"pressure": {"inlet": 1}, "symmetry": "inlet"}, "same facets"),
    ],
)
def test_errors(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        DarcyStokes(cells=4, **arguments)
