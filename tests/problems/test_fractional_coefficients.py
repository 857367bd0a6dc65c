"""Coefficients by vertex, cell or region, tensors, and meshes as arrays."""

import meshio
import numpy as np
import pytest
import skfem
from skfem.helpers import dot, mul
from truth import noise, relative_error

from ratprec.problems import FractionalDiffusion, MaternField

MESH = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 7) ** 1.5] * 2)
POINTS, CELLS = MESH.p.T, MESH.t.T
IS_LEFT = POINTS[CELLS, 0].mean(axis=1) < POINTS[21, 0]
TENSOR = np.array([[4.0, 1], [1, 2]])
SIDES = {"left": lambda x: x[0] < 1e-9, "right": lambda x: x[0] > 1 - 1e-9}


def with_regions():
    sets = {"left": [np.flatnonzero(IS_LEFT)], "right": [np.flatnonzero(~IS_LEFT)]}
    return meshio.Mesh(POINTS, [("triangle", CELLS)], cell_sets=sets)


def stiffness(mesh=(POINTS, CELLS), **coefficients):
    return FractionalDiffusion(mesh, dirichlet=False, **coefficients).A.toarray()


def by_skfem(form):
    return skfem.BilinearForm(form).assemble(skfem.Basis(MESH, skfem.ElementTriP1(), intorder=2)).toarray()


def test_values_by_vertex_are_interpolated_linearly():
    a, c = np.exp(noise(2, len(POINTS)))
    at_nodes = skfem.Basis(MESH, skfem.ElementTriP1(), intorder=2).interpolate
    exact = by_skfem(lambda u, v, w: at_nodes(a) * dot(u.grad, v.grad) + at_nodes(c) * u * v)
    assert relative_error(stiffness(diffusion=a, reaction=c), exact) < 1e-14


def test_numbers_and_tensors_by_cell():
    factors, c = noise(len(CELLS), 2, 2), noise(len(CELLS)) ** 2
    tensors = factors @ factors.swapaxes(1, 2)
    field = tensors.transpose(1, 2, 0)[..., None]
    exact = by_skfem(lambda u, v, w: dot(mul(field, u.grad), v.grad) + c[:, None] * u * v)
    assert relative_error(stiffness(diffusion=tensors, reaction=c), exact) < 1e-14


@pytest.mark.parametrize(
    "diffusion",
    [lambda x: [[4 + x[0], 1], [1, 2]], TENSOR + np.multiply.outer(POINTS[:, 0], [[1, 0], [0, 0]])],
)
def test_a_tensor_that_varies(diffusion):
    exact = by_skfem(lambda u, v, w: dot(mul(TENSOR, u.grad), v.grad) + w.x[0] * u.grad[0] * v.grad[0])
    assert relative_error(stiffness(diffusion=diffusion), exact) < 1e-14


def test_regions_mix_tensors_and_functions_and_may_lack_a_reaction():
    def form(u, v, w):
        left = dot(mul(TENSOR, u.grad), v.grad) + 3 * u * v
        return np.where(IS_LEFT[:, None], left, (1 + w.x[1]) * dot(u.grad, v.grad))

    A = stiffness(
        with_regions(), diffusion={"left": TENSOR, "right": lambda x: 1 + x[1]}, reaction={"left": 3}
    )
    assert relative_error(A, by_skfem(form)) < 1e-14


@pytest.mark.parametrize("method", ["fem", "fd"])
@pytest.mark.parametrize("dim", [2, 3])
def test_layers_by_cell_carry_one_flux(method, dim):
    plain = FractionalDiffusion(cells=4, dim=dim)
    a = np.where(plain.points[plain.cells, 0].mean(axis=1) < 0.5, 1, 9)
    options = {"boundaries": SIDES, "dirichlet": {"left": 0, "right": 1}, "method": method}
    u = FractionalDiffusion(cells=4, dim=dim, diffusion=a, **options).solve(1, f=0)
    np.testing.assert_allclose(u, np.interp(plain.points[:, 0], [0, 0.5, 1], [0, 0.9, 1]), atol=1e-8)


@pytest.mark.parametrize("method", ["fem", "fd"])
def test_the_lowest_mode_of_an_anisotropic_square(method):
    def mode(x):
        return np.sin(np.pi * x[0]) * np.sin(2 * np.pi * x[1])

    problem = FractionalDiffusion(cells=24, method=method, diffusion=np.diag([9, 4]))
    assert relative_error(problem.solve(0.5, mode), mode(problem.points.T) / (5 * np.pi)) < 0.01


def test_a_matern_sample_is_a_coefficient_and_its_mesh_can_be_passed_on():
    field = MaternField(cells=16)
    sample = field.sample(1, 0.5, rng=0)
    again = MaternField((field.points, field.cells)).sample(1, 0.5, rng=0)
    np.testing.assert_allclose(again, sample, atol=1e-9)
    a = np.exp(sample)
    by_vertex = FractionalDiffusion(cells=16, diffusion=a).solve(0.5)
    by_cell = FractionalDiffusion((field.points, field.cells), diffusion=a[field.cells].mean(axis=1)).solve(
        0.5
    )
    assert relative_error(by_vertex, by_cell) < 1e-8


def test_arrays_may_count_as_the_file_does():
    points = np.array([[9.0, 9], *[[x, y] for x in range(3) for y in range(2)]])
    mesh = meshio.Mesh(points, [("quad", [[1, 3, 4, 2], [3, 5, 6, 4]])])
    with pytest.warns(UserWarning, match="split"):
        given = stiffness(mesh, diffusion=[1, 5], reaction=points[:, 0])
        meant = stiffness(mesh, diffusion=lambda x: np.where(x[0] < 1, 1, 5), reaction=lambda x: x[0])
    assert relative_error(given, meant) < 1e-14


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"diffusion": np.ones(5)}, "49 vertices or 72 cells"),
        ({"diffusion": np.eye(3)}, "2 by 2 tensor"),
        ({"diffusion": [[1, 1], [0, 1]]}, "symmetric"),
        ({"diffusion": [[1, 2], [2, 1]]}, "positive definite"),
        ({"diffusion": np.arange(72)}, "must be positive"),
        ({"diffusion": np.full(49, np.nan)}, "NaN"),
        ({"diffusion": {"left": 1}}, "leaves out 36 cells.*right"),
        ({"diffusion": {"middle": 1}}, "middle"),
        ({"reaction": np.eye(2)}, "not a tensor"),
        ({"reaction": {"left": -1}}, "negative"),
        ({"mesh": None, "method": "fd", "cells": 4, "diffusion": TENSOR}, "diagonal"),
    ],
)
def test_errors_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        FractionalDiffusion(**{"mesh": with_regions()} | options)


def test_as_many_cells_as_vertices_leave_an_array_ambiguous():
    tetrahedron = np.eye(4, 3), [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    with pytest.raises(ValueError, match="vertices or of the cells"):
        stiffness(tetrahedron, diffusion=np.ones(4))


@pytest.mark.parametrize("problem", [FractionalDiffusion, MaternField])
def test_an_unglued_seam_is_reported(problem):
    halves = np.vstack([POINTS, POINTS + np.eye(2)[0]]), np.vstack([CELLS, CELLS + len(POINTS)])
    with pytest.warns(UserWarning, match="seam|glued|merge"):
        problem(halves)
