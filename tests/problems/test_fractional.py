import numpy as np
import pytest
from paper import experiments
from truth import MESHES, Eigen

from ratprec import functions as fn
from ratprec.problems import FractionalDiffusion, graded_square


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


def test_a_mesh_with_dirichlet_tags_against_its_eigendecomposition():
    problem = FractionalDiffusion(MESHES / "riverbed.msh", dirichlet=["Inlet", 13])
    x, y = problem.points.T
    fixed = ((x == 0) & (y >= 0.5)) | (y == 0)
    np.testing.assert_array_equal(problem.free, np.flatnonzero(~fixed))
    f = np.where(fixed, 0, np.cos(x))
    assert Eigen(problem.A, problem.M).error(fn.power(-0.4), f[~fixed], problem.solve(0.4, f)[~fixed]) < 1e-8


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


@pytest.mark.parametrize("cells", experiments.TABLE_1)
def test_table_1_of_the_paper(cells):
    np.testing.assert_allclose(experiments.table_row(cells), experiments.TABLE_1[cells], rtol=1e-3)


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


@pytest.mark.parametrize(("s", "largest_error"), [(0.5, 5e-3), (1, 3e-3)])
def test_the_papers_heat_run(s, largest_error):
    run, errors = experiments.heat_run(FractionalDiffusion(cells=32, rtol=1e-7), s)
    accepted, rejected = experiments.HEAT_STEPS[s]
    assert abs(run.accepted - accepted) <= 3
    assert abs(run.rejected - rejected) <= 2
    assert errors[:, 1].max() < largest_error
