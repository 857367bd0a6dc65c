"""Probes, forces, sections and files, against flows that are known in closed form."""

import pickle
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from flows import jittered_bed, permeable_cylinder, with_sections
from hypothesis import given, settings
from hypothesis import strategies as st

from ratprec.darcy_stokes.forms.simplex_geometry import measures
from ratprec.darcy_stokes.forms.vertex_sets import outer_facets
from ratprec.problems import DarcyStokes
from ratprec.problems.meshes.simplices import EDGES
from ratprec.problems.meshes.tagged import Group

pytestmark = pytest.mark.filterwarnings("error")
MU, K, DEPTH = 1e-3, 1e-8, 0.5
DRIVE = {"pressure": {"left": 1, "right": 0}, "parallel": ["left", "right"]}


def channel_speed(height, alpha=1.0, K=K):
    """Under a unit gradient, with Beavers–Joseph–Saffman slip on the bed and none on the lid."""
    slip = np.sqrt(K) / alpha
    return (DEPTH - height) * (height + DEPTH * slip / (DEPTH + slip)) / (2 * MU)


@pytest.fixture(scope="module")
def channel():
    sections = {"gauge": lambda x: x[0] == 0.5, "in the bed": lambda x: x[1] == 0.25}
    sections |= {"reach": lambda x: (x[1] == 0.5) & (x[0] < 0.5), "cross": lambda x: (x == 0.25).any(axis=0)}
    return DarcyStokes(with_sections(jittered_bed(8, 2, jitter=0), sections), **DRIVE).solve(MU, K)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 1000), st.integers(-14, -4))
def test_a_channel_on_a_bed_is_exact_on_any_mesh(seed, exponent):
    K, points = 10.0**exponent, np.random.default_rng(seed).random((50, 2))
    run = DarcyStokes(jittered_bed(6, 2, seed), **DRIVE).solve(MU, K)
    assert run.exchange_flux == 0
    found, (x, y) = run.at(points), points.T
    speeds = np.where(y > 0.5, channel_speed(y - 0.5, K=K), K / MU)
    assert (np.linalg.norm(found.velocity - np.outer(speeds, [1, 0]), axis=1) < 1e-5 * speeds).all()
    np.testing.assert_allclose(found.pressure, 1 - x, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("heights", [np.geomspace(1e-4, 0.5, 8), np.array([0.02])], ids=["layers", "gap"])
def test_so_it_is_on_flat_cells_of_uneven_length(heights):
    along = np.interp(np.arange(9), [0, 3, 4, 8], [0, 0.2, 0.5, 1])
    mesh = skfem.MeshTri.init_tensor(along, np.concatenate([[-0.5, -0.1, 0], heights]))
    mesh = mesh.with_subdomains({"stokes": lambda x: x[1] > 0, "darcy": lambda x: x[1] < 0})
    ends = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1}
    run = DarcyStokes(mesh, boundaries=ends, **DRIVE).solve(MU, K)
    np.testing.assert_allclose(run.darcy.velocity * MU / K - [1, 0], 0, atol=1e-6)


@pytest.mark.slow
def test_so_it_is_in_space_between_planes_of_symmetry():
    banks = {"banks": lambda x: x[1] % 1 == 0}
    run = DarcyStokes(jittered_bed(4, 3), boundaries=banks, symmetry="banks", **DRIVE).solve(MU, K)
    np.testing.assert_allclose(run.darcy.velocity * MU / K - [1, 0, 0], 0, atol=1e-6)
    np.testing.assert_allclose(
        run.interface.shear - [DEPTH**2 / 2 / (DEPTH + np.sqrt(K)), 0, 0], 0, atol=1e-7
    )


@pytest.mark.slow
def test_poiseuilles_shear_and_the_balance_of_forces(channel):
    on_bed = DEPTH**2 / 2 / (DEPTH + np.sqrt(K))
    bed = channel.interface
    np.testing.assert_allclose(bed.shear, [[on_bed, 0]] * 8, atol=1e-7)
    np.testing.assert_allclose(bed.normals, [[0, -1]] * 8, atol=1e-14)
    np.testing.assert_allclose(bed.pressure, 1 - bed.centres[:, 0], atol=1e-7)
    np.testing.assert_allclose(bed.areas, 1 / 8)
    assert not bed.flux.any()
    forces = {"interface": [on_bed, -0.5], "top": [DEPTH - on_bed, 0.5], "reach": [on_bed / 2, -0.375]}
    for tag, force in (forces | {"bottom": [0, -0.5]}).items():
        np.testing.assert_allclose(channel.force(tag), force, atol=1e-7)


