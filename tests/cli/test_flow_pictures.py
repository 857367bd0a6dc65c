import numpy as np
import pytest
import skfem
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ratprec.problems import DarcyStokes
from ratprec.problems.commands import pictures
from ratprec.problems.commands.flow_pictures import FlowPicture
from ratprec.problems.commands.flow_section import FlowSection
from ratprec.problems.commands.sweep_report import Sweep


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_the_section_holds_the_interface_and_darcys_law_without_gravity(dim):
    gravity = [0.0] * (dim - 1) + [-9810.0]
    pressure = {"lid": lambda x: 1 - 9810 * x[-1], "aquifer": lambda x: -9810 * x[-1]}
    problem = DarcyStokes(cells=4, dim=dim, pressure=pressure, stokes_force=gravity, darcy_force=gravity)
    flow = FlowSection.of(problem.solve(1, 1e-9), gravity)
    np.testing.assert_allclose(flow.interface[..., 1], 0.5)
    assert flow.thickness(flow.is_porous, np.ones(2)) == pytest.approx(1, rel=1e-6, abs=0)
    pixels = flow.pixels()
    height = (np.indices(pixels.speed.shape)[0] + 0.5) / len(pixels.speed)
    assert np.array_equal(pixels.is_porous, height < 0.5)
    np.testing.assert_allclose(pixels.speed[height < 0.5], 2e-9, rtol=1e-4)
    np.testing.assert_allclose(pixels.pressure, np.minimum(1, 2 * height), atol=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_fluid_is_drawn_from_all_nodes_of_its_quadratic_velocity(dim):
    def across(x):
        return [0 * x[0]] * (dim - 1) + [-(x[0] ** 2)]

    problem = DarcyStokes(cells=2, dim=dim, velocity={"lid": across}, pressure={"aquifer": 0})
    flow = FlowSection.of(problem.solve(1, 1e-2))
    on_lid = (flow.corners[..., 1] == 1) & (abs(flow.corners[..., 0] - 0.25) < 1e-3)
    assert on_lid.any()
    np.testing.assert_allclose(flow.velocity[on_lid][:, -1], -(0.25**2), atol=1e-3)


@pytest.mark.slow
def test_a_fracture_stays_visible_and_every_colour_is_on_its_bar():
    y = [-0.5, -0.1, -1e-3, 1e-3, 0.1, 0.5]  # one cell spans it, so no vertex moves
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 9), y).with_subdomains(
        {"stokes": lambda x: abs(x[1]) < 1e-3, "darcy": lambda x: abs(x[1]) > 1e-3}
    )
    ends = {"inlet": lambda x: x[0] < 1e-9, "outlet": lambda x: x[0] > 1 - 1e-9}
    problem = DarcyStokes(mesh, boundaries=ends, parallel=list(ends))
    picture = FlowPicture(FlowSection.of(problem.solve(1e-3, 1e-14)), "a fracture")
    overview, close_up, _ = panels = Figure().subplots(picture.panels)
    picture.draw(panels)
    (bold,) = (artist for artist in overview.collections if isinstance(artist, PolyCollection))
    np.testing.assert_allclose(bold.get_array(), 1e-6 / 2e-3, rtol=1e-2)  # the peak of Poiseuille's flow
    assert bold.zorder > max(artist.zorder for artist in overview.collections if artist is not bold)
    assert 2e-3 < np.ptp(close_up.get_ylim()) < 2e-2
    assert overview.images[0].norm.vmin == pytest.approx(1e-11, rel=1e-2, abs=0)
    for axes in panels:
        (image,) = axes.images
        assert image.norm.vmin <= image.get_array().min() <= image.get_array().max() <= image.norm.vmax


def test_fluxes_are_drawn_by_direction_without_zeros_or_failures():
    points = [(1.0, -2.0, True), (2.0, 3.0, True), (3.0, 9.0, False)]
    runs = [{"K": K, "flux_a": flux, "flux_wall": 0.0, "converged": good} for K, flux, good in points]
    pictures.draw_fluxes(axes := Figure().subplots(), "K", runs, ["flux_a", "flux_wall"])
    np.testing.assert_equal(
        {line.get_label(): line.get_ydata() for line in axes.lines},
        {"out through a": [np.nan, 3, np.nan], "in through a": [2, np.nan, np.nan]},
    )


@pytest.mark.slow
def test_a_single_point_gets_no_iteration_map(tmp_path):
    problem = DarcyStokes(cells=4)
    solution = problem.solve(1, 1e-4)
    pictures.plot_sweep(tmp_path / "flow.svg", Sweep([1.0], [1e-4], [solution.summary()]), solution)
    text = (tmp_path / "flow.svg").read_text(encoding="utf-8")
    assert "speed" in text
    assert "iterations" not in text
