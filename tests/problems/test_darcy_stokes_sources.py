"""Wells, data by tag, and solid regions."""

from dataclasses import replace

import numpy as np
import pytest
from flows import jittered_bed, with_sections
from hypothesis import given, settings
from hypothesis import strategies as st

from ratprec.problems import DarcyStokes

pytestmark = pytest.mark.filterwarnings("error")
OPEN = {"pressure": {"top": 0}}


def with_screen(dim=2):
    return jittered_bed(
        8 if dim == 2 else 4, dim, jitter=0, screen=lambda x: x[-1] < 0.25, deep=lambda x: x[-1] < 0.4
    )


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(0, 16), st.integers(0, 7)), min_size=1, max_size=3))
def test_a_well_pumps_its_rate_from_a_cell_a_facet_or_a_vertex(places):
    wells = [(np.divide(place, 16), -1e-4) for place in places]
    run = DarcyStokes(cells=4, wells=wells, pressure={"lid": 0}).solve(1e-3, 1e-11)
    assert [run.total_source, run.boundary_fluxes["lid"]] == pytest.approx(
        [-1e-4 * len(wells)] * 2, rel=1e-9, abs=0
    )


@pytest.mark.slow
def test_the_drawdown_of_a_well_is_that_of_its_images():
    """Under a river, between two walls and above a floor; by a cosine series along the river."""
    run = DarcyStokes(cells=32, wells=[((0.5, 0.25), -1.0)], pressure={"lid": 0}).solve(1, 1e-9)
    x, y, k = 0.3, 0.4, np.pi * np.arange(1, 60)
    modes = 2 * np.cos(k * x) * np.cos(k / 2) * np.cosh(k / 4) * np.sinh(k * (0.5 - y)) / (k * np.cosh(k / 2))
    assert 1e-9 * run.at([x, y]).pressure[0] == pytest.approx(-(0.5 - y) - modes.sum(), rel=5e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_sources_by_tag(dim):
    run = DarcyStokes(with_screen(dim), darcy_source={"screen": -2}, stokes_source={1: 3}, **OPEN).solve(
        1, 1e-6
    )
    assert (run.total_source, run.interface_flux, run.boundary_fluxes["top"]) == pytest.approx(
        (1, 0.5, 1), rel=1e-6, abs=0
    )


def test_a_probe_sees_the_flux_grow_within_a_cell():
    """The flux (x, y) is in the elements' space, and leaves the bed as a uniform flow."""
    sides = {"velocity": dict.fromkeys(["bedrock", "aquifer"], np.copy), "symmetry": ["inlet", "outlet"]}
    problem = DarcyStokes(cells=4, darcy_source=2, darcy_force=np.copy, pressure={"lid": 0}, **sides)
    points = np.random.default_rng(0).random((20, 2)) * [1, 0.49]
    np.testing.assert_allclose(problem.solve(1, 1).at(points).velocity, points, atol=1e-7)


@pytest.mark.slow
def test_forces_by_tag_each_give_their_own_slope():
    run = DarcyStokes(
        with_screen(), darcy_force={"screen": (0, -4)}, stokes_force={"stokes": (0, -1)}, **OPEN
    ).solve(1, 1e-2)
    heights = np.linspace(0, 1, 13)
    found = run.at(np.column_stack([np.full(13, 0.3), heights])).pressure
    np.testing.assert_allclose(found, np.interp(heights, [0, 0.25, 0.5, 1], [1.5, 0.5, 0.5, 0]), atol=1e-6)


def disc(radius, rate=-1.0):
    return lambda x: np.where(np.hypot(x[0] - 0.5, x[1] - 0.25) < radius, rate / (np.pi * radius**2), 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (disc(0.01), "darcy_source is zero at every point.*wells"),
        (disc(0.04), "does not resolve darcy_source: it takes .* on a closer look.*wells"),
        (lambda x: 1 + disc(0.02, 1)(x), "does not resolve darcy_source: it adds 0.5 "),
    ],
)
def test_a_narrow_source_warns(source, cause):
    with pytest.warns(UserWarning, match=cause) as heard:
        DarcyStokes(cells=8, darcy_source=source, pressure={"lid": 0})
    assert len(heard) == 1