def test_mean_pressures_and_fluxes_of_any_facets(channel):
    means = {"LEFT": 1, "right": 0, "gauge": 0.5, "interface": 0.5, "reach": 0.75, "in the bed": 0.5}
    assert {tag: channel.mean_pressure(tag) for tag in means} == pytest.approx(means, abs=1e-7)
    discharge = DEPTH / 6 * (channel_speed(0) + 4 * channel_speed(DEPTH / 2)) + DEPTH * K / MU
    for tag, sign in (("left", -1), ("gauge", 1), ("right", 1)):
        assert channel.flux_through(tag) == pytest.approx(sign * discharge, rel=1e-8, abs=0)
    assert channel.flux_through("interface") == channel.flux_through("reach") == 0


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda run: run.at([(0.5, 0.5), (1.01, 0.5)]), r"\(1.01, 0.5\) lies outside"),
        (lambda run: run.at(np.zeros((2, 5))), r"2 coordinates for each point, not the shape \(2, 5\)"),
        (lambda run: run.at([(0.5, np.nan)]), "NaN"),
        (lambda run: run.at("middle"), "real coordinates"),
        (lambda run: run.force("lid"), "no boundary 'lid'.*top.*interface"),
        (lambda run: run.force("gauge"), "inside a region"),
        (lambda run: run.flux_through("cross"), "no one direction"),
    ],
)
def test_bad_questions(channel, ask, cause):
    with pytest.raises(ValueError, match=cause):
        ask(channel)


def test_probes_agree_with_the_fields_at_their_own_points(channel):
    for field in (channel.stokes, channel.darcy):
        found = channel.at(field.points)
        np.testing.assert_allclose(found.pressure, field.pressure, atol=1e-13)
        np.testing.assert_allclose(found.velocity, field.velocity, atol=1e-13 * abs(field.velocity).max())
    assert channel.at((0.3, 0.3)).velocity.shape == (1, 2)
    assert channel.at(np.empty((0, 2))).pressure.shape == (0,)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_closed_section_has_the_rate_of_its_well(dim):
    mesh = jittered_bed(6, dim, jitter=0, block=lambda x: (abs(x - 0.25) < 1 / 12).all(axis=0))
    casing = Group("casing", None, outer_facets(mesh.cells[mesh.region("block").members]))
    mesh = replace(mesh, boundaries=(*mesh.boundaries, casing))
    well = mesh.points[mesh.cells[mesh.region("block").members[0]]].mean(axis=0)
    run = DarcyStokes(mesh, pressure={"top": 0}, wells=[(well, -2.0)]).solve(1, 1e-6)
    assert run.flux_through("casing") == pytest.approx(-2, rel=1e-6, abs=0)
    assert run.interface.flux @ run.interface.areas == pytest.approx(2, rel=1e-6, abs=0)


