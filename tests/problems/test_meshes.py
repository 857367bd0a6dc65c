import copy
import pickle

import meshio
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import MESHES

from ratprec.darcy_stokes.forms.vertex_sets import distinct_rows, locate_rows
from ratprec.problems import DarcyStokes
from ratprec.problems.meshes.boxes import split_box
from ratprec.problems.meshes.reader import as_mesh

BOX = split_box(4, 2)
FLUX = DarcyStokes(cells=4).solve(1, 0.1).interface_flux


def flux(mesh, **tags):
    tags = tags or {"stokes": 1, "darcy": 2, "pressure": {11: 1, 12: 0, 13: 0}}
    return pytest.approx(DarcyStokes(mesh, **tags).solve(1, 0.1).interface_flux, rel=1e-6, abs=0)


def as_meshio(points=BOX.points, cells=BOX.cells, kind="triangle", array="gmsh:physical", shift=0):
    lines = np.concatenate([group.members for group in BOX.boundaries])
    tags = [
        np.concatenate([np.full(len(group.members), group.number) for group in BOX.boundaries]),
        np.where(np.isin(np.arange(len(cells)), BOX.region(1).members), 1, 2),
    ]
    names = {
        g.name.upper(): np.array([g.number, dim])
        for dim, groups in ((2, BOX.regions), (1, BOX.boundaries))
        for g in groups
    }
    blocks = [("line", lines + shift), (kind, cells + shift)]
    return meshio.Mesh(
        points, blocks, cell_data={array: tags}, field_data=names if array == "gmsh:physical" else {}
    )


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_22_with_names_in_capitals(binary, tmp_path):
    meshio.write(tmp_path / "m.msh", as_meshio(), "gmsh22", binary=binary)
    assert flux(tmp_path / "m.msh", stokes="Stokes") == FLUX


@pytest.mark.slow
def test_gmsh_41_and_numbered_22_agree(capsys):
    named = DarcyStokes(MESHES / "riverbed.msh").solve(1, 0.1).interface_flux
    assert flux(MESHES / "riverbed-v22-numbered.msh") == named
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("suffix", "array"), [("vtu", "CellEntityIds"), ("xdmf", "name_to_read"), ("vtu", "marker")]
)
def test_formats_with_cell_tags(suffix, array, tmp_path):
    meshio.write(tmp_path / f"m.{suffix}", as_meshio(array=array))
    assert flux(tmp_path / f"m.{suffix}") == FLUX


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_mesh_saved_by_a_windows_editor(encoding, tmp_path):
    (tmp_path / "m.MSH").write_bytes(
        (MESHES / "riverbed.msh").read_text().replace("\n", "\r\n").encode(encoding)
    )
    np.testing.assert_array_equal(as_mesh(tmp_path / "m.MSH").cells, as_mesh(MESHES / "riverbed.msh").cells)


def test_harmless_differences():
    assert flux(as_meshio(np.vstack([[[9, 9]], BOX.points]), shift=1)) == FLUX
    assert flux(as_meshio(np.insert(BOX.points, 2, 5, axis=1))) == FLUX
    assert flux(as_meshio(cells=np.where(np.arange(32)[:, None] % 3, BOX.cells, BOX.cells[:, ::-1]))) == FLUX
    with pytest.warns(UserWarning, match="corners"):
        assert flux(as_meshio(cells=np.hstack([BOX.cells, BOX.cells]), kind="triangle6")) == FLUX


def test_a_scikit_fem_mesh():
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 5)] * 2)
    mesh = mesh.with_subdomains({"stokes": lambda x: x[1] > 0.5, "darcy": lambda x: x[1] < 0.5})
    sides = {"inlet": lambda x: (x[0] == 0) & (x[1] > 0.5), "outlet": lambda x: (x[0] == 1) & (x[1] > 0.5)}
    assert flux(mesh.with_boundaries(sides | {"aquifer": lambda x: x[1] == 0}), stokes="stokes") == FLUX


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        (meshio.Mesh(BOX.points, [("quad", [[0, 1, 5, 6]])]), "quadrilaterals cannot be split"),
        (meshio.Mesh(BOX.points, [("polygon", [[0, 1, 7, 6, 5]])]), "polygon cells"),
        (meshio.Mesh(BOX.points, [("line", [[0, 1]])]), "no triangles"),
        (meshio.Mesh(BOX.points, [("triangle", [[0, 1, 2]])]), "degenerate"),
        (meshio.Mesh(BOX.points, [("triangle", [[0, 1, 99]])]), "does not exist"),
        (as_meshio(np.column_stack([BOX.points, BOX.points[:, 0] ** 2])), "surface"),
        ("missing.msh", "No such file"),
    ],
)
def test_unusable_meshes(mesh, cause):
    with pytest.raises(ValueError, match=cause):
        as_mesh(mesh)


