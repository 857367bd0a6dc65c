from xml.etree import ElementTree

import meshio
import numpy as np
import pytest

from ratprec.problems.meshes.boxes import box
from ratprec.problems.meshes.vtu import Series, write_series, write_vtu

SQUARE = box(2, 2)


@pytest.mark.parametrize("dim", [2, 3])
def test_written_cells_have_positive_size_and_keep_their_data(dim, tmp_path):
    mesh, rng = box(2, dim), np.random.default_rng(0)
    tensors = rng.normal(size=(len(mesh.cells), dim, dim))
    write_vtu(
        tmp_path / "m.vtu", mesh.points, rng.permuted(mesh.cells, axis=1), {"x": mesh.points}, {"K": tensors}
    )
    read = meshio.vtu.read(tmp_path / "m.vtu")
    corners = read.points[read.cells[0].data][..., :dim]
    assert (np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0).all()
    np.testing.assert_array_equal(np.sort(read.cells[0].data), np.sort(mesh.cells))
    np.testing.assert_array_equal(read.point_data["x"], read.points)
    expected = np.zeros((len(tensors), 3, 3))
    expected[:, :dim, :dim] = tensors
    np.testing.assert_array_equal(read.cell_data["K"][0], expected.reshape(-1, 9))


def test_a_surface_is_written_as_it_is(tmp_path):
    points = np.column_stack([SQUARE.points, SQUARE.points[:, 0] ** 2])
    write_vtu(tmp_path / "m.vtu", points, SQUARE.cells, {})
    read = meshio.vtu.read(tmp_path / "m.vtu")
    np.testing.assert_array_equal(read.points[read.cells_dict["triangle"]], points[SQUARE.cells])


def test_field_names_survive(tmp_path):
    names = ["s<1", "R&D", "μ", 'a"b>', "&amp;", "a\tb", "水"]
    nodal, cellwise = dict.fromkeys(names, np.ones(9)), dict.fromkeys(names, np.ones(8))
    write_vtu(tmp_path / "m.vtu", SQUARE.points, SQUARE.cells, nodal, cellwise)
    read = meshio.vtu.read(tmp_path / "m.vtu")
    assert list(read.point_data) == list(read.cell_data) == names
    assert (tmp_path / "m.vtu").read_bytes().isascii()  # so the locale cannot matter
    with pytest.raises(ValueError, match="control character"):
        write_vtu(tmp_path / "m.vtu", SQUARE.points, SQUARE.cells, {"a\0": np.ones(9)})


def test_a_series_is_whole_after_each_frame_and_grows_in_place(tmp_path):
    path, files, inodes = tmp_path / "u.pvd", {}, set()
    path.write_text("an older series " * 100)
    series = Series(path)
    for k, t in enumerate(np.linspace(0, 1, 4)):
        files[t] = f"R&μ_{k}.vtu"
        series.add(t, files[t])
        listed = ElementTree.parse(path).iter("DataSet")
        assert {float(frame.get("timestep")): frame.get("file") for frame in listed} == files
        inodes.add(path.stat().st_ino)
    assert len(inodes) == 1
    write_series(tmp_path / "whole.pvd", files)
    assert (tmp_path / "whole.pvd").read_bytes() == path.read_bytes()