@pytest.mark.slow
def test_resolved_sources_are_quiet():
    assert DarcyStokes(cells=32, darcy_source=disc(0.2), pressure={"lid": 0}).solve(
        1, 1e-6
    ).total_source == pytest.approx(-1, rel=0.02, abs=0)
    DarcyStokes(cells=4, stokes_source=lambda x: np.sin(6 * x[0]), darcy_source=0, pressure={"lid": 0})


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize("alphas", [(0.5, 4.0), (2.0, 0.0)])
def test_each_soil_has_its_own_slip(alphas, solver):
    """Between two beds, u = a + b y - y²/2 has u′ = α u / √K below and -α u / √K above."""
    mesh = jittered_bed(
        8,
        2,
        jitter=0,
        below=lambda x: x[1] < 0.25,
        above=lambda x: x[1] > 0.75,
        gap=lambda x: abs(x[1] - 0.5) < 0.25,
    )
    soils = dict(zip(["below", "above"], alphas, strict=True))
    drive = {"pressure": {"left": 1, "right": 0}, "parallel": ["left", "right"], "solver": solver}
    run = DarcyStokes(mesh, stokes="gap", darcy=list(soils), alpha=soils, **drive).solve(1, 1e-2)
    low, high = 10 * np.array(alphas)
    a, b = np.linalg.solve([[low, -1], [high, 1 + high / 2]], [0, 0.5 + high / 8])
    y = np.linspace(0, 0.5, 6)
    found = run.at(np.column_stack([np.full(6, 0.4), 0.25 + y])).velocity[:, 0]
    np.testing.assert_allclose(found, a + b * y - y**2 / 2, rtol=1e-6)


@pytest.mark.slow
def test_a_tagged_part_of_the_interface_has_its_own_slip():
    soils = {"near": lambda x: x[0] < 0.5, "far": lambda x: x[0] > 0.5}
    reaches = {
        f"{name} reach": lambda x, is_in=is_in: is_in(x) & (x[1] == 0.5) for name, is_in in soils.items()
    }
    mesh = with_sections(jittered_bed(4, 2, jitter=0, **soils), reaches)
    by_region, by_facets, even = (
        DarcyStokes(mesh, alpha=alpha, **OPEN).system(1, 1e-2)[0]
        for alpha in ({"near": 1, "far": 3}, {"near reach": 1, "far reach": 3}, 3)
    )
    assert abs(by_region - by_facets).max() == 0 < abs(by_region - even).max()


@pytest.mark.slow
def test_a_solid_that_nothing_wets_has_no_force_and_may_be_refined():
    mesh = jittered_bed(
        4, 2, jitter=0, floor=lambda x: x[1] < 0.25, core=lambda x: (x < 0.25).all(axis=0) & (x[1] < x[0])
    )
    run = DarcyStokes(mesh, solid=["floor", "core"], pressure={"top": 2}).refined().solve(1, 1)
    np.testing.assert_allclose(run.force("floor"), [0, -2], atol=1e-14)
    with pytest.raises(ValueError, match="core touches neither"):
        run.force("core")


def test_a_solid_is_as_if_cut_out_by_hand():
    whole = jittered_bed(8, 2, rib=lambda x: (abs(x[0] - 0.5) < 0.125) & (abs(x[1] - 0.5) < 0.25))
    kept = np.setdiff1d(np.arange(len(whole.cells)), whole.region("rib").members)
    regions = [replace(g, members=np.flatnonzero(np.isin(kept, g.members))) for g in whole.regions[:2]]
    values = np.exp(np.random.default_rng(0).standard_normal(len(whole.cells)))
    drive = {"pressure": {"left": 1, "right": 0}, "parallel": ["left", "right"]}
    cut = DarcyStokes(
        replace(whole, cells=whole.cells[kept], regions=tuple(regions)), permeability=values[kept], **drive
    )
    solid = DarcyStokes(whole, solid="rib", permeability=values, **drive)
    assert abs(cut.system(1, 1e-3)[0] - solid.system(1, 1e-3)[0]).max() == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"wells": [((0.5, 0.75), 1)]}, r"well at \(0.5, 0.75\) is not in the porous region"),
        ({"wells": [((0.5, 0.2, 0), 1)]}, "2 coordinates"),
        ({"wells": [((0.5, 0.2), np.inf)]}, "rate of a well"),
        ({"wells": ((0.5, 0.2), 1)}, "points with their rates"),
        ({"darcy_source": {"stokes": 1}}, "no cell in the darcy region"),
        ({"darcy_force": {"screen": (0, 1), "deep": (0, 1)}}, "same cells"),
        ({"darcy_source": {"screem": 1}}, "no region 'screem'"),
        ({"alpha": {"screen": 1}}, "no value for the interface near"),
        ({"alpha": {"darcy": 1, "stokes": 2}}, "another value"),
        ({"alpha": {"top": 1}}, "no facet on the interface"),
        ({"alpha": {"darcy": -1}}, "alpha of darcy"),
        ({"solid": "darcy"}, "nothing can flow"),
        ({"density": 0}, "density"),
    ],
)
def test_errors(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        DarcyStokes(with_screen(), **OPEN, **arguments)
