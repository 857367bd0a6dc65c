import copy
import pickle

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st
from paper import experiments
from truth import MESHES, Eigen

from ratprec import functions as fn
from ratprec.problems import FractionalDiffusion, graded_square


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fem", "fd"])
@pytest.mark.parametrize("dirichlet", [True, False])
@pytest.mark.parametrize("dim", [2, 3])
def test_eigenfunctions_converge_at_second_order(dim, dirichlet, method):
    def mode(x):
        return np.prod((np.sin if dirichlet else np.cos)(np.pi * x), axis=0)

    errors = []
    for cells in (8, 16):
        problem = FractionalDiffusion(cells=cells, dim=dim, method=method, dirichlet=dirichlet, diffusion=2)
        exact = np.outer((2 * dim * np.pi**2) ** -np.array([0.3, 0.8]), mode(problem.points.T))
        errors.append([problem.norm(e) for e in problem.solve([0.3, 0.8], mode) - exact])
    np.testing.assert_allclose(np.log2(np.divide(*errors)), 2, atol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fem", "fd"])
def test_variable_coefficients(method):
    def f(x):
        u, slope = (
            np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]),
            np.pi * np.cos(np.pi * x[0]) * np.sin(np.pi * x[1]),
        )
        return (2 * np.pi**2 * (1 + x[0]) + 5 * x[1]) * u - slope

    problem = FractionalDiffusion(
        cells=32, method=method, diffusion=lambda x: 1 + x[0], reaction=lambda x: 5 * x[1]
    )
    twice_a_half = problem.solve(0.5, problem.solve(0.5, f))
    assert problem.norm(twice_a_half - np.prod(np.sin(np.pi * problem.points), axis=1)) < 1e-3


@pytest.mark.slow
def test_a_mesh_with_dirichlet_tags_against_its_eigendecomposition():
    problem = FractionalDiffusion(MESHES / "riverbed.msh", dirichlet=["Inlet", 13])
    x, y = problem.points.T
    fixed = ((x == 0) & (y >= 0.5)) | (y == 0)
    np.testing.assert_array_equal(problem.free, np.flatnonzero(~fixed))
    f = np.where(fixed, 0, np.cos(x))
    assert Eigen(problem.A, problem.M).error(fn.power(-0.4), f[~fixed], problem.solve(0.4, f)[~fixed]) < 1e-8


SIDES = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1}


def test_values_on_tags_are_honoured():
    problem = FractionalDiffusion(MESHES / "riverbed.msh", dirichlet={"inlet": 1.0, "outlet": 0.0})
    u, (x, y) = problem.solve(0.5, f=0), problem.points.T
    np.testing.assert_array_equal(u[(x == 0) & (y >= 0.5)], 1)
    assert (u.min(), u.max()) == (0, 1)
    assert 0.4 < u.mean() < 0.6


