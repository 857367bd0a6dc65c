import csv
import json
import shlex

import meshio
import numpy as np
import pytest
from truth import ROOT

from ratprec.cli.main import main
from ratprec.files import output
from ratprec.problems import DarcyStokes
from ratprec.problems.commands.sweep_report import Sweep, print_sweep

# Flow down through the unit square, whose lower half is porous.
ACROSS = "--cells 4 --mu 1 --boundary 'top=y>=1' --boundary 'floor=y<=0' --pressure top=1 --pressure floor=0"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").mkdir()

    def call(line, status=0):
        assert main(["darcy-stokes", *shlex.split(line)]) == status
        call.out, call.err = capsys.readouterr()
        return json.loads(call.out)["runs"] if "--json" in line else call.out

    return call


def read_csv(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of an old Matplotlib, which users do not see
def test_the_demo_seeps_as_two_layers_in_series_and_fits_a_screen(run):
    recipe = (ROOT / "Makefile").read_text().split("ratprec darcy-stokes")[1].split("\n\n")[0]
    lines = run(recipe.replace("\\\n", " ")).splitlines()
    assert len(lines) + recipe.count("\n") < 24
    assert max(map(len, lines)) <= 80
    assert run.err == ""
    for row in read_csv("results/riverbed.csv"):
        resistance = 1e-3 * (0.02 + 0.015 / 1e-4) / float(row["K"])
        assert float(row["flux_aquifer"]) / (0.1 * 9.81 / resistance) == pytest.approx(1, rel=2e-3, abs=0)
        assert float(row["flux_inlet"]) == pytest.approx(-5e-6, rel=1e-9, abs=0)
        assert row["flux_top"] == "0.0"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2e-9", 2e-9),
        ("darcy=2e-9", 2e-9),
        ("'where(y<=0.25, 3e-9, 1e-9)'", 1.5e-9),
        ("'darcy=1e-9*(1 + 2*(y<=0.25))'", 1.5e-9),
        ("7e-9,2e-9", 2e-9),
        ("'1e-9*(1+x), 2e-9'", 2e-9),
        ("'1e-9*(1+x),0;0,2e-9'", 2e-9),
        ("'darcy=[[5e-9, 0], [0, 2e-9]]'", 2e-9),
    ],
)
def test_each_way_to_give_a_permeability_gives_darcys_law(run, text, expected):
    (point,) = run(f"{ACROSS} --permeability {text} --json")
    assert point["K"] == 1
    assert point["flux_floor"] / (expected / 0.5) == pytest.approx(1, rel=1e-5, abs=0)


def test_a_cell_array_and_a_file_of_facets(run):
    points = np.array([[x, y] for x in (0, 1, 2.0) for y in (0, 1.0)])
    cells = [("triangle", [[0, 2, 3], [0, 3, 1], [2, 4, 5], [2, 5, 3]])]
    arrays = {"region": [np.array([1, 1, 2, 2])], "k sand": [np.full(4, 3e-9)]}
    meshio.write("cells.xdmf", meshio.Mesh(points, cells, cell_data=arrays))
    ends = meshio.Mesh(points, [("line", [[0, 1], [4, 5]])], cell_data={"ends": [np.array([7, 8])]})
    meshio.write("facets.xdmf", ends)
    (point,) = run(
        "--mesh cells.xdmf --facets facets.xdmf --stokes 1 --darcy 2 --permeability 'k sand' "
        "--pressure 7=1 --pressure 8=0 --mu 1 --K 2 --json"
    )
    assert point["flux_8"] / 6e-9 == pytest.approx(1, rel=1e-5, abs=0)


def test_every_datum_may_be_an_expression(run):
    (point,) = run(
        "--cells 4 --mu 1 --K 1e-2 --velocity 'inlet=y*(1-y),0' --traction 'lid=x,-x' "
        "--flux 'aquifer=2*x' --force 'y,x^2' --stokes-source x --darcy-source '6*y' --json"
    )
    problem = DarcyStokes(
        cells=4,
        velocity={"inlet": lambda x: [x[1] * (1 - x[1]), 0 * x[0]]},
        traction={"lid": lambda x: [x[0], -x[0]]},
        flux={"aquifer": lambda x: 2 * x[0]},
        stokes_force=lambda x: [x[1], x[0] ** 2],
        darcy_force=lambda x: [x[1], x[0] ** 2],
        stokes_source=lambda x: x[0],
        darcy_source=lambda x: 6 * x[1],
    )
    assert point["exchange_flux"] == pytest.approx(problem.solve(1, 1e-2).exchange_flux, rel=1e-5, abs=0)
    assert [point["flux_inlet"], point["flux_aquifer"]] == pytest.approx([-1 / 12, 1], rel=1e-6, abs=0)
    assert point["interface_flux"] == pytest.approx(1 - 0.75, rel=1e-5, abs=0)


