import pickle
from contextlib import nullcontext

import meshio
import numpy as np
import pytest
import skfem
from distributed import builds, options
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve
from truth import MESHES, relative_error

from ratprec.petsc.darcy_stokes import distributed_blocks, interface_block
from ratprec.petsc.parallel import distributed_graph as graph
from ratprec.problems import DarcyStokes

WORLD = PETSc.COMM_WORLD
CASES = {
    "two interface facets": {"cells": 2},
    "riverbed": {"mesh": MESHES / "riverbed.msh"},
    "cavity": {"cells": 8, "velocity": {"lid": (1, 0)}},
    "cube": {"cells": 4, "dim": 3},
}


@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize("case", CASES)
def test_it_matches_scipy_and_rebuilds_nothing(case, solver):
    start = builds()
    serial, distributed = (
        DarcyStokes(solver=solver, backend=backend, **CASES[case]) for backend in ("scipy", "petsc")
    )
    built, cuts = builds(), np.cumsum(serial.sizes)[:-1]
    for K in (1e-8, 1):
        expected, solution = (
            problem.solve(1e-3, K, rtol=1e-9, accuracy=None) for problem in (serial, distributed)
        )
        assert (
            max(map(relative_error, np.split(solution.vector, cuts), np.split(expected.vector, cuts))) < 1e-5
        )
        assert solution.iterations <= 1.15 * expected.iterations
        assert solver == "amg" or solution.iterations >= 0.85 * expected.iterations
    assert builds() == built >= start + (solver == "direct")


def test_a_rank_assembles_only_its_share(monkeypatch):
    cells, build = [], skfem.CellBasis.__init__

    def counted(self, mesh, element, *arguments, **named):
        build(self, mesh, element, *arguments, **named)
        if isinstance(element, skfem.ElementTriP2 | skfem.ElementTriRT0):
            cells.append(self.nelems / 32**2)

    monkeypatch.setattr(skfem.CellBasis, "__init__", counted)
    problem = DarcyStokes(cells=32, solver="amg", backend="petsc", stokes_force=(1, 0))
    assert problem.solve(1, 1e-4).converged
    assert len(cells) == 3 and max(cells) <= 1 / WORLD.size + 0.08


def test_one_rank_alone_may_read_and_save_everything(tmp_path):
    serial, distributed = (
        DarcyStokes(
            cells=6, inflow={"inlet": lambda x: 1 + 0 * x[0]}, pressure={"outlet": 0}, backend=backend
        )
        for backend in ("scipy", "petsc")
    )
    expected, solution = serial.solve(2, 1e-3), distributed.solve(2, 1e-3)
    if WORLD.rank == WORLD.size - 1:
        assert relative_error(solution.stokes.velocity, expected.stokes.velocity) < 1e-6
        assert relative_error(solution.darcy.velocity, expected.darcy.velocity) < 1e-6
        solution.save(tmp_path / "flow.vtu")
        assert len(meshio.read(tmp_path / "flow.vtu").cells[0]) == 72
        matrix, rhs = distributed.system(2, 1e-3)
        assert abs(matrix - serial.system(2, 1e-3)[0]).max() == 0
        assert relative_error(solution.vector, spsolve(matrix.tocsc(), rhs)) < 1e-6
        assert distributed.preconditioner(2, 1e-3).shape == matrix.shape
        assert pickle.loads(pickle.dumps(solution)).summary() == solution.summary()
    copy = pickle.loads(pickle.dumps(distributed))
    assert relative_error(copy.solve(2, 1e-3).vector, expected.vector) < 1e-6


def test_a_large_interface_and_network_stay_distributed(monkeypatch):
    monkeypatch.setattr(interface_block, "SMALL", 0)
    monkeypatch.setattr(graph, "SMALL", 20)
    expected, solution = (DarcyStokes(cells=8, backend=b).solve(1, 1e-5) for b in ("scipy", "petsc"))
    assert relative_error(solution.darcy.velocity, expected.darcy.velocity) < 2e-6
    assert solution.iterations <= 1.15 * expected.iterations


def test_a_datum_that_fails_in_one_corner_fails_on_all_ranks():
    with pytest.raises(ValueError, match="darcy_source"):
        DarcyStokes(cells=8, backend="petsc", darcy_source=lambda x: np.where(x.sum(axis=0) < 0.1, np.nan, 0))


