"""The accuracy promise on several ranks, against SciPy at a hundred times the accuracy."""

from functools import partial
from unittest import mock

import numpy as np
import pytest
from benchmarks.steps import MEDIA
from exact_flows import SHAPES, Setup, warped_box

from ratprec.petsc.parallel import distributed_graph as graph
from ratprec.problems import DarcyStokes

ENDS = {"left": 1.0, "right": 0.0}
CASES = {
    "plug": Setup("plug", "pressure", ambient="function").problem,
    "vugs": Setup("cavities", "pressure", size=1e-2).problem,
    "grains": Setup("grains", "inflow", size=100).problem,
    "gravity": Setup("river and cave", "both", ambient="gravity").problem,
    "lenses": lambda **rest: DarcyStokes(cells=16, permeability=MEDIA["lenses"], **rest),
    "tensor": lambda **rest: DarcyStokes(cells=8, permeability=[[1, 0.2], [0.2, 0.1]], **rest),
    "closed": lambda **rest: DarcyStokes(
        cells=8, velocity={"lid": (1, 0)}, darcy_source=lambda x: 1e-9 * (x[0] - 0.5), **rest
    ),
    "parallel and symmetry": lambda **rest: DarcyStokes(
        warped_box("bed"), pressure=ENDS, parallel=list(ENDS), symmetry="top", **rest
    ),
    "the same in 3D": lambda **rest: DarcyStokes(
        warped_box("bed", cells=4, dim=3),
        pressure=ENDS,
        parallel=list(ENDS),
        symmetry="top",
        stokes_force=lambda x: x[::-1],
        **rest,
    ),
}


@pytest.fixture(autouse=True)
def these_small_levels_are_distributed_too(monkeypatch):
    monkeypatch.setattr(graph, "SMALL", 50)


def assert_agree(solution, exact, is_closed=False):
    """A closed domain fixes the pressure only up to one constant."""
    assert solution.converged, solution.failure
    assert exact.converged, exact.failure
    constant = np.mean(solution.stokes.pressure - exact.stokes.pressure) if is_closed else 0
    for ours, right in ((solution.stokes, exact.stokes), (solution.darcy, exact.darcy)):
        assert abs(ours.velocity - right.velocity).max() <= 1e-6 * abs(right.velocity).max()
        allowed = 1e-6 * np.ptp(right.pressure) + 1e-12 * abs(right.pressure).max()
        assert abs(ours.pressure - constant - right.pressure).max() <= allowed
    for name, flux in exact.summary().items():
        assert "flux" not in name or abs(solution.summary()[name] - flux) <= 1e-6 * abs(flux), name


@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize("case", CASES)
def test_every_field_and_flux(case, solver):
    serial, distributed = CASES[case](solver="direct"), CASES[case](solver=solver, backend="petsc")
    for K in (1e-18, 1e-6):
        assert_agree(distributed.solve(1e-3, K), serial.solve(1e-3, K, accuracy=1e-8), case == "closed")


def many_grains(**rest):
    with mock.patch.dict(SHAPES, sand=lambda c: (abs(c % 0.125 - 0.0625) < 0.04).all(axis=1)):
        return DarcyStokes(warped_box("sand", cells=48), pressure=ENDS, **rest)


HARD_ROCKS = {
    "many grains": many_grains,
    **{name: partial(DarcyStokes, cells=48, permeability=MEDIA[name]) for name in ("lenses", "chessboard")},
}


@pytest.mark.parametrize("case", HARD_ROCKS)
def test_the_flux_block_copes_with_grains_and_contrast(case):
    """A Laplacian on separate grains is singular, and tight cells hide from estimates of eigenvalues."""
    serial, distributed = (
        HARD_ROCKS[case](solver="amg", backend=backend).solve(1, 1e-9, accuracy=None)
        for backend in ("scipy", "petsc")
    )
    assert 0.8 * serial.iterations <= distributed.iterations <= 1.15 * serial.iterations
    assert distributed.exchange_flux == pytest.approx(serial.exchange_flux, rel=1e-4, abs=0)


def test_still_water_is_at_rest():
    gravity = dict.fromkeys(["stokes_force", "darcy_force"], (0, -9810))
    solution = DarcyStokes(warped_box("river and cave"), backend="petsc", **gravity).solve(1e-3, 1e-12)
    assert not solution.stokes.velocity.any() and not solution.darcy.velocity.any()
    assert np.ptp(solution.darcy.pressure + 9810 * solution.darcy.points[:, 1]) < 1e-8


def test_a_sweep_solves_ahead_and_predicts_the_rest():
    values = np.geomspace(1e-14, 1e-8, 20)
    serial, distributed = CASES["gravity"](), CASES["gravity"](backend="petsc")
    solutions = list(distributed.sweep(1e-3, values))
    for solution, exact in zip(solutions, serial.sweep(1e-3, values, accuracy=1e-8), strict=True):
        assert_agree(solution, exact)
    assert sum(solution.predicted for solution in solutions) >= 10
