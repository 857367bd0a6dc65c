"""Probes, forces, wells and warnings on several ranks, against the same problem on SciPy."""

import warnings

import meshio
import numpy as np
import pytest
from flows import jittered_bed, with_sections
from petsc4py import PETSc

from ratprec.problems import DarcyStokes
from ratprec.problems.meshes import vtu


def problem_on(backend, dim):
    regions = {"rib": lambda x: (x > 0.75).all(axis=0), "screen": lambda x: x[-1] < 0.25}
    mesh = jittered_bed(8 if dim == 2 else 4, dim, jitter=0, **regions)
    return DarcyStokes(
        with_sections(mesh, {"gauge": lambda x: x[0] == 0.5}),
        solid="rib",
        pressure={"left": 1, "right": 0},
        parallel=["left", "right"],
        wells=[([0.5] * (dim - 1) + [0.25], -1e-3)],
        darcy_source={"screen": lambda x: 1e-3 * x[0]},
        darcy_force={"screen": lambda x: x[::-1]},
        alpha={"darcy": 2},
        density=1e-3,
        backend=backend,
    )


@pytest.fixture(scope="module", params=[2, 3])
def pair(request):
    """The solution on SciPy, and the spread one."""
    problems = [problem_on(backend, request.param) for backend in ("scipy", "petsc")]
    return [problem.solve(1, 1e-3, accuracy=1e-9, gather=False) for problem in problems]


def readings(run):
    dim = run.darcy.points.shape[1]
    probes = run.at(
        np.vstack([0.7 * np.random.default_rng(0).random((30, dim)), np.c_[[0.25, 0.5]] * np.ones(dim)])
    )
    return {
        "numbers": [run.reynolds, 1e3 * run.total_source],
        "velocity": probes.velocity,
        "pressure": probes.pressure,
        "forces": [run.force(tag) for tag in ("rib", "interface", "bottom")],
        "means": [run.mean_pressure(tag) for tag in ("rib", "gauge", "bottom")],
        "fluxes": [run.flux_through(tag) for tag in ("gauge", "left", "interface")],
        **vars(run.interface),
    }


def assert_alike(found, right):
    for name, values in right.items():
        np.testing.assert_allclose(
            found[name], values, atol=1e-8 * abs(np.asarray(values)).max(), err_msg=name
        )


def test_a_spread_solution_answers_as_scipys(pair):
    assert_alike(readings(pair[1]), readings(pair[0]))
    with pytest.raises(ValueError, match="outside the flow"):
        pair[1].at([0.9] * pair[0].darcy.points.shape[1])


def test_one_rank_alone_may_ask_a_gathered_one(pair):
    gathered = pair[1].gathered()
    if PETSc.COMM_WORLD.rank == PETSc.COMM_WORLD.size - 1:
        assert_alike(readings(gathered), readings(pair[0]))


def test_the_quadratic_file_is_that_of_scipy(pair, tmp_path, monkeypatch):
    monkeypatch.setattr(vtu, "PIECE", 100)
    pair[1].save(tmp_path / "spread.vtu", quadratic=True)
    if PETSc.COMM_WORLD.rank == 0:
        pair[0].save(tmp_path / "whole.vtu", quadratic=True)
        found, right = (meshio.read(tmp_path / name) for name in ("spread.vtu", "whole.vtu"))
        np.testing.assert_array_equal(found.points, right.points)
        np.testing.assert_array_equal(found.cells[0].data, right.cells[0].data)
        assert_alike(found.point_data, right.point_data)
        assert_alike(found.cell_data, right.cell_data)


def test_mesh_errors_are_those_of_scipy():
    right, found = (problem_on(backend, 2).mesh_errors(1, 1e-3) for backend in ("scipy", "petsc"))
    assert found == pytest.approx(right, abs=1e-5)


def test_the_warnings_are_those_of_scipy():
    def heard(backend):
        def narrow(x):
            return 1e-9 * (np.hypot(x[0] - 0.5, x[1] - 0.25) < 0.04)

        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            drive = {"pressure": {"inlet": 1, "outlet": 0.2}, "darcy_source": narrow}
            DarcyStokes(cells=8, density=1000, backend=backend, **drive).solve(1e-3, 1e-10)
        return [str(warning.message).partition(" near ")[0] for warning in caught]

    assert len(heard("scipy")) == 3
    assert heard("petsc") == heard("scipy")


def test_separate_parts_at_rest_take_no_step():
    mesh = jittered_bed(6, 2, wall=lambda x: abs(x[0] - 0.5) < 1 / 6)
    run = DarcyStokes(mesh, solid="wall", pressure={"left": 5, "right": 1}, backend="petsc").solve(1, 1e-9)
    assert run.iterations == run.flux_through("left") == 0
    assert run.at([(0.1, 0.1), (0.9, 0.9)]).pressure == pytest.approx([5, 1], rel=1e-6, abs=0)
