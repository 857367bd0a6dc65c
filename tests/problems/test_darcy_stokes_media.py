"""Permeability that varies."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from benchmarks.steps import MEDIA
from flows import Manufactured, gradient
from truth import relative_error

from ratprec.problems import DarcyStokes
from ratprec.problems.meshes.boxes import split_box
from ratprec.problems.meshes.reader import as_mesh
from ratprec.problems.meshes.tagged import Group

FULL = np.array([[2.0, 0.5], [0.5, 1.0]])


def two_soils(dim, axis):
    """Sand and clay, divided along an axis; the fluid is open only at its lid."""
    mesh = split_box(4, dim)
    centres = mesh.points[mesh.cells].mean(axis=1)
    porous, first = centres[:, -1] < 0.5, centres[:, axis] < 0.25
    soils = (
        Group("sand", 3, np.flatnonzero(porous & first)),
        Group("clay", 4, np.flatnonzero(porous & ~first)),
    )
    return replace(mesh, regions=(mesh.regions[0], *soils))


@pytest.mark.slow
@pytest.mark.parametrize("clay", [1e-3, 1e-8])
@pytest.mark.parametrize("dim", [2, 3])
def test_layers_in_series_and_in_parallel(dim, clay):
    for axis, mean in ((-1, 2 / (1 + 1 / clay)), (0, 0.25 + 0.75 * clay)):
        problem = DarcyStokes(
            two_soils(dim, axis),
            darcy=["sand", 4],
            permeability={"sand": 1, "clay": clay},
            pressure={"lid": 1000, "aquifer": 0},
        )
        flux = problem.solve(1e-3, 1e-12).boundary_fluxes["aquifer"]
        assert flux == pytest.approx(1e-12 * mean / 1e-3 * 1000 / 0.5, rel=1e-6, abs=0)


class InATensorField(Manufactured):
    def kappa(self, x):
        """Its entries depend on all coordinates, and none is zero."""
        tilt = np.array([1 + x[0], *(0.5 + x[1:] / 2)])
        return np.eye(len(x))[..., None] * (1 + x[-1]) + tilt * tilt[:, None] / 2

    def darcy_flux(self, x):
        return -self.K / self.mu * np.einsum("ijn,jn->in", self.kappa(x), gradient(self.darcy_pressure)(x))

    def velocity(self, x):
        z, foot = x[-1] - 0.5, np.vstack([x[:-1], 0 * x[-1] + 0.5])
        values, axes = np.linalg.eigh(self.kappa(foot)[:-1, :-1].T)
        sliding = np.sin(x[:-1] + x[0])
        shear = self.beta * np.einsum("nij,nj,nkj,kn->in", axes, values**-0.5, axes, sliding)
        tangential = sliding + z * (shear - gradient(lambda y: self.darcy_flux(y)[-1])(foot)[:-1])
        return np.vstack([tangential, self.darcy_flux(foot)[-1] + z**2 * np.cos(x[0])])


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "sizes"), [(2, (8, 16)), (3, (2, 4))])
def test_a_manufactured_solution_with_a_full_tensor(dim, sizes):
    exact, errors = InATensorField(mu=0.7, K=0.2, alpha=1.3), []
    for cells in sizes:
        solution = DarcyStokes(cells=cells, permeability=exact.kappa, **exact.arguments(dim)).solve(0.7, 0.2)
        stokes, darcy = solution.stokes, solution.darcy
        pairs = [
            (stokes.velocity.T, exact.velocity(stokes.points.T)),
            (darcy.velocity.T, exact.darcy_flux(darcy.points.T)),
            (darcy.pressure, exact.darcy_pressure(darcy.points.T)),
        ]
        errors.append([relative_error(*pair) for pair in pairs])
    assert (np.log2(np.divide(*errors)) > [1.7, 0.8, 1.5]).all()
    assert errors[1][0] < 0.2 / sizes[1] ** 2


def with_array(values):
    mesh = split_box(4, 2)
    tags = np.where(mesh.points[mesh.cells, 1].mean(axis=1) > 0.5, 1, 2)
    data = {"cell_tags": [tags], "k": [np.where(tags == 2, values.T[..., None], 0).T]}
    given = meshio.Mesh(mesh.points, [("triangle", mesh.cells)], cell_data=data)
    return replace(as_mesh(given), regions=mesh.regions, boundaries=mesh.boundaries)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"permeability": {"darcy": FULL}},
        {"permeability": lambda x: [[2, 0.5], [0.5, 1 + 0 * x[0]]]},
        {"permeability": lambda x: np.tile(FULL, (x.shape[1], 1, 1))},
        {"permeability": np.tile(FULL, (16, 1, 1))},
        {"permeability": np.tile(FULL, (32, 1, 1))},
        {"permeability": "k", "mesh": with_array(np.array([2, 1, 7, 0.5, 0, 0]))},
        {"permeability": "k", "mesh": with_array(np.pad(FULL, (0, 1)).ravel())},
    ],
)
def test_all_forms_mean_the_same(arguments):
    expected = DarcyStokes(cells=4, permeability=FULL).system(1, 1e-3)[0]
    arguments = arguments if "mesh" in arguments else arguments | {"cells": 4}
    assert abs(DarcyStokes(**arguments).system(1, 1e-3)[0] - expected).max() < 1e-9


@pytest.mark.slow
def test_only_the_product_with_K_counts_and_is_saved(tmp_path):
    relative, absolute = (
        DarcyStokes(cells=4, permeability=FULL * unit).solve(1, 1e-12 / unit) for unit in (1, 1e-12)
    )
    assert absolute.interface_flux == pytest.approx(relative.interface_flux, rel=1e-6, abs=0)
    relative.save(tmp_path / "flow.vtu")
    written = meshio.read(tmp_path / "flow.vtu").cell_data
    tensors = written["permeability"][0].reshape(-1, 3, 3)[written["region"][0] == 2]
    np.testing.assert_allclose(tensors[:, :2, :2], np.tile(1e-12 * FULL, (16, 1, 1)))


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "bound"), [("direct", 120), ("amg", 180)])
@pytest.mark.parametrize("medium", MEDIA)
def test_steps_are_bounded(medium, solver, bound):
    runs = DarcyStokes(cells=16, permeability=MEDIA[medium], solver=solver).sweep(
        1, [1e-12, 1e-3], accuracy=None
    )
    assert all(run.converged and run.iterations <= bound for run in runs)


@pytest.mark.parametrize(
    ("permeability", "cause"),
    [
        ({"sand": 1, "clay": 0}, "permeability of clay is not positive in cell"),
        ({"sand": [[1, 2], [2, 1]], "clay": 1}, "of sand is not positive definite"),
        ({"sand": [[1, 0.5], [0, 1]], "clay": 1}, "of sand is not symmetric"),
        ({"sand": 1}, "no value for clay"),
        ({"sand": 1, "clay": 1, "stokes": 1}, "not porous"),
        (lambda x: np.where(x[0] > 0.9, np.nan, 1), r"not finite in cell \d+, near \(0.91"),
        (np.ones(5), "16 porous cells"),
        (np.eye(3), "16 porous cells"),
        ("perm", "no cell array 'perm'"),
    ],
)
def test_errors(permeability, cause):
    with pytest.raises(ValueError, match=cause):
        DarcyStokes(two_soils(2, 0), darcy=["sand", "clay"], permeability=permeability)
