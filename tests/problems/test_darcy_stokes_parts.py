"""Domains in several separate parts, and the mass balance as a condition of success."""

import numpy as np
import pytest
import skfem
from flows import factorised_solution, jittered_bed

from ratprec import ConvergenceError
from ratprec.problems import DarcyStokes


def two_cells(**arguments):
    """Two unit squares with a gap between them, each with water over a bed."""
    square = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 7)] * 2)
    points = np.hstack([square.p, square.p + np.array([[2], [0]])])
    mesh = skfem.MeshTri(points, np.hstack([square.t, square.t + square.nvertices]))
    mesh = mesh.with_subdomains({"stokes": lambda x: x[1] > 0.5, "darcy": lambda x: x[1] < 0.5})
    sides = {f"x{end}": lambda x, end=end: x[0] == end for end in range(4)}
    return DarcyStokes(mesh, boundaries=sides, **arguments)


@pytest.mark.parametrize("gravity", [0, 9810])
def test_parts_at_rest_at_different_pressures_take_no_step(gravity):
    weight = dict.fromkeys(["stokes_force", "darcy_force"], (0, -gravity))
    heads = {"x0": lambda x: 101425 - gravity * x[1], "x3": lambda x: 101325 - gravity * x[1]}
    run = two_cells(pressure=heads, **weight).solve(1e-3, 1e-10)
    assert run.iterations == run.mass_balance == run.exchange_flux == 0
    for field in (run.stokes, run.darcy):
        x, y = field.points.T
        assert not field.velocity.any()
        np.testing.assert_allclose(
            field.pressure, np.where(x < 1.5, 101425, 101325) - gravity * y, rtol=1e-14
        )


def test_a_part_at_rest_does_not_hold_up_one_that_flows():
    problem = two_cells(pressure={"x0": 7, "x2": 3, "x3": 2})
    run = problem.solve(1, 1e-4)
    assert run.iterations < 150 and run.boundary_fluxes["x0"] == 0
    assert not run.stokes.velocity[run.stokes.points[:, 0] < 1.5].any()
    np.testing.assert_allclose(run.vector, factorised_solution(problem, 1, 1e-4), atol=1e-8)


@pytest.mark.parametrize("drive", [{"wells": [((2.4, 0.2), 0.5)]}, {"velocity": {"x2": (1, 0)}}])
def test_a_sealed_part_that_is_fed_is_named(drive):
    with pytest.raises(ValueError, match=r"2 separate parts, and the one at \([23].* add up to zero, not"):
        two_cells(pressure={"x0": 0}, **drive)


def test_a_condition_on_a_boundary_of_a_solid_names_that_cause():
    mesh = jittered_bed(4, 2, jitter=0, clay=lambda x: x[1] < 0.25)
    with pytest.raises(ValueError, match=r"pressure on bottom: .* bounds only a solid"):
        DarcyStokes(mesh, solid="clay", pressure={"top": 1, "bottom": 0})


def test_a_small_residual_with_a_bad_mass_balance_is_no_success():
    with pytest.raises(ConvergenceError, match=r"mass balance is off by .* lower rtol"):
        DarcyStokes(cells=4).solve(1, 1e-14, rtol=0.5, accuracy=None)