@pytest.mark.slow
def test_still_water_prints_zeros(run):
    table = run("--cells 4 --mu 1e-3 --K 1e-9 --force 0,-9810 --pressure 'inlet=-9810*y' --plot still.png")
    (row,) = (line.split() for line in table.splitlines() if line.startswith("1e-09"))
    assert set(row[1:-1]) == {"0"}


def test_readings_are_further_columns(run):
    """Poiseuille's flow under a unit gradient, over a bed that is all but closed."""
    line = (
        "--cells 4 --mu 1 --K 1e-16 --parallel inlet --parallel outlet --density 2 --probe 0.3,0.75 "
        "--probe bed=0.5,0.25 --force-on interface --mean-pressure lid --flux-through 12 -o table.csv"
    )
    assert "Readings" in run(line)
    (row,) = read_csv("table.csv")
    added = {name: float(value) for name, value in list(row.items())[list(row).index("predicted") + 1 :]}
    exact = {"reynolds": 1 / 48, "probe_1_p": 0.7, "probe_1_ux": 1 / 32, "probe_1_uy": 0}
    exact |= {"probe_bed_p": added["probe_bed_p"], "probe_bed_ux": 0, "probe_bed_uy": 0}
    exact |= {"force_interface_x": 0.25, "force_interface_y": -0.5, "pressure_lid": 0.5, "through_12": 1 / 96}
    assert list(added) == list(exact)
    assert added == pytest.approx(exact, abs=1e-6)
    assert added["probe_bed_p"] == pytest.approx(0.25, abs=0.02)
    assert "largest Reynolds number 0.0208" in run.out


@pytest.mark.parametrize(("speed", "is_turbulent"), [(1e-3, False), (1e-2, True)])
def test_the_report_says_when_a_straight_channel_may_be_turbulent(run, speed, is_turbulent):
    stream = f"--inflow inlet={speed} --pressure outlet=0 --parallel outlet --density 1000"
    assert ("may be turbulent" in run(f"--cells 4 --mu 1e-3 --K 1e-12 {stream}")) == is_turbulent


def test_the_report_says_where_inertia_would_begin(run):
    report = run("--cells 4 --mu 1e-3,1 --K 1e-10 --inflow inlet=1e-4 --pressure outlet=0 --parallel outlet")
    assert "Reynolds number reaches 1 at a density of 20;" in report
    assert "(the solver's, not the mesh's)" in report


@pytest.mark.slow
def test_wells_solids_and_data_by_tag(run):
    line = (
        "--mesh sample:layered-bed --stokes water --darcy sand --solid silt --mu 1e-3 --K 1e-10 "
        "--alpha sand=2 --pressure top=0 --force water=0,-9810 --force sand=0,-9810 --well 0.05,-0.02=-1e-9 "
        "--darcy-source 'sand=1e-7*(y<1)' --force-on silt"
    )
    (point,) = run(line + " --json")
    assert json.loads(run.out)["total_source"] == pytest.approx(-8e-10, rel=1e-3, abs=0)
    assert point["flux_top"] == pytest.approx(-8e-10, rel=1e-3, abs=0)
    assert point["force_silt_y"] == pytest.approx(-9810 * 0.025 * 0.1, rel=1e-3, abs=0)
    assert "sources and wells add -8e-10" in run(line)


@pytest.mark.slow
def test_refine_and_check_mesh(run):
    point = "--mu 1 --K 1e-6 --velocity inlet=1,0 --pressure outlet=0 --parallel outlet"
    (coarse,) = run(f"--cells 4 {point} --check-mesh --json")
    assert run.err.count("warning") == run.err.count("exchange flux depends on the mesh") == 1
    (fine,), (refined,) = (run(f"{mesh} {point} --json") for mesh in ("--cells 8", "--cells 2 --refine 2"))
    assert refined["exchange_flux"] == pytest.approx(fine["exchange_flux"], rel=1e-6, abs=0)
    change = 1 - coarse["exchange_flux"] / fine["exchange_flux"]
    assert coarse["mesh_error_exchange_flux"] == pytest.approx(change, rel=1e-5, abs=0)
    assert f"{change:.2%}" in run(f"--cells 4 {point} --check-mesh")


def test_only_the_refined_mesh_judges_a_source(run):
    line = "--cells 2 --mu 1 --K 1e-6 --pressure lid=0 --darcy-source '(abs(x-0.25)<0.125)*(y<0.125)'"
    run(line)
    assert "darcy_source" in run.err
    run(line + " --refine 2")
    assert run.err == ""


def test_quadratic_files(run):
    run("--cells 2 --mu 1 --K 1e-16 --parallel inlet --parallel outlet --quadratic -o flow.vtu")
    assert meshio.read("flow.vtu").point_data["velocity"].max() == pytest.approx(1 / 32, rel=1e-6, abs=0)


