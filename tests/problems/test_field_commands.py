import json
import shlex

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure
from shapes import as_meshio, sphere

from ratprec.cli.main import main
from ratprec.problems import FractionalDiffusion, MaternField
from ratprec.problems.commands.field_pictures import draw_field
from ratprec.problems.commands.raster import PIXELS, rasterise

SIDES = "--boundary left=x==0 --boundary 'right = x > 1 - 1e-9'"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        assert main(shlex.split(line)) == status
        out, call.err = capsys.readouterr()
        return json.loads(out) if "--json" in line else out

    return call


def test_fractional_takes_expressions(run):
    data = (
        "--diffusion 1+x --reaction y --source '(1+x^2)*y - 2 - 4*x' --dirichlet left=1 --dirichlet right=1+x"
    )
    run(f"fractional --cells 16 --s 1 {SIDES} {data} -o u.vtu")
    saved = meshio.read("u.vtu")
    np.testing.assert_allclose(saved.point_data["u_s1"], 1 + saved.points[:, 0] ** 2, atol=2e-3)


def test_heat_takes_expressions(run):
    data = "--dirichlet left --dirichlet right=2 --initial '2*x + sin(pi*x)' --source 'pi*sin(pi*x)'"
    run(f"heat --cells 16 {SIDES} {data} --step 0.5 --frames 1 -o u.pvd")
    saved = meshio.read("u_00001.vtu")
    x = saved.points[:, 0]
    np.testing.assert_allclose(saved.point_data["u"], 2 * x + np.sin(np.pi * x), atol=4e-3)


def test_tags_from_a_second_file(run):
    square = FractionalDiffusion(cells=2)
    points = np.pad(square.points, ((0, 0), (0, 1)))
    left = np.flatnonzero(points[:, 0] == 0)
    meshio.write("cells.vtu", as_meshio(points, square.cells))
    lines = [("line", [left[:2], left[1:]])]
    meshio.write("facets.vtu", meshio.Mesh(points, lines, cell_data={"cell_tags": [[7, 7]]}))
    report = run("fractional --mesh cells.vtu --facets facets.vtu --dirichlet 7=4 --source 0 --json")
    assert (report["unknowns"], report["runs"][0]["norm"]) == (6, pytest.approx(4, rel=1e-6, abs=0))


@pytest.mark.slow
def test_the_default_source_suits_a_closed_surface(run):
    points, triangles = sphere(3)
    meshio.write("ball.obj", as_meshio(points + 5, triangles))
    report = run("fractional --mesh ball.obj --s 0.5 --json --plot u.png")
    assert report["runs"][0]["max"] == pytest.approx(2**-0.5, rel=0.01, abs=0)
    assert run.err == ""


def test_orders_that_a_plot_leaves_out_are_reported(run, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda _, path, dpi: path.touch())
    monkeypatch.setattr(
        f"{draw_field.__module__}.draw_field", lambda axes, *_: drawn.append(axes.get_title())
    )
    run("fractional --cells 4 --s 0.2:1:5 --plot u.svg")
    assert (drawn, run.err) == (["s = 0.2", "s = 0.4", "s = 0.6", "s = 0.8", "s = 1"], "")
    run("fractional --cells 4 --s 0.1:1:13 --plot u.svg")
    assert "only 12 of 13" in run.err


def test_field_writes_the_samples_of_its_seed(run):
    report = run("field --cells 32 --nu 0.5,2 --sigma 3 --samples 2 --json -o u.vtu")
    saved, field = meshio.read("u.vtu").point_data, MaternField(cells=32)
    assert list(saved) == ["u_nu0.5_0", "u_nu0.5_1", "u_nu2_0", "u_nu2_1"]
    samples = field.sample(2, 0.25, 3, size=2, rng=report["seed"])
    np.testing.assert_array_equal(saved["u_nu2_1"], samples[1])
    assert report["runs"][1]["rms"] == pytest.approx(np.sqrt(np.mean(samples**2)), rel=0.15, abs=0)
    assert run.err == ""


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("field --cells 8", "too coarse"),
        ("heat --cells 2 --step 1 --tol 1e-3", "--tol has no effect"),
        ("fractional --cells 2 --boundary left=x==0", "only define tags"),
    ],
)
def test_warnings(run, line, cause):
    run(line)
    assert cause in run.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fractional --boundary x==0", "NAME=EXPRESSION"),
        ("fractional --boundary x<=0", "NAME=EXPRESSION"),
        ("fractional --boundary left=1", "needs a condition"),
        ("fractional --dirichlet a=1 --dirichlet a=2", "twice"),
        ("fractional --dirichlet a=", "empty"),
        ("fractional --cells 2 --source z", "uses z"),
        ("heat --cells 2 --initial 1/x", "--initial has values"),
        ("heat --cells 2 --diffusion x-1", "must be positive"),
        ("field --nu 1,0", "nu must be positive"),
        ("field --cells 2 --dirichlet top", "no boundary"),
    ],
)
def test_bad_input_gets_one_line(run, line, cause):
    assert run(line, status=2) == ""
    assert cause in run.err
    assert run.err.count("\n") == 1


@pytest.mark.slow
def test_pixels_hold_the_values_of_the_nearest_triangle():
    points, triangles = sphere(3)
    corners = points[triangles]
    image, extent = rasterise(corners[..., :2], corners[..., 2], corners @ [1, 2, 3])
    centres = (np.arange(PIXELS) + 0.5) / PIXELS
    x, y = np.meshgrid(*(low + (high - low) * centres for low, high in (extent[:2], extent[2:])))
    squares = x**2 + y**2
    exact = x + 2 * y + 3 * np.sqrt(abs(1 - squares))
    np.testing.assert_allclose(image[squares < 0.7], exact[squares < 0.7], atol=0.05)
    assert np.isnan(image[squares > 1]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("spike", "arrow"), [(0, "neither"), (1e3, "max"), (-1e3, "min")])
def test_the_colour_bar_holds_every_value_or_has_an_arrow(spike, arrow):
    problem, axes = FractionalDiffusion(cells=32), Figure().subplots()
    values = problem.points[:, 0] + spike * (problem.points == 0.5).all(axis=1)
    draw_field(axes, problem.points, problem.cells, values, "u")
    assert (axes.images[0].get_clim(), axes.images[0].colorbar.extend) == ((0, 1), arrow)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sides", "label", "aspect"),
    [
        ((2000, 1000, 30), "x, in the plane z = 15", 1),
        ((30, 1000, 2000), "y, in the plane x = 500015", 1),
        ((2000, 30, 30), "x, in the plane y = 5400015", "auto"),
    ],
)
def test_a_solid_is_cut_along_its_broad_side(sides, label, aspect):
    box, axes = FractionalDiffusion(cells=2, dim=3), Figure().subplots()
    draw_field(axes, box.points * sides + [5e5, 5.4e6, 0], box.cells, box.points.sum(axis=1), "u")
    assert (axes.get_xlabel(), axes.get_aspect()) == (label, aspect)
    assert axes.images[0].get_clim() == pytest.approx((0.5, 2.5), abs=1e-3)