@pytest.mark.parametrize("name", ["riverbed.msh", "riverbed-v22-numbered.msh", "pellet-3d-binary.msh"])
@pytest.mark.parametrize("share", [0.001, 0.5, 0.9995])
def test_truncated_files(name, share, tmp_path):
    raw = (MESHES / name).read_bytes()
    (tmp_path / name).write_bytes(raw[: int(share * len(raw))])
    with pytest.raises(ValueError, match="truncated"):
        as_mesh(tmp_path / name)


def test_meshio_may_not_exit(tmp_path):
    (tmp_path / "m.vtu").write_text("no mesh")
    with pytest.raises(ValueError, match="cannot read"):
        as_mesh(tmp_path / "m.vtu")


def test_boundaries_by_position():
    mesh = as_mesh(BOX, boundaries={"left": lambda x: x[0] < 1e-9, "rim": lambda x: x[1] > -1})
    assert (mesh.points[mesh.boundary("left").members, 0] == 0).all()
    assert [len(mesh.boundary(name).members) for name in ("left", "rim", "inlet")] == [4, 16, 2]
    cube = split_box(2, 3)
    cube = as_mesh(
        meshio.Mesh(cube.points + 0.1, [("tetra", cube.cells)]), boundaries={"a": lambda x: x[2] == 0.1}
    )
    assert len(cube.boundary("a").members) == 8


@pytest.mark.parametrize(
    ("boundaries", "cause"),
    [
        ({"middle": lambda x: x[0] == 0.5}, "no outer facet"),
        ({"Inlet": lambda x: x[0] == 0}, "already has"),
        ({"a": lambda x: x[0]}, "true or false"),
        ({"a": lambda x: x < 1}, "true or false"),
        ({"a": 1.0}, "true or false"),
    ],
)
def test_bad_boundaries_by_position(boundaries, cause):
    with pytest.raises(ValueError, match=cause):
        as_mesh(BOX, boundaries=boundaries)


def test_values_for_the_cells_as_listed():
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0]]
    blocks = [
        ("triangle", [[1, 4, 2]]),
        ("line", [[0, 1]]),
        ("quad", [[0, 1, 2, 3]]),
        ("triangle", [[4, 2, 1]]),
    ]
    tensors = [np.full((1, 2, 2), value) for value in (0.5, 9, 1.5, 0.5)]
    with pytest.warns(UserWarning, match="1 quadrilaterals were split"):
        mesh = as_mesh(meshio.Mesh(points, blocks, cell_data={"perm": tensors}))
    for same in (mesh, pickle.loads(pickle.dumps(mesh)), copy.deepcopy(mesh)):
        np.testing.assert_array_equal(same.cell_array("perm"), np.outer([0.5, 1.5, 1.5], np.ones(4)))
    assert (mesh.points[mesh.cells, 0].max(axis=1) == mesh.from_source_cells([2, 1, 2])).all()
    with pytest.raises(ValueError, match="lists 3 cells"):
        mesh.from_source_cells([1, 2])
    with pytest.raises(ValueError, match="cell 2 repeats cell 0"):
        mesh.from_source_cells([1, 2, 3])
    with pytest.raises(ValueError, match="arrays are: perm"):
        mesh.cell_array("K")


ROWS = st.lists(st.lists(st.sampled_from([0, 1, 2, 2**31 - 1, 2**32]), min_size=4, max_size=4), max_size=12)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(ROWS, ROWS)
def test_rows_are_compared_as_sets(table, wanted):
    known = [sorted(row) for row in table]
    table, queries = (np.array(rows, dtype=np.int64).reshape(-1, 4) for rows in (table, wanted))
    for row, position in zip(wanted, locate_rows(table, queries), strict=True):
        assert known[position] == sorted(row) if position >= 0 else sorted(row) not in known
    first, which = distinct_rows(table)
    assert first[which].tolist() == [known.index(row) for row in known]
    assert (np.diff(first) > 0).all()