def test_it_says_which_options_it_does_not_use():
    with options(ksp_rtol=0.5, ksp_max_it=2), pytest.warns(UserWarning) as caught:
        problem = DarcyStokes(cells=4, backend="petsc")
    assert [str(w.message).split()[4] for w in caught] == ["-ksp_rtol,", "-ksp_max_it,"]
    assert {w.filename for w in caught} == {__file__}
    assert problem.solve(1, 1).residual < 1e-8
    failed = next(problem.sweep(1, 1e-9, maxiter=3))
    assert (failed.converged, failed.iterations) == (False, 3)


def test_hypre_solves_the_flux_block_if_the_options_name_it(monkeypatch):
    monkeypatch.delattr(distributed_blocks, "HiptmairXu")
    if not PETSc.Sys.hasExternalPackage("hypre"):
        pytest.skip("PETSc has no hypre")
    with options(fieldsplit_flux_pc_type="hypre"):
        problem = DarcyStokes(cells=8, solver="amg", backend="petsc")
    serial, distributed = DarcyStokes(cells=8, solver="amg").solve(1, 1e-3), problem.solve(1, 1e-3)
    assert relative_error(distributed.darcy.velocity, serial.darcy.velocity) < 2e-6
    assert distributed.iterations <= 1.3 * serial.iterations


def test_it_says_that_multigrid_keeps_its_own_levels():
    with options(fieldsplit_velocity_pc_type="gamg"), pytest.warns(UserWarning, match="keeps its own levels"):
        assert DarcyStokes(cells=4, solver="amg", backend="petsc").solve(1, 1).converged


def test_an_error_on_one_rank_has_its_type_on_all():
    def source(x):
        if WORLD.rank == WORLD.size - 1:
            raise KeyError("no reading")
        return 0

    with pytest.raises(KeyError, match="no reading"):
        DarcyStokes(cells=4, backend="petsc", darcy_source=source)


def test_functions_of_all_points_are_refused_on_several_ranks():
    for name, datum in (
        ("darcy_source", lambda x: x[0] / x[0].max()),
        ("stokes_source", lambda x: x[0] - x[0].mean()),
        ("darcy_source", lambda x: (np.hypot(x[0] - 0.3, x[1] - 0.25) < 0.1) / x[0].max()),
        ("stokes_force", (0, lambda x: np.ptp(x[1]))),
    ):
        with (
            pytest.raises(ValueError, match=f"{name} gives other values") if WORLD.size > 1 else nullcontext()
        ):
            assert (
                DarcyStokes(cells=8, backend="petsc", pressure={"outlet": 0}, **{name: datum})
                .solve(1, 1)
                .converged
            )
    noise = np.random.default_rng(WORLD.rank)
    problem = DarcyStokes(cells=4, backend="petsc", stokes_force=lambda x: noise.random(x.shape))
    assert problem.solve(1, 1).converged


def test_ranks_that_pose_different_problems_are_told():
    mine = 1 + 1e-6 * WORLD.rank

    def refused(name):
        return (
            pytest.raises(ValueError, match=f"rank 1 has another {name} ")
            if WORLD.size > 1
            else nullcontext()
        )

    for name, value in {
        "permeability": lambda x: np.where(x[0] < 0.2, 1e-9 * mine, 1),
        "alpha": mine,
        "pressure": {"inlet": mine},
        "velocity": {"lid": (mine, 0)},
        "stokes_force": (mine, 0),
        "solver": "amg" if WORLD.rank else "direct",
    }.items():
        with refused(name):
            DarcyStokes(cells=4, backend="petsc", **{name: value})
    with refused("mesh"):
        DarcyStokes(cells=4 + WORLD.rank, backend="petsc")
    problem = DarcyStokes(cells=4, backend="petsc")
    for name, value in {
        "mu": mine,
        "K": 1e-12 * mine,
        "accuracy": 1e-6 * mine,
        "gather": WORLD.rank == 0,
    }.items():
        with refused(name):
            problem.solve(**{"mu": 1, "K": 1, name: value})
    assert problem.solve(1, 1).converged