@pytest.mark.slow
def test_the_fluid_has_its_bubbles_on_the_interface():
    """Only with them does it give the rock what the rock takes."""
    mesh = jittered_bed(2, 3)
    run = DarcyStokes(mesh, pressure={"top": lambda x: x[0] ** 2, "bottom": -5}).solve(1, 1)
    outline = mesh.submesh(mesh.region("darcy").members)[0]
    corners = outline.p.T[outline.facets.T]
    corners = corners[(corners[..., 2] == 0.5).all(axis=1)]
    nodes, weights = skfem.quadrature.get_quadrature_tri(4)
    points = np.vstack([1 - nodes.sum(axis=0), nodes]).T @ corners
    means = -run.at(points.reshape(-1, 3)).velocity[:, 2].reshape(len(corners), -1) @ weights / weights.sum()
    assert means @ measures(corners) == pytest.approx(run.interface_flux, rel=1e-7, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("K", [1e-8, 1e-2])
def test_the_drag_on_a_permeable_cylinder(K):
    errors = []
    for around in (32, 64):
        mesh, drag, seepage = permeable_cylinder(around, K)
        run = DarcyStokes(mesh, velocity={"far": (1, 0)}).solve(1, K)
        errors.append(abs(run.force("interface") / drag - [1, 0]).max())
    assert errors[1] < min(0.01, errors[0] / 1.8)
    assert run.at([0.1, 0.2]).velocity[0, 0] == pytest.approx(seepage, rel=0.01, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_still_water_buoys_a_solid_and_probes_read_its_depth(dim):
    mesh = jittered_bed(6, dim, jitter=0, rib=lambda x: abs(x - 0.5).max(axis=0) < 1 / 6)
    weight = dict.fromkeys(["stokes_force", "darcy_force"], -9810 * np.eye(dim)[-1])
    run = DarcyStokes(mesh, solid="rib", pressure={"top": 101325}, **weight).solve(MU, K)
    np.testing.assert_allclose(run.force("rib"), -weight["darcy_force"] / 3**dim, atol=1e-8)
    points = np.random.default_rng(0).random((20, dim)) * [0.2, *[1] * (dim - 1)]
    np.testing.assert_allclose(run.at(points).pressure, 101325 + 9810 * (1 - points[:, -1]), rtol=1e-13)
    with pytest.raises(ValueError, match="outside the flow"):
        run.at([0.5] * dim)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_quadratic_file_has_the_field_at_every_node(dim, tmp_path):
    run = DarcyStokes(jittered_bed(2, dim), pressure={"top": lambda x: x[0], "bottom": -5}).solve(1, 1)
    run.save(tmp_path / "flow.vtu", quadratic=True)
    written = meshio.read(tmp_path / "flow.vtu")
    (block,), points = written.cells, written.points[:, :dim]
    assert block.type == {2: "triangle6", 3: "tetra10"}[dim]
    np.testing.assert_allclose(
        points[block.data[:, dim + 1 :]], points[block.data[:, EDGES[dim]]].mean(axis=2)
    )
    assert (np.linalg.det(points[block.data[:, 1 : dim + 1]] - points[block.data[:, :1]]) > 0).all()
    in_fluid = np.unique(block.data[written.cell_data["region"][0] == 1])
    right = run.at(points[in_fluid])
    np.testing.assert_allclose(written.point_data["velocity"][in_fluid, :dim], right.velocity, atol=1e-12)
    np.testing.assert_allclose(written.point_data["pressure"][in_fluid], right.pressure, atol=1e-12)


def test_a_gap_that_one_cell_spans(tmp_path):
    run = DarcyStokes(jittered_bed(2, 2, jitter=0), **DRIVE).solve(MU, K)
    with pytest.warns(UserWarning, match="quadratic=True"):
        run.save(tmp_path / "linear.vtu")
    run.save(tmp_path / "quadratic.vtu", quadratic=True)
    linear, quadratic = (meshio.read(tmp_path / f"{name}.vtu") for name in ("linear", "quadratic"))
    top = channel_speed(DEPTH / 2)
    assert quadratic.point_data["velocity"].max() == pytest.approx(top, rel=1e-6, abs=0)
    assert linear.cell_data["velocity"][0].max() == pytest.approx(2 / 3 * top, rel=1e-3, abs=0)


def test_a_copy_answers_alike(channel):
    channel.at([0.1, 0.9])
    copy = pickle.loads(pickle.dumps(channel))
    np.testing.assert_array_equal(copy.force("top"), channel.force("top"))
    assert "locator" not in vars(copy._values.readout.stokes)


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"])
def test_a_solution_that_an_earlier_release_pickled_still_reads(version, tmp_path):
    """The numbers are those that the release printed."""
    stored = pickle.loads(Path(__file__).with_name(f"solution-{version}.pickle").read_bytes())
    fluxes = {"inlet": -0.5, "outlet": 0.32298974, "aquifer": 0.17701026, "lid": 0, "bedrock": 0}
    assert stored.boundary_fluxes == pytest.approx(fluxes, rel=1e-7, abs=0)
    assert (stored.iterations, len(stored.vector), stored.reynolds, stored.total_source) == (
        44,
        35,
        None,
        None,
    )
    assert "reynolds" not in stored.summary()
    np.testing.assert_allclose(stored.stokes.velocity[2], [0.51076744, -0.26393466], rtol=1e-7)
    np.testing.assert_allclose(stored.darcy.velocity[1], [0.055123622, -0.066763014], rtol=1e-7)

    np.testing.assert_allclose(stored.at([0, 0.75]).velocity, [[1.5, 0]], atol=1e-8)
    np.testing.assert_allclose(stored.at(stored.darcy.points).pressure, stored.darcy.pressure)
    assert [stored.flux_through(tag) for tag in ("aquifer", "interface")] == pytest.approx(
        [0.17701026] * 2, rel=1e-6, abs=0
    )
    stored.save(tmp_path / "flow.vtu", quadratic=True)
    assert len(meshio.read(tmp_path / "flow.vtu").cells[0]) == 8
    for ask in (lambda: stored.interface, lambda: stored.force("lid"), lambda: stored.mean_pressure("lid")):
        with pytest.raises(ValueError, match="solve the problem again"):
            ask()
