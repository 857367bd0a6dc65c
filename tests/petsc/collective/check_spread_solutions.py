"""What stands on each rank, and solutions that stay spread over the ranks."""

import pickle
from dataclasses import replace

import meshio
import numpy as np
import pytest
import skfem
from exact_flows import warped_box
from petsc4py import PETSc
from pyamg.classical import split
from scipy.spatial import KDTree
from truth import relative_error

from ratprec.petsc.parallel import distributed_graph as graph
from ratprec.petsc.parallel.collective import Ranks
from ratprec.problems import DarcyStokes
from ratprec.problems.meshes import vtu

WORLD = PETSc.COMM_WORLD


@pytest.fixture(scope="module", params=[2, 3])
def pair(request):
    """The solution on SciPy, and the spread one."""
    dim = request.param
    arguments = {
        "mesh": warped_box("river and cave" if dim == 2 else "bed", cells=12 if dim == 2 else 4, dim=dim),
        "inflow": {"left": 1e-3},
        "pressure": {"right": 0},
        "parallel": "right",
        "symmetry": "top",
        "permeability": lambda x: [1 + x[k] for k in range(dim)],
    }
    return [
        DarcyStokes(**arguments, backend=backend).solve(1e-3, 1e-4, accuracy=1e-8, gather=False)
        for backend in ("scipy", "petsc")
    ]


def record(monkeypatch, owner, name, measure):
    """A list of the measure of each call's first argument."""
    sizes, function = [], getattr(owner, name)

    def recorded(*arguments, **named):
        sizes.append(measure(*arguments))
        return function(*arguments, **named)

    monkeypatch.setattr(owner, name, recorded)
    return sizes


def test_a_rank_numbers_coarsens_and_keeps_only_its_share(monkeypatch, tmp_path):
    cells, share = 64, 1 / WORLD.size
    monkeypatch.setattr(graph, "SMALL", 100)
    numbered = record(monkeypatch, skfem.assembly.Dofs, "__init__", lambda _, mesh, *__: mesh.nelements)
    coarsened = record(monkeypatch, split, "RS", lambda strong: strong.shape[0])
    sent_to_all = record(monkeypatch, Ranks, "all_gather", lambda _, values: len(values))
    problem = DarcyStokes(cells=cells, solver="amg", backend="petsc")
    solution = problem.solve(1, 1e-4, gather=False)
    solution.save(tmp_path / "flow.vtu")
    # A region has cells² cells, and 3 cells facets on its boundary. Along a cut lie three more layers.
    assert share * cells**2 <= max(numbered) <= share * cells**2 + 12 * cells
    # The largest scalar problem is the flow network, which has a node for each vertex.
    assert share * cells**2 <= max(coarsened) <= share * 1.6 * cells**2
    assert max(sent_to_all, default=0) <= 2 * cells

    gathered = solution.gathered()
    assert gathered.summary() == solution.summary()
    assert max(numbered) <= share * cells**2 + 12 * cells  # until it is read
    assert len(gathered.vector) == problem.unknowns


def test_the_ranks_share_out_the_points(pair):
    for whole, own in ((pair[0].stokes, pair[1].stokes), (pair[0].darcy, pair[1].darcy)):
        distances, rows = KDTree(whole.points).query(own.points)
        assert distances.max() < 1e-14
        assert sorted(Ranks(WORLD).all_gather(rows)) == list(range(len(whole.points)))
        for name in ("velocity", "pressure"):
            right = getattr(whole, name)
            np.testing.assert_allclose(getattr(own, name), right[rows], atol=1e-7 * abs(right).max())
    assert pair[1].boundary_fluxes == pytest.approx(pair[0].boundary_fluxes, rel=1e-7, abs=0)
    assert len(set(Ranks(WORLD).all_gather([pair[1].exchange_flux]))) == 1


def test_the_streamed_file_is_that_of_scipy(pair, tmp_path, monkeypatch):
    monkeypatch.setattr(vtu, "PIECE", 48)
    pair[1].save(tmp_path / "spread.vtu")
    if WORLD.rank > 0:  # each rank has a folder of its own
        assert not list(tmp_path.iterdir())
        return
    pair[0].save(tmp_path / "whole.vtu")
    found, right = (meshio.read(tmp_path / name) for name in ("spread.vtu", "whole.vtu"))
    np.testing.assert_array_equal(found.points, right.points)
    np.testing.assert_array_equal(found.cells[0].data, right.cells[0].data)
    for ours, theirs in ((found.point_data, right.point_data), (found.cell_data, right.cell_data)):
        assert list(ours) == list(theirs)
        for name, values in theirs.items():
            assert np.asarray(ours[name]).dtype == np.asarray(values).dtype
            np.testing.assert_allclose(ours[name], values, atol=1e-7 * abs(np.asarray(values)).max())


def test_a_file_that_cannot_be_written_fails_on_all_ranks(pair, tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="does not exist"):
        pair[1].save(tmp_path / "missing" / "flow.vtu")
    if WORLD.size > 1:
        calls = iter(range(20))  # it fails in the middle of a field
        monkeypatch.setattr(vtu, "PIECE", 48)
        monkeypatch.setattr(vtu, "in_space", lambda piece: piece if next(calls) < 19 else 1 / 0)
        with pytest.raises(ZeroDivisionError, match="division by zero"):
            pair[1].save(tmp_path / "flow.vtu")
    assert not list(tmp_path.iterdir())
    assert Ranks(WORLD).all_gather([WORLD.rank]).tolist() == list(range(WORLD.size))  # they are still in step


def test_only_a_gathered_solution_has_a_vector(pair):
    expected, spread = pair
    if WORLD.size > 1:
        with pytest.raises(ValueError, match=r"call gathered\(\) on all ranks"):
            _ = spread.vector
        with pytest.raises(TypeError, match=r"call gathered\(\) on all ranks"):
            pickle.dumps(spread)
    gathered = spread.gathered()
    if WORLD.rank == WORLD.size - 1:
        assert relative_error(gathered.vector, expected.vector) < 1e-7
        assert relative_error(gathered.stokes.velocity, expected.stokes.velocity) < 1e-7
        noise = np.random.default_rng(0).standard_normal(len(expected.vector))
        ours, right = (replace(solution, vector=noise) for solution in (gathered, expected))
        assert ours.boundary_fluxes == pytest.approx(right.boundary_fluxes, rel=1e-10, abs=0)
        assert ours.exchange_flux == pytest.approx(right.exchange_flux, rel=1e-10, abs=0)


def test_data_are_read_when_the_problem_is_made():
    speed = [1.0]
    solution = DarcyStokes(cells=4, velocity={"lid": lambda x: (speed[0], 0)}, backend="petsc").solve(1, 1)
    speed[0] = 5.0
    assert solution.stokes.velocity.max() == 1