@pytest.mark.parametrize("method", ["fem", "fd"])
def test_boundary_values_converge_at_second_order(method):
    def lifting(x):  # -Δw + 4w = 0
        return np.exp(2 * x[0])

    def mode(x):
        return np.sin(np.pi * x[0]) * np.cos(np.pi * x[1])

    errors = []
    for cells in (8, 16):
        values = {"left": 1, "right": lifting}
        problem = FractionalDiffusion(
            cells=cells, method=method, reaction=4, dirichlet=values, boundaries=SIDES
        )
        exact = lifting(problem.points.T) + (2 * np.pi**2 + 4) ** -0.3 * mode(problem.points.T)
        errors.append(problem.norm(problem.solve(0.3, mode) - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


@settings(max_examples=10)
@given(st.floats(0.05, 1), st.lists(st.integers(-9, 9), min_size=4, max_size=4), st.sampled_from([2, 3]))
def test_linear_boundary_values_are_continued_exactly(s, numbers, dim):
    def plane(x):
        return numbers[-1] + numbers[:dim] @ x

    problem = FractionalDiffusion(cells=4, dim=dim, dirichlet=plane)
    np.testing.assert_allclose(problem.solve(s, 0), plane(problem.points.T), atol=1e-6)


def test_heat_with_boundary_values():
    problem = FractionalDiffusion(cells=16, dirichlet={"left": 1, "right": 3}, boundaries=SIDES)
    x, seen = problem.points[:, 0], []
    start = 1 + 2 * x + np.sin(np.pi * x)
    run = problem.heat(0.5, (0, 0.3), start, method="bdf2", step=0.01, callback=lambda t, u: seen.append(u))
    np.testing.assert_allclose(seen[0], start)
    np.testing.assert_array_equal(seen[-1], run.y[:, -1])
    np.testing.assert_allclose(seen[-1], 1 + 2 * x + np.exp(-0.3 * np.pi) * np.sin(np.pi * x), atol=3e-3)


def test_where_tags_meet_the_later_one_holds():
    tags = {"left": SIDES["left"], "low": lambda x: x[1] == 0}
    for values in ({"left": 1, "low": 2}, {"low": 2, "left": 1}):
        problem = FractionalDiffusion(cells=2, dirichlet=values, boundaries=tags)
        assert problem.lifting[~problem.points.any(axis=1)] == list(values.values())[-1]
    with pytest.raises(ValueError, match=r"dirichlet\['low'\] has values that are NaN"):
        FractionalDiffusion(cells=2, dirichlet={"low": np.nan}, boundaries=tags)


@pytest.mark.slow
def test_arguments_without_effect_are_reported():
    with pytest.warns(UserWarning, match="built-in mesh"):
        problem = FractionalDiffusion(graded_square(30), cells=8)
    with pytest.warns(UserWarning, match="rtol has no effect"):
        problem.heat(0.5, (0, 1), 0, step=1, rtol=1e-3)
    with pytest.raises(TypeError, match="not a dict"):
        problem.solve({0.5: 2.0})


@pytest.mark.parametrize("solver", ["amg", "direct"])
def test_problems_pickle_and_copy(solver):
    problem = FractionalDiffusion(
        cells=8, dirichlet={"left": lambda x: x[1]}, boundaries=SIDES, solver=solver
    )
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        np.testing.assert_allclose(twin.solve(0.5), problem.solve(0.5))


def test_a_mean_that_is_left_out_is_reported():
    problem = FractionalDiffusion(cells=4, dirichlet=False)
    with pytest.warns(UserWarning, match="zero mean"):
        assert (
            problem.norm(problem.solve(0.5, lambda x: 1 + x[0]) - problem.solve(0.5, lambda x: x[0] - 0.5))
            < 1e-8
        )


def test_heat_without_flux_conserves_the_mean():
    problem = FractionalDiffusion(cells=8, dirichlet=False)
    np.testing.assert_allclose(problem.heat(0.5, (0, 20), lambda x: x[0], step=1).y[:, -1], 0.5, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("cells", experiments.TABLE_1)
def test_table_1_of_the_paper(cells):
    np.testing.assert_allclose(experiments.table_row(cells), experiments.TABLE_1[cells], rtol=1e-3)


@pytest.mark.slow
def test_graded_meshes_are_the_papers_and_converge_faster():
    meshes = [graded_square(n) for n in (1000, 4000, 16000)]
    assert [mesh.nvertices for mesh in meshes] == [1089, 4225, 19585]
    assert (abs(meshes[2].p[:, meshes[2].boundary_nodes()]).max(axis=0) == 1).all()  # no hanging nodes
    start, graded, uniform = (
        experiments.elliptic_errors(FractionalDiffusion(rtol=1e-6, **mesh), (0.25,))[0]
        for mesh in ({"mesh": meshes[0]}, {"mesh": meshes[2]}, {"cells": 139, "extent": (-1, 1)})
    )
    rates = np.log([graded / start, uniform / start]) / np.log(19585 / 1089)
    assert rates[0] < -0.85
    assert rates[1] == pytest.approx(-0.5, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("s", "largest_error"), [(0.5, 5e-3), (1, 3e-3)])
def test_the_papers_heat_run(s, largest_error):
    run, errors = experiments.heat_run(FractionalDiffusion(cells=32, rtol=1e-7), s)
    accepted, rejected = experiments.HEAT_STEPS[s]
    assert abs(run.accepted - accepted) <= 3
    assert abs(run.rejected - rejected) <= 2
    assert errors[:, 1].max() < largest_error


@pytest.mark.slow
@pytest.mark.parametrize(("length", "size"), [(1e-6, 1), (1e3, 300), (1, 1e-9)])
@pytest.mark.parametrize(("initial", "source"), [(1, 0), (0, 1)])
def test_controlled_steps_do_not_depend_on_the_units(length, size, initial, source):
    problem, time = FractionalDiffusion(cells=6, extent=(0, length)), length**2
    run = problem.heat(1, (0, 0.05 * time), initial * size, source=source * size / time, method="bdf2")
    values, modes = la.eigh(time * problem.A.toarray(), problem.M.toarray())
    decay = np.exp(-0.05 * values)
    exact = modes @ ((initial * decay + source * (1 - decay) / values) * (modes.T @ problem.M.sum(axis=1)))
    assert la.norm(run.y[problem.free, -1] / size - exact) < 2e-3 * la.norm(exact)
    assert run.accepted < 250


@pytest.mark.parametrize("ripple", [0, 1])
def test_a_mean_that_stays_does_not_loosen_the_steps(ripple):
    problem = FractionalDiffusion(cells=4, dirichlet=False)
    wave = ripple * np.cos(np.pi * problem.points[:, 0])
    plain, raised = (problem.heat(1, (0, 0.1), mean + wave, method="bdf2").y[:, -1] for mean in (0, 300))
    np.testing.assert_allclose(raised - 300, plain, atol=1e-4)


def test_a_given_tol_is_absolute_and_a_late_source_is_followed():
    problem = FractionalDiffusion(cells=4, extent=(0, 1e-6))
    assert problem.heat(1, (0, 1e-13), 1, tol=1e-4).accepted < 8
    run = problem.heat(0.5, (0, 1), 0, source=lambda t, x: 1e6 * (1e-30 + t**2))
    np.testing.assert_allclose(run.y[:, -1].max(), problem.solve(0.5, 1e6).max(), rtol=0.3)


def test_a_field_of_another_shape_is_described(tmp_path):
    with pytest.raises(ValueError, match=r"each of 9 points, not an array of shape \(3, 9\)"):
        FractionalDiffusion(cells=2).save(tmp_path / "u.vtu", {"u": np.ones((3, 9))})