def test_accuracy(run):
    assert run("--cells 4 --mu 1 --K 1e-6 --accuracy 1e-9 --json")[0]["error"] <= 1e-9
    assert run("--cells 4 --mu 1 --K 1e-6 --accuracy none --json")[0]["error"] is None
    assert "error not estimated" in run("--cells 4 --accuracy None")


def test_the_report_marks_the_predicted_points(run):
    lines = run("--cells 4 --mu 1 --K 1e-6:1e-5:60 -o sweep.csv -o ./sweep.csv").splitlines()
    rows = read_csv("sweep.csv")
    predicted = [row["predicted"] == "True" for row in rows]
    assert any(predicted)
    first = next(k for k, line in enumerate(lines) if line.endswith("steps")) + 2
    assert [line.endswith("*") for line in lines[first : first + 60]] == predicted
    assert f"checked: {sum(predicted)} of 60" in lines[-4]
    assert f"worst error {max(float(row['error']) for row in rows):.1e}" in lines[-3]


def test_failures_say_what_to_try_and_stop_nothing(run):
    table = run("--cells 4 --mu 1 --K 1e-12:1 --maxiter 2 -o sweep.csv --plot failed.png", status=1)
    assert [row["converged"] for row in read_csv("sweep.csv")] == ["False"] * 13
    assert "failed: 13 of 13" in table
    assert "raise --maxiter or" in run.err
    assert "3 more failed" in run.err
    assert "shows no flow" in run.err


def test_an_interrupt_loses_no_row_and_no_row_is_written_twice(run, monkeypatch):
    sweep, write_table, written = DarcyStokes.sweep, output.write_table, []

    def interrupted(*arguments, **limits):
        for solution in sweep(*arguments, **limits):
            if solution.K == 1:
                raise KeyboardInterrupt
            yield solution

    monkeypatch.setattr(DarcyStokes, "sweep", interrupted)
    monkeypatch.setattr(
        output, "write_table", lambda path, rows: (written.extend(rows), write_table(path, rows))
    )
    run("--cells 4 -o table.csv", status=130)
    assert [float(row["K"]) for row in read_csv("table.csv")] == [1e-8] * 3 + [1e-4] * 3
    assert len(written) == 1


@pytest.mark.parametrize("mus", [[1e-3], [1e-6, 1e-3, 1.0], list(np.geomspace(1e-7, 1, 13))])
def test_tables_fit_80_columns(mus, capsys):
    Ks = np.geomspace(1e-14, 1e-9, 13).tolist()
    fluxes = ["interface_flux", "exchange_flux", *(f"flux_boundary_{k}" for k in range(6))]
    point = {"iterations": 123, "converged": True, "predicted": False, "error": 0.0, "mass_balance": 0.0}
    runs = [{"mu": mu, "K": K, **point, **dict.fromkeys(fluxes, -1.234e-12)} for K in Ks for mu in mus]
    print_sweep(Sweep(mus, Ks, runs))
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    assert (text.count("-1.234e-12"), text.split().count("123")) == (8 * len(runs), len(runs))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--accuracy high", "neither a number nor none"),
        ("--accuracy 0", "accuracy"),
        ("--permeability 1 --permeability darcy=2", "once for all"),
        ("--permeability darcy=1 --permeability darcy=2", "twice"),
        ("--permeability '1,2,3;4'", "a diagonal as in"),
        ("--permeability x,x,x", "2 for a diagonal"),
        ("--permeability 2x", "write a product"),
        ("--permeability porosity", "porosity"),
        ("--permeability darcy=x-0.7", "not positive"),
        ("--pressure inlet=z", "the mesh is 2D"),
        ("--pressure 'inlet=open(1)'", "not a function"),
        ("--inflow inlet=1 --parallel inlet", "a pressure too"),
        ("--probe 2,0.5", "(2, 0.5) lies outside"),
        ("--probe 0.5", "must be a point"),
        ("--probe a=0,0 --probe a=1,1", "same name"),
        ("--force-on lids", "no boundary 'lids'"),
        ("--well 0.5,0.2", "a point and its rate"),
        ("--well 0.5,0.7=1", "not in the porous region"),
        ("--alpha 1 --alpha darcy=2", "once for all"),
        ("--alpha much", "not a number"),
        ("--darcy-source stokes=1", "no cell in the darcy region"),
        ("--density 0", "density"),
        ("--refine 40", "too large"),
        ("--mesh sample:river", "'riverbed'"),
        ("--mesh sample:layered-bed --stokes water --darcy sand", "--darcy may be repeated"),
    ],
)
def test_bad_input_gets_one_line(run, line, cause):
    assert run(line if "--mesh" in line else f"--cells 4 {line}", status=2) == ""
    assert cause in run.err
    assert run.err.count("\n") == 1
