import csv
import json
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import scipy.io
from truth import MESHES, by_sine_transform, elements, laplacian, noise, relative_error

from ratprec import functions as fn
from ratprec.cli.main import main
from ratprec.cli.options import parse_numbers


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", laplacian(12, 2))
    np.savetxt("v.txt", noise(144))

    def call(line, status=0):
        assert main([word.format(meshes=MESHES) for word in line.split()]) == status
        call.out, call.err = capsys.readouterr()
        return json.loads(call.out) if "--json" in line and status < 2 else call.out

    return call


def read_csv(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_apply(run):
    printed = np.loadtxt(run("apply A.mtx v.txt --function power:-0.5 --solver amg --rtol 1e-9").splitlines())
    assert relative_error(printed, by_sine_transform(fn.power(-0.5), 12, 2, noise(144))) < 1e-9
    report = run("apply A.mtx v.txt --json")
    assert set(report) == {"functions", "unknowns", "poles", "solver", "rtol", "seconds", "result"}
    assert relative_error(report["result"], printed) < 1e-6
    assert (
        run("apply A.mtx v.txt --function exp:0 --function power:-0.5 -o u.npy --json")["output"] == "u.npy"
    )
    assert relative_error(np.load("u.npy"), np.column_stack([noise(144), printed])) < 1e-6


def test_apply_with_mass_and_null_space(run):
    pencil = elements(11, 1, "neumann")
    scipy.io.savemat("both.mat", {"A": pencil.A, "M": pencil.M})
    assert "seconds" in run("apply both.mat v.txt --mass both.mat --nullspace constant -o u.csv")
    assert pencil.error(fn.power(-0.5), noise(144), np.loadtxt("u.csv")) < 1e-6


@pytest.mark.slow
def test_fit(run, tmp_path):
    report = run(
        "fit --interval 1e-4,1 --function power:-0.5 --function power:-0.25 --json -o fit.csv --plot fit.png"
    )
    assert set(report) == {"interval", "shifts", "fits"}
    assert set(report["fits"][1]) == {"function", "residues", "error", "relative"}
    assert np.sum(report["fits"][1]["residues"] / (0.0016 + np.array(report["shifts"]))) == pytest.approx(
        5, rel=1e-6, abs=0
    )
    assert len(read_csv("fit.csv")) == len(report["shifts"])
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_darcy_stokes(run, tmp_path):
    report = run(
        "darcy-stokes --mesh {meshes}/riverbed-v22-numbered.msh --stokes 1 --darcy 2 "
        "--inflow 11=2 --pressure 12=0 "
        "--mu 1e-3,1 --K 1e-4:1e-3 --json -o table.csv -o flow.vtu --plot flow.png"
    )
    assert set(report) == {"unknowns", "solver", "setup_seconds", "runs"}
    keys = ["mu", "K", "iterations", "converged", "residual", "seconds", "interface_flux", "exchange_flux"]
    keys += ["flux_11", "flux_12", "flux_13", "error", "mass_balance", "predicted"]
    assert list(report["runs"][0]) == list(read_csv("table.csv")[0]) == keys
    assert [point["flux_12"] for point in report["runs"]] == pytest.approx([1] * 4, rel=1e-6, abs=0)
    assert len(list(tmp_path.glob("flow_mu*_K*.vtu"))) == 4
    assert (tmp_path / "flow.png").exists()


@pytest.mark.slow
def test_fractional(run):
    report = run("fractional --cells 32 --s 0.5,1 --json -o u.vtu --plot u.png")
    assert set(report) == {"unknowns", "poles", "solver", "seconds", "runs"}
    assert set(report["runs"][1]) == {"s", "norm", "min", "max"}
    assert (
        meshio.read("u.vtu").point_data["u_s1"].max()
        == report["runs"][1]["max"]
        == pytest.approx(0.07367, rel=2e-3, abs=0)
    )
    assert run("fractional --dim 3 --cells 4 --neumann --plot u.svg --json")["unknowns"] == 125


@pytest.mark.slow
def test_heat(run):
    report = run("heat --cells 8 --neumann --source 2 --frames 4 --json -o u.pvd --plot u.png")
    assert set(report) == {"unknowns", "s", "accepted", "rejected", "seconds", "frames"}
    assert set(report["frames"][0]) == {"t", "norm", "min", "max"}
    series = list(ElementTree.parse("u.pvd").iter("DataSet"))
    assert len(series) == 5
    for frame in series:
        np.testing.assert_allclose(
            meshio.read(frame.get("file")).point_data["u"], 2 * float(frame.get("timestep"))
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["darcy-stokes --parallel inlet --parallel outlet", "fractional", "heat", "fit"]
)
def test_defaults_print_a_table(run, command):
    assert "───" in run(command)
    assert run.err == ""


def test_the_default_ends_are_free_of_shear_and_get_one_warning(run):
    assert "───" in run("darcy-stokes --cells 16")
    assert run.err.count("\n") == 1 and "make that end parallel" in run.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve", "no command"),
        ("apply A.mtx missing.txt", "No such file"),
        ("apply v.txt v.txt", "MatrixMarket"),
        ("apply A.mtx v.txt --function sine:1", "unknown function"),
        ("apply A.mtx v.txt -o missing/u.txt", "does not exist"),
        ("fit --interval 1,0", "interval"),
        ("darcy-stokes --mu 0", "positive"),
        ("darcy-stokes --cells 99999999999", "too large"),
        ("darcy-stokes --pressure inlet", "TAG=VALUE"),
        ("darcy-stokes --pressure inlet=1 --pressure inlet=2", "twice"),
        ("darcy-stokes --mesh {meshes}/riverbed.msh --cells 4", "leave them out"),
        ("darcy-stokes -o flow.png", ".csv or .vtu"),
        ("fractional --s 2", "s must lie"),
        ("heat --end 0", "--end"),
    ],
)
def test_bad_input_gets_one_line(run, line, cause):
    assert run(line, status=2) == ""
    assert cause in run.err
    assert run.err.count("\n") == 1


def test_ranges():
    assert parse_numbers("1e-3:1,5", logarithmic=True) == [1e-3, 1e-2, 0.1, 1, 5]
    assert parse_numbers("0:1:3") == [0, 0.5, 1]
