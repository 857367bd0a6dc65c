from functools import partial

import numpy as np
import pytest
import scipy.linalg as la
from flows import scaled_box, with_inclusions
from truth import MESHES, Eigen, noise, relative_error

from ratprec import functions as fn
from ratprec.darcy_stokes import slip_direct
from ratprec.problems import DarcyStokes, DarcyStokesPreconditioner
from ratprec.solvers import direct
from ratprec.solvers.multigrid.hierarchy import Hierarchy


def most_iterations(Ks=(1e-10, 1e-4, 1), **arguments):
    runs = list(DarcyStokes(**arguments).sweep([1e-6, 1e2], Ks, accuracy=None))
    assert all(run.converged for run in runs)
    return max(run.iterations for run in runs)


@pytest.mark.slow
def test_exact_blocks_are_flat_in_the_mesh_size():
    counts = [most_iterations(cells=cells, solver="direct") for cells in (16, 32, 64, 128)]
    assert max(counts) <= min(75, 1.15 * counts[0])


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "sizes"), [(2, (50, 200)), (3, (3, 12))])
def test_multigrid_grows_little_over_two_refinements(dim, sizes):
    coarse, fine = (most_iterations(cells=cells, dim=dim, solver="amg") for cells in sizes)
    assert fine <= min(200, 1.25 * coarse)


def grains(centres):
    return (abs(centres % 0.5 - 0.25) < 0.125).all(axis=1)


CASES = {
    "riverbed": {"mesh": MESHES / "riverbed.msh"},
    "no pressure boundary": {"cells": 16, "velocity": {"lid": (1, 0)}},
    "closed aquifer": {"cells": 16, "pressure": {"inlet": 1, "outlet": 0}},
    "filtration": {"cells": 16, "inflow": {"inlet": 1}, "pressure": {"aquifer": 0}},
    "through-flow": {"cells": 16, "inflow": {"inlet": 1, "outlet": -1}, "pressure": {"aquifer": 0}},
    "no wall": {"cells": 16, "pressure": {"inlet": 1, "outlet": 0, "lid": 0, "bedrock": 0, "aquifer": 0}},
    "no friction": {"cells": 16, "alpha": 0},
    "enclosed grains": {"mesh": with_inclusions(24, 2, grains)},
    "enclosed pools": {"mesh": with_inclusions(24, 2, lambda centres: ~grains(centres))},
    "membrane": {"mesh": with_inclusions(20, 2, lambda centres: abs(centres[:, 0] - 0.5) < 0.1)},
    "cube": {"cells": 4, "dim": 3},
    "cube with inflow": {"cells": 4, "dim": 3, "inflow": {"inlet": 1}, "pressure": {"outlet": 0}},
    "cavity": {"cells": 4, "dim": 3, "velocity": {"lid": (1, 0, 0)}},
    "two blocks": {
        "mesh": with_inclusions(
            7, 3, lambda c: (np.floor(7 * c[:, 0]) % 3 == 2) & (abs(c[:, 1:] - 0.5) < 0.2).all(axis=1)
        )
    },
}


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "bound"), [("direct", 100), ("amg", 200)])
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_boundary(case, solver, bound):
    assert most_iterations(solver=solver, **CASES[case]) <= bound


@pytest.mark.slow
def test_the_enclosed_pellet():
    assert most_iterations((1e-10, 1), mesh=MESHES / "pellet-3d-binary.msh", solver="amg") <= 200


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize("dim", [2, 3])
def test_units_do_not_matter(dim, solver):
    metres, millimetres = (
        DarcyStokes(scaled_box(4 * (4 - dim), dim, 0.02 * unit), solver=solver).solve(1e-3, 1e-9 * unit**2)
        for unit in (1, 1e3)
    )
    assert metres.iterations == pytest.approx(millimetres.iterations, rel=0.1, abs=0)
    assert relative_error(millimetres.darcy.velocity / 1e3, metres.darcy.velocity) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize(("cells", "dim"), [(8, 2), (2, 3)])
def test_it_is_a_fixed_spd_operator(cells, dim, solver):
    problem = DarcyStokes(cells=cells, dim=dim, solver=solver)
    P, x = problem.preconditioner(1e-3, 1e-8), noise(problem.unknowns)
    problem.preconditioner(1, 1)  # this must not change the first
    matrix = P @ np.eye(problem.unknowns)
    scales = np.diag(matrix) ** -0.5
    scaled = matrix * np.outer(scales, scales)
    assert abs(scaled - scaled.T).max() < 1e-9
    assert la.eigvalsh(scaled)[0] > 0
    assert relative_error(scales * (problem.preconditioner(1e-3, 1e-8) @ x), scales * (matrix @ x)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_a_sweep_factorises_and_coarsens_nothing(solver, monkeypatch):
    builds = []

    def counted(original, *arguments, **options):
        builds.append(original)
        return original(*arguments, **options)

    for owner, name in (
        (direct, "splu"),
        (direct.Factoriser, "__call__"),
        (slip_direct, "eigh"),
        (Hierarchy, "__init__"),
    ):
        spy = partial(counted, getattr(owner, name))
        monkeypatch.setattr(owner, name, lambda *arguments, spy=spy, **options: spy(*arguments, **options))
    problem = DarcyStokes(cells=16, solver=solver)
    built = len(builds)
    assert all(run.converged for run in problem.sweep([1e-3, 1], [1e-8, 1e-2]))
    assert len(builds) == built > 0
    assert solver == "direct" or set(builds) == {builds[0]}  # only hierarchies


def own_blocks():
    def spd(size, seed):
        return noise(size, size, seed=seed) @ noise(size, size, seed=seed).T + np.eye(size)

    names = (
        "viscous",
        "darcy_mass",
        "div_div",
        "stokes_pressure_mass",
        "darcy_pressure_mass",
        "interface_stiffness",
    )
    blocks = {
        name: spd(size, seed) for seed, (name, size) in enumerate(zip(names, (9, 7, 7, 4, 3, 5), strict=True))
    }
    return blocks | {"slip": la.block_diag(np.zeros((6, 6)), spd(3, 9)), "interface_mass": np.eye(5)}


def test_blocks_from_elsewhere_give_the_documented_operator():
    b, mu, K = own_blocks(), 0.3, 1e-4
    P = DarcyStokesPreconditioner(**b, length=2, alpha=0.5)
    P.update(mu, K)
    expected = la.block_diag(
        mu * (b["viscous"] + 50 * b["slip"]),
        mu / K * (b["darcy_mass"] + 4 * b["div_div"]),
        b["stokes_pressure_mass"] / (2 * mu),
        K / (4 * mu) * b["darcy_pressure_mass"],
        Eigen(b["interface_stiffness"] + np.eye(5) / 4).operator(lambda x: 1 / fn.darcy_stokes(2 * mu, K)(x)),
    )
    product = expected @ (P @ np.eye(28))
    np.testing.assert_allclose(product[:23, :23], np.eye(23), atol=1e-9)
    np.testing.assert_allclose(la.eigvals(product[23:, 23:]), 1, atol=0.15)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"slip": np.eye(2)}, "slip has 2 rows"),
        ({"viscous": -np.eye(9)}, "viscous is not positive"),
        ({"constraints": np.eye(3)}, "shape"),
    ],
)
def test_bad_blocks(change, cause):
    with pytest.raises(ValueError, match=cause):
        DarcyStokesPreconditioner(**own_blocks() | change)
