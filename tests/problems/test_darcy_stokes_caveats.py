"""Numbers that the mesh or the model does not support say so, and refinement shows by how much."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from flows import exchange_with_inertia, jittered_bed, with_inclusions
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from ratprec.darcy_stokes.forms.simplex_geometry import cell_volumes, measures
from ratprec.darcy_stokes.forms.vertex_sets import outer_facets
from ratprec.problems import DarcyStokes
from ratprec.problems.meshes.boxes import split_box
from ratprec.problems.meshes.reader import as_mesh
from ratprec.problems.meshes.subdivision import subdivided
from ratprec.problems.meshes.tagged import Group, TaggedMesh

pytestmark = pytest.mark.filterwarnings("error")
STREAM = {"inflow": {"inlet": 1e-3}, "pressure": {"outlet": 0}, "parallel": "outlet"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drive", "cause"),
    [
        ({}, r"\([01], 0.5\).*make that end parallel"),
        (STREAM | {"parallel": None}, r"\(1, 0.5\).*make that end parallel"),
        (STREAM | {"inflow": None, "velocity": {"inlet": (1e-3, 0)}}, r"\(0, 0.5\).*use an inflow"),
        ({"pressure": {"lid": 1, "bedrock": 0}}, "porous boundary at another pressure"),
    ],
)
def test_an_exchange_through_a_singular_corner_warns_once_and_follows_the_mesh(drive, cause):
    problem = DarcyStokes(cells=8, **drive)
    with pytest.warns(UserWarning, match=f"exchange flux depends on the mesh.*{cause}") as heard:
        list(problem.sweep(1e-3, [1e-10, 1e-9]))
    assert len(heard) == 1 and heard[0].filename == __file__
    assert problem.mesh_errors(1e-3, 1e-10)["exchange_flux"] > 0.1


@pytest.mark.slow
@pytest.mark.parametrize(
    "drive",
    [
        STREAM,
        {"parallel": ["inlet", "outlet"]},
        {"velocity": {"lid": (1, 0)}},
        {"pressure": {"inlet": 1, "outlet": 1, "aquifer": 0}},
        STREAM | {"inflow": None, "velocity": {"inlet": lambda x: ((x[1] - 0.5) * (1 - x[1]), 0)}},
    ],
)
def test_clean_set_ups_are_quiet_and_settle(drive):
    assert max(DarcyStokes(cells=8, **drive).mesh_errors(1e-3, 1e-10).values()) < 0.03


@pytest.mark.slow
def test_an_exchange_that_the_facets_of_a_pipe_make_up_warns():
    mesh = with_inclusions(4, 3, lambda centres: abs(centres[:, 1:]).max(axis=1) > 1, -2, 2)
    across = mesh.points[:, 1:] * abs(mesh.points[:, 1:]).max(axis=1, keepdims=True)
    across /= np.linalg.norm(mesh.points[:, 1:], axis=1, keepdims=True).clip(1e-9)
    turned = (across @ [1, 1j] * np.exp(0.2j * (mesh.points[:, 0] % 2))).view(float).reshape(-1, 2)
    mesh = replace(mesh, points=np.column_stack([mesh.points[:, 0], turned]))
    with pytest.warns(UserWarning, match="cancels between neighbouring facets.*net fluxes"):
        DarcyStokes(mesh, parallel=["inlet", "outlet"]).solve(1, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("origin", "precision"), [(6712345.7, np.float64), (0, np.float32)])
def test_the_rounded_coordinates_of_a_sloping_bed_do_not_warn(dim, origin, precision):
    mesh, turn = jittered_bed(4, dim), np.eye(dim)
    turn[:: dim - 1, :: dim - 1] = [[0.96, 0.28], [-0.28, 0.96]]
    banks = {"banks": lambda x: x[1] % 1 == 0} if dim == 3 else {}
    mesh = as_mesh(mesh, boundaries=banks)
    mesh = replace(mesh, points=(mesh.points @ turn + origin).astype(precision).astype(float))
    ends = {"pressure": {"left": 1, "right": 0}, "parallel": ["left", "right"], "symmetry": list(banks)}
    run = DarcyStokes(mesh, **ends).solve(1, 1e-6)
    assert abs(run.interface.flux).max() < 1e-4 * 1e-6  # the seepage is K / mu


def test_an_exchange_that_a_well_fixes_does_not_warn_at_a_corner():
    problem = DarcyStokes(cells=8, pressure={"inlet": 0}, wells=[((0.02, 0.45), -1e-6)])
    assert problem.solve(1e-3, 1e-11).exchange_flux == pytest.approx(1e-6, rel=1e-4, abs=0)


def rippled():
    """Water, 5 cm deep, over three ripples that are 1 cm high."""
    mesh = split_box(36, 2)
    x, y = mesh.points.T
    bed = 0.005 * (1 - np.cos(10 * np.pi * (x - 0.1))) * (abs(x - 0.4) < 0.3)
    return replace(mesh, points=np.column_stack([x / 2, y / 10 + bed * (1 - abs(2 * y - 1))]))


def test_inertia_warns_over_ripples_once_it_matters():
    problem = DarcyStokes(rippled(), density=1000, symmetry="lid", **STREAM)
    assert problem.solve(0.1, 1e-10).reynolds == pytest.approx(0.5, rel=0.03, abs=0)
    with pytest.warns(
        UserWarning, match=r"mu=0.001 .*inertia would matter.*Reynolds number of (49|50)"
    ) as heard:
        list(problem.sweep([1e-3, 1e-4], 1e-10))
    assert len(heard) == 1


@pytest.mark.slow
def test_the_warning_comes_where_navier_stokes_parts_from_the_model():
    mesh = rippled()
    creeping, slow, fast = (exchange_with_inertia(mesh, reynolds) for reynolds in (0, 5, 10))
    problem = DarcyStokes(mesh, density=1000, symmetry="lid", **STREAM)
    assert problem.solve(1e-2, 1e-12).exchange_flux == pytest.approx(1e-15 * creeping, rel=0.1, abs=0)
    with pytest.warns(UserWarning, match="inertia would matter"):
        problem.solve(5e-3, 1e-12)
    assert 1.08 < slow / creeping < 7 / 6 < fast / creeping < 1.35


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "reynolds"), [(2, 500), (3, 1000 / 3)])
def test_a_straight_channel_has_a_reynolds_number_and_no_inertia(dim, reynolds):
    mesh = replace(jittered_bed(6, dim), boundaries=split_box(6, dim).boundaries)
    run = DarcyStokes(mesh, density=1000, **STREAM).solve(1e-3, 1e-10)
    assert run.summary()["reynolds"] == run.reynolds == pytest.approx(reynolds, rel=1e-3, abs=0)


def test_fast_seepage_through_gravel_warns():
    problem = DarcyStokes(
        cells=4, density=1000, inflow={"lid": 1e-2}, pressure={"aquifer": 0}, symmetry=["inlet", "outlet"]
    )
    assert problem.solve(1e-3, 1e-12).reynolds > 1000
    with pytest.warns(UserWarning, match="in the pores it is 5.5 times"):
        problem.solve(1e-3, 1e-6)


@settings(max_examples=10)
@given(st.sampled_from([2, 3]), st.integers(0, 1000))
def test_subdivision_conforms_and_keeps_the_tags(dim, seed):
    points = np.random.default_rng(seed).random((12, dim))
    cells = Delaunay(points).simplices
    coarse = TaggedMesh(
        points, cells, (Group("a", 1, np.array([1, 3])),), (Group("b", 2, outer_facets(cells)),)
    )
    fine = subdivided(coarse)
    volumes = np.repeat(cell_volumes(points, cells), 2**dim) / 2**dim
    np.testing.assert_allclose(cell_volumes(fine.points, fine.cells), volumes)
    assert set(map(frozenset, fine.boundary("b").members)) == set(map(frozenset, outer_facets(fine.cells)))
    assert measures(fine.points[fine.cells[fine.region("a").members]]).sum() == pytest.approx(
        measures(points[cells[[1, 3]]]).sum(), rel=1e-6, abs=0
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["function", "array", "by tag"])
def test_a_refined_problem_is_the_one_on_the_finer_mesh(kind):
    def layers(x):
        return np.where(x[1] < 0.25, 1.0, 3.0)

    def problem(cells):
        mesh = jittered_bed(cells, 2, jitter=0, rib=lambda x: (x[0] > 0.75) & (x[1] > 0.75))
        in_cells = layers(mesh.points[mesh.cells].mean(axis=1).T)
        permeability = {"function": layers, "array": in_cells, "by tag": {"darcy": layers}}[kind]
        data = {"wells": [((0.3, 0.11), -1e-7)], "solid": "rib", "alpha": {"darcy": 2}, "density": 1}
        return DarcyStokes(
            mesh, pressure={"top": lambda x: x[0], "bottom": -3}, permeability=permeability, **data
        )

    ours, right = (each.solve(1, 1e-6) for each in (problem(4).refined(), problem(8)))
    assert ours.boundary_fluxes == pytest.approx(right.boundary_fluxes, rel=1e-6, abs=0)
    assert ours.reynolds == pytest.approx(right.reynolds, rel=1e-6, abs=0)
    np.testing.assert_allclose(ours.force("rib"), right.force("rib"), rtol=1e-6)


def test_mesh_errors_compare_each_flux_of_the_summary():
    coarse, fine = (DarcyStokes(cells=cells, **STREAM).solve(1, 1e-6).summary() for cells in (4, 8))
    errors = DarcyStokes(cells=4, **STREAM).mesh_errors(1, 1e-6)
    assert list(errors) == [name for name in coarse if "flux" in name]
    assert errors["exchange_flux"] == pytest.approx(
        1 - coarse["exchange_flux"] / fine["exchange_flux"], rel=1e-4, abs=0
    )
    assert errors["interface_flux"] == 0


def test_a_copy_cannot_be_refined():
    with pytest.raises(ValueError, match="refine the original"):
        deepcopy(DarcyStokes(cells=2)).refined()
