"""Meshes as people save them. mesh_files/README.md describes the square that most of these read."""

import json
import logging
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
import skfem
from scipy.io import netcdf_file

from ratprec.darcy_stokes.forms.simplex_geometry import measures
from ratprec.darcy_stokes.forms.vertex_sets import outer_facets
from ratprec.problems.meshes.reader import as_mesh

FILES = Path(__file__).with_name("mesh_files")
SQUARE = as_mesh(FILES / "plain-4.1-text.msh")
# The size and the centre of each group.
REGIONS = {"stokes": (0.5, 0.5, 0.75), "darcy": (0.5, 0.5, 0.25)}
BOUNDARIES = {"inlet": (0.5, 0, 0.75), "outlet": (0.5, 1, 0.75), "aquifer": (1, 0.5, 0)}
NUMBERS = {"stokes": 1, "darcy": 2, "inlet": 11, "outlet": 12, "aquifer": 13}


def moments(mesh, simplices):
    sizes = measures(mesh.points[simplices])
    return pytest.approx(
        (sizes.sum(), *(sizes @ mesh.points[simplices].mean(axis=1) / sizes.sum())), abs=1e-9
    )


def assert_is_square(mesh, tag=str):
    assert len(mesh.cells) == 16
    for name, expected in REGIONS.items():
        assert moments(mesh, mesh.cells[mesh.region(tag(name)).members]) == expected
    for name, expected in BOUNDARIES.items():
        assert moments(mesh, mesh.boundary(tag(name)).members) == expected


def cell_tags():
    return np.where(SQUARE.points[SQUARE.cells, 1].mean(axis=1) > 0.5, 1, 2)


def tagged_lines():
    parts = [SQUARE.boundary(number).members for number in (11, 12, 13)]
    return np.concatenate(parts), np.repeat([11, 12, 13], list(map(len, parts)))


@pytest.mark.parametrize(
    "name",
    [
        "plain-4.1-text",
        "parametric-2.2-text",
        "parametric-2.2-binary",
        "ghosts-2.2-text",
        "ghosts-2.2-binary",
        "all-4.0-text",
        "all-4.1-text",
        "all-4.1-binary",
    ],
)
def test_gmsh_variants(name, capfd):
    mesh = as_mesh(FILES / f"{name}.msh")
    assert_is_square(mesh)
    assert_is_square(mesh, NUMBERS.get)
    assert moments(mesh, mesh.boundary(14).members) == (1, 0, 0.5)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_files_of_meshio(version, binary, tmp_path):
    points = np.pad(SQUARE.points, ((0, 0), (0, 1)))
    meshio.gmsh.write(tmp_path / "m.msh", meshio.Mesh(points, [("triangle", SQUARE.cells)]), version, binary)
    mesh = as_mesh(tmp_path / "m.msh")
    np.testing.assert_allclose(mesh.points[mesh.cells], SQUARE.points[SQUARE.cells], atol=1e-15)


@pytest.mark.parametrize("name", ["view-2.2-text.msh", "view-4.1-binary.msh"])
def test_a_gmsh_view_is_a_cell_array(name):
    mesh = as_mesh(FILES / name)
    np.testing.assert_allclose(mesh.cell_array("k"), mesh.points[mesh.cells].mean(axis=1) @ [1, 2])


def edited(tmp_path, name, old, new):
    raw = (FILES / name).read_bytes()
    assert old in raw
    (tmp_path / name).write_bytes(raw.replace(old, new))
    return tmp_path / name


def test_a_view_goes_by_element_numbers(tmp_path):
    head, _, view = (FILES / "view-2.2-text.msh").read_text().partition("$ElementData\n")
    *lines, end = view.splitlines()
    (tmp_path / "m.msh").write_text("\n".join([head + "$ElementData", *lines[:-16], *lines[-16:][::-1], end]))
    mesh = as_mesh(tmp_path / "m.msh")
    np.testing.assert_allclose(mesh.cell_array("k"), mesh.points[mesh.cells].mean(axis=1) @ [1, 2])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_gmsh_names(encoding, tmp_path):
    mesh = as_mesh(edited(tmp_path, "all-4.1-binary.msh", b"darcy", "l'argile brûlée".encode(encoding)))
    assert mesh.region("l'argile brûlée").number == 2
    mesh = as_mesh(edited(tmp_path, "plain-4.1-text.msh", b"aquifer", b"darcy"))
    assert (mesh.region("darcy").number, mesh.boundary("darcy").number) == (2, 13)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("ghosts-2.2-text.msh", b"$Elements\n22", b"$Elements\n21", "damaged"),
        ("view-2.2-text.msh", b"$Elements\n22", b"$Elements\n21", "damaged"),
        ("view-2.2-text.msh", b"$Nodes\n13\n1 ", b"$Nodes\n13\n0 ", "from 1"),
        ("plain-4.1-text.msh", b"$EndElements", b"99 1 2 3\n$EndElements", "damaged"),
        ("plain-4.1-text.msh", b"4.1 0 8", b"3 0 8", "format 3 is not supported"),
        ("one-partition.msh", b"4.1", b"4.1", "one part"),
    ],
)
def test_gmsh_files_that_cannot_be_used(name, old, new, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        as_mesh(edited(tmp_path, name, old, new))


def test_only_a_call_that_needs_tags_hears_of_trouble_with_them():
    mesh = as_mesh(FILES / "saveall-2.2-text.msh")
    with pytest.raises(ValueError, match="SaveAll"):
        mesh.region("darcy")
    arrays = {"a": [cell_tags()], "b": [cell_tags()]}
    mesh = as_mesh(meshio.Mesh(SQUARE.points, [("triangle", SQUARE.cells)], cell_data=arrays))
    with pytest.raises(ValueError, match="a, b may hold the tags"):
        mesh.region(1)


def test_med_has_names():
    mesh = as_mesh(FILES / "square.med")
    assert_is_square(mesh)
    assert [group.number for group in mesh.regions] == [None, None]
    assert moments(mesh, mesh.boundary(14).members) == (1, 0, 0.5)


@pytest.mark.filterwarnings("ignore:the .* is taken to be")
@pytest.mark.parametrize("name", ["m.med", "m.su2"])
def test_the_numbers_that_meshio_shows_find_the_same_cells(tmp_path, name):
    lines, tags = tagged_lines()
    if name == "m.med":
        families = [-np.unique(tags, return_inverse=True)[1] - 1, np.arange(16) % 3 * -10]
        source = meshio.Mesh(SQUARE.points, [("line", lines), ("triangle", SQUARE.cells)])
        source.cell_data["cell_tags"] = families
        source.cell_tags = {-1: ["a"], -2: ["b"], -3: ["b", "c"], -10: ["sand", "soil"], -20: ["soil"]}
        source.write(tmp_path / name)
    else:
        (tmp_path / name).write_text((FILES / "square.su2").read_text().replace("outlet", "7"))
    mesh, shown = as_mesh(tmp_path / name), meshio.read(tmp_path / name)
    (numbers,) = shown.cell_data_dict.values()
    for number in np.unique(numbers["line"]):
        expected = shown.cells_dict["line"][numbers["line"] == number]
        np.testing.assert_array_equal(mesh.boundary(number).members, expected)
    for number in np.unique(numbers["triangle"]):
        np.testing.assert_array_equal(
            mesh.region(number).members, np.flatnonzero(numbers["triangle"] == number)
        )


def test_a_made_up_number_says_what_it_stands_for(tmp_path):
    with pytest.warns(UserWarning, match="boundary 2 is taken to be 'outlet'"):
        as_mesh(FILES / "square.su2").boundary(2)
    (tmp_path / "m.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 0\ng sand\nf 1 2 3\ng clay\nf 2 3 4\n")
    with pytest.warns(UserWarning, match="region 1 is taken to be 'clay'"):
        assert as_mesh(tmp_path / "m.obj").region(1).members.tolist() == [1]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(name, {}) for name in ("m.obj", "m.inp", "m.off", "m.vtk")],
        *[(name, {"binary": False}) for name in ("m.ply", "m.vtk", "m.stl")],
        *[("m.vtk", {"binary": binary, "file_format": "vtk42"}) for binary in (True, False)],
    ],
)
def test_a_file_cut_short_is_refused_or_doubted(tmp_path, name, options):
    path = tmp_path / name
    points = np.column_stack([SQUARE.points, np.zeros(len(SQUARE.points))])
    meshio.write(path, meshio.Mesh(points, [("triangle", SQUARE.cells.astype("i4"))]), **options)
    raw, whole = path.read_bytes(), as_mesh(path)
    for end in range(len(raw) - 70, len(raw)):
        if name in ("m.obj", "m.inp") and re.search(rb"\n[f ]*\Z", raw[:end]):
            continue  # a valid file with fewer cells
        path.write_bytes(raw[:end])
        with suppress(ValueError, UserWarning):
            np.testing.assert_array_equal(as_mesh(path).cells, whole.cells)


def test_nodes_without_cells_suggest_a_cut(tmp_path):
    (tmp_path / "m.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nv 1 1 0\nf 1 2 3\n")
    with pytest.warns(UserWarning, match="cut short: 1 of its 4 nodes"):
        as_mesh(tmp_path / "m.obj")


def test_a_med_field_that_the_facets_lack(tmp_path):
    blocks, k = [("line", tagged_lines()[0]), ("triangle", SQUARE.cells)], np.linspace(0.1, 0.9, 16)
    meshio.Mesh(SQUARE.points, blocks, cell_data={"k": [np.zeros(4), k]}).write(tmp_path / "m.med")
    with h5py.File(tmp_path / "m.med", "r+") as file:
        (step,) = file["CHA/k"].values()
        del step["MAI.SE2"]
    np.testing.assert_array_equal(as_mesh(tmp_path / "m.med").cell_array("k"), k)


def test_abaqus_and_su2_keep_their_names(capfd):
    assert_is_square(as_mesh(FILES / "square.inp"))
    mesh = as_mesh(FILES / "square.su2")
    assert {name: moments(mesh, mesh.boundary(name).members) for name in BOUNDARIES} == BOUNDARIES
    assert capfd.readouterr() == ("", "")


def test_su2_without_its_last_marker(tmp_path):
    (tmp_path / "m.su2").write_text((FILES / "square.su2").read_text().rpartition("MARKER_TAG")[0])
    with pytest.raises(ValueError, match="not a complete"):
        as_mesh(tmp_path / "m.su2")


def test_an_abaqus_set_over_several_blocks(tmp_path):
    nodes = "*Node\n1, 0, 0\n2, 1, 0\n3, 0, 1\n4, 1, 1\n5, 2, 0\n"
    cells = [("", "1, 1, 2, 3"), (", elset=rock", "2, 2, 3, 4"), (", elset=rock", "3, 2, 4, 5")]
    blocks = "".join(f"*Element, type=CPS3{name}\n{row}\n" for name, row in cells)
    (tmp_path / "m.inp").write_text(nodes + blocks + "*Elset, elset=all\nrock\n")
    mesh = as_mesh(tmp_path / "m.inp")
    assert mesh.region("rock").members.tolist() == [1, 2]
    with pytest.raises(ValueError, match="all are left out"):
        mesh.region("all")


def write_exodus(file, points, kind, blocks, side_sets):
    def put(name, values):
        values = np.asarray(values)
        values = values.astype("i4") if values.dtype.kind == "i" else values
        for size in set(values.shape) - {int(key[1:]) for key in file.dimensions}:
            file.createDimension(f"n{size}", size)
        variable = file.createVariable(name, values.dtype, [f"n{size}" for size in values.shape])
        variable[:] = values
        return variable

    with file:
        for axis, values in zip("xyz", points.T, strict=False):
            put(f"coord{axis}", values)
        for prefix, groups in (("eb", blocks), ("ss", side_sets)):
            put(f"{prefix}_prop1", [NUMBERS.get(name, 99) for name in groups])
            put(f"{prefix}_names", np.array(list(groups), "S33").view("S1").reshape(-1, 33))
        for k, cells in enumerate(blocks.values(), 1):
            put(f"connect{k}", cells + 1).elem_type = kind
        for k, (elements, sides) in enumerate(side_sets.values(), 1):
            put(f"elem_ss{k}", elements)
            put(f"side_ss{k}", sides)


@pytest.mark.parametrize("flavour", ["classic", "shell", "NETCDF4", "NETCDF3_64BIT_DATA"])
def test_exodus_blocks_and_side_sets(flavour, tmp_path, monkeypatch):
    blocks = {name: SQUARE.cells[SQUARE.region(name).members] for name in REGIONS}
    cells, side_sets = np.concatenate(list(blocks.values())), {}
    for name in BOUNDARIES:
        on = np.isin(cells, SQUARE.boundary(name).members)
        elements, sides = np.nonzero(on & np.roll(on, -1, axis=1))
        side_sets[name] = elements + 1, sides + (3 if flavour == "shell" else 1)
    path = tmp_path / "m.exo"
    if flavour.startswith("NETCDF"):
        file = pytest.importorskip("netCDF4").Dataset(path, "w", format=flavour)
    else:
        file = netcdf_file(path, "w", version=2)
    points = np.pad(SQUARE.points, ((0, 0), (0, int(flavour == "shell"))))
    write_exodus(file, points, "TRISHELL3" if flavour == "shell" else "TRI3", blocks, side_sets)
    if flavour == "NETCDF3_64BIT_DATA":
        assert_is_square(as_mesh(path))
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    if flavour == "NETCDF3_64BIT_DATA":
        with pytest.raises(ValueError, match="pip install netCDF4"):
            as_mesh(path)
    else:
        assert_is_square(as_mesh(path))
        assert_is_square(as_mesh(path), NUMBERS.get)


def test_the_sides_of_an_exodus_hexahedron(tmp_path):
    points = np.array([[x, y, z] for z in (0.0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
    sides = {str(side): ([1], [side]) for side in range(1, 7)}
    write_exodus(netcdf_file(tmp_path / "m.e", "w"), points, "HEX8", {"all": np.arange(8)[None]}, sides)
    with pytest.warns(UserWarning, match="1 hexahedra"):
        mesh = as_mesh(tmp_path / "m.e")
    centres = [(0.5, 0, 0.5), (1, 0.5, 0.5), (0.5, 1, 0.5), (0, 0.5, 0.5), (0.5, 0.5, 0), (0.5, 0.5, 1)]
    assert [moments(mesh, mesh.boundary(side).members) for side in sides] == [(1, *c) for c in centres]


@pytest.mark.parametrize("renumbered", [False, True])
def test_a_fenics_pair(renumbered, tmp_path):
    lines, tags = tagged_lines()
    order = np.random.default_rng(0).permutation(13) if renumbered else np.arange(13)
    points = np.insert(SQUARE.points, 1, 7, axis=1)  # the plane y = 7
    meshio.Mesh(points, [("triangle", SQUARE.cells)], cell_data={"f": [cell_tags()]}).write(
        tmp_path / "c.xdmf"
    )
    facets = meshio.Mesh(points[order], [("line", np.argsort(order)[lines])], cell_data={"f": [tags]})
    facets.write(tmp_path / "f.xdmf")
    assert_is_square(as_mesh(tmp_path / "c.xdmf", facets=tmp_path / "f.xdmf"), NUMBERS.get)
    assert_is_square(as_mesh(as_mesh(tmp_path / "c.xdmf"), facets=facets), NUMBERS.get)
    with pytest.raises(ValueError, match="as its facets"):
        as_mesh(tmp_path / "f.xdmf")
    with pytest.raises(ValueError, match=r"c\.xdmf: the facets must be lines"):
        as_mesh(SQUARE, facets=tmp_path / "c.xdmf")
    (tmp_path / "c.h5").unlink()
    with pytest.raises(ValueError, match=r"c\.h5, which is missing"):
        as_mesh(tmp_path / "c.xdmf")


@pytest.mark.parametrize(("shift", "line"), [(0.01, [0, 8]), (0, [0, 3])])
def test_facets_of_another_mesh(shift, line):
    with pytest.raises(ValueError, match="another mesh"):
        as_mesh(SQUARE, facets=meshio.Mesh(SQUARE.points + shift, [("line", [line])], cell_data={"f": [[1]]}))


def test_xdmf_with_a_grid_for_each_set_of_tags(tmp_path):
    def item(name, values):
        with h5py.File(tmp_path / "m.h5", "a") as file:
            file[name] = values = values.reshape(len(values), -1)
        return f'<DataItem Dimensions="{len(values)} {values.shape[1]}" Format="HDF">m.h5:/{name}</DataItem>'

    def grid(name, kind, cells, rest):
        topology = (
            f'<Topology TopologyType="{kind}" NumberOfElements="{len(cells)}">{item(name, cells)}</Topology>'
        )
        return f'<Grid Name="{name}" GridType="Uniform">{topology}{rest}</Grid>'

    def tags(name, values):
        link = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
        return f'{link}<Attribute Name="{name}" Center="Cell">{item(name, values)}</Attribute>'

    lines, numbers = tagged_lines()
    geometry = f'<Geometry GeometryType="XY">{item("x", SQUARE.points)}</Geometry>'
    (tmp_path / "m.xdmf").write_text(
        '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>'
        + grid("mesh", "Triangle", SQUARE.cells, geometry)
        + grid("cells", "Triangle", SQUARE.cells[::-1], tags("ct", cell_tags()[::-1]))
        + grid("facets", "PolyLine", lines, tags("ft", numbers))
        + "</Domain></Xdmf>"
    )
    assert_is_square(as_mesh(tmp_path / "m.xdmf"), NUMBERS.get)


@pytest.mark.filterwarnings("ignore:the mesh's")
@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex])
@pytest.mark.parametrize("suffix", ["", ".vtu", ".xdmf", ".npz", ".json"])
def test_meshes_of_scikit_fem(kind, suffix, tmp_path):
    mesh = kind.init_tensor(*[np.linspace(0, 1, 3)] * kind().dim()).with_subdomains(
        {"a:b": lambda x: x[0] < 0.5}
    )
    source = mesh = mesh.with_boundaries({"top": lambda x: x[1] == 1, "left": lambda x: x[0] == 0})
    if suffix:
        source = tmp_path / f"m{suffix}"
    if suffix == ".npz":
        np.savez(
            source, doflocs=mesh.p, t=mesh.t, **{"s_a:b": mesh.subdomains["a:b"]}, **prefixed(mesh.boundaries)
        )
    elif suffix == ".json":
        saved = {"p": mesh.p.T, "t": mesh.t.T, "boundaries": mesh.boundaries, "subdomains": mesh.subdomains}
        source.write_text(json.dumps(saved, default=np.ndarray.tolist))
    elif suffix:
        mesh.save(source)
    read, rest = as_mesh(source), [0.5] * (mesh.dim() - 2)
    left = read.points[read.cells[read.region("a:b").members]]
    assert measures(left).sum() == pytest.approx(0.5, rel=1e-6, abs=0)
    assert left[..., 0].max() == 0.5
    assert moments(read, read.boundary("top").members) == (1, 0.5, 1, *rest)
    assert moments(read, read.boundary("left").members) == (1, 0, 0.5, *rest)


def prefixed(boundaries):
    return {f"b_{name}": facets for name, facets in boundaries.items()}


def test_a_stored_file_of_scikit_fem():
    mesh = as_mesh(FILES / "skfem_saved.vtu")
    assert moments(mesh, mesh.boundary("inlet").members) == BOUNDARIES["inlet"]
    assert moments(mesh, mesh.cells[mesh.region("darcy").members]) == REGIONS["darcy"]


OCTAHEDRON = np.concatenate([np.eye(3), -np.eye(3)])
FACES = np.array([[x, y, z] for x in (0, 3) for y in (1, 4) for z in (2, 5)])


def assert_is_closed(mesh, vertices, area):
    assert (mesh.dim, mesh.is_surface, len(mesh.vertices()), len(outer_facets(mesh.cells))) == (
        2,
        True,
        vertices,
        0,
    )
    assert measures(mesh.points[mesh.cells]).sum() == pytest.approx(area, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("stl", {"binary": False}),
        ("stl", {"binary": True}),
        ("ply", {"binary": False}),
        ("ply", {}),
        ("obj", {}),
        ("off", {}),
        ("vtu", {}),
    ],
)
def test_surfaces_whose_faces_share_no_vertex(kind, options, tmp_path):
    points = OCTAHEDRON[FACES.ravel()] + 1e-9 * np.random.default_rng(0).normal(size=(24, 3))
    meshio.Mesh(points, [("triangle", np.arange(24, dtype="i").reshape(8, 3))]).write(
        tmp_path / f"m.{kind}", **options
    )
    mesh = as_mesh(tmp_path / f"m.{kind}", surfaces=True)
    assert_is_closed(mesh, 6, 4 * np.sqrt(3))
    for source in (mesh, tmp_path / f"m.{kind}"):
        with pytest.raises(ValueError, match="surface"):
            as_mesh(source)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("kind", ["ply", "vtk"])
def test_a_title_in_a_windows_code_page(kind, binary, tmp_path):
    path = tmp_path / f"m.{kind}"
    meshio.Mesh(OCTAHEDRON, [("triangle", FACES.astype("i"))]).write(path, binary=binary)
    raw = path.read_bytes()
    path.write_bytes(raw.replace(b"meshio", "Müller".encode("cp1252")))
    assert_is_closed(as_mesh(path, surfaces=True), 6, 48**0.5)
    for length in (50, -13):  # in the header, and one face short of a binary PLY file
        path.write_bytes(raw[:length])
        with pytest.raises(ValueError, match="incomplete"):
            as_mesh(path, surfaces=True)


def test_the_poles_and_seam_of_a_globe():
    down, around = np.meshgrid(np.linspace(0, np.pi, 3), np.linspace(0, 2 * np.pi, 5), indexing="ij")
    points = np.stack([np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)], axis=2)
    quads = np.array([0, 1, 2, 3, 5, 6, 7, 8])[:, None] + [0, 1, 6, 5]
    triangles = quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    assert_is_closed(
        as_mesh(meshio.Mesh(points.reshape(-1, 3), [("triangle", triangles)]), surfaces=True), 6, 48**0.5
    )
    with pytest.warns(UserWarning, match="split"):
        assert_is_closed(
            as_mesh(meshio.Mesh(points.reshape(-1, 3), [("quad", quads)]), surfaces=True), 6, 48**0.5
        )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_obj_and_off_with_colours_and_normals(encoding, tmp_path):
    vertices = [f"{x} {y} {z} 1 0 0" for x, y, z in OCTAHEDRON]
    obj = [
        *(f"v {v}" for v in vertices),
        "vn 0 0 1",
        *(f"f {a + 1}//1 {b - 6}//1 {c + 1}//1" for a, b, c in FACES),
    ]
    off = ["# shape", "COFF 6  8 12", *vertices, *(f"3 {a} {b} {c} 0.5 0.5 0.5 # grey" for a, b, c in FACES)]
    for name, lines in (("m.obj", obj), ("m.off", off)):
        (tmp_path / name).write_bytes("\r\n".join(lines).encode(encoding))
        assert_is_closed(as_mesh(tmp_path / name, surfaces=True), 6, 48**0.5)


@pytest.mark.parametrize(
    "suffix",
    [
        "msh",
        "vtu",
        "vtk",
        "xdmf",
        "med",
        "exo",
        "stl",
        "obj",
        "off",
        "ply",
        "npz",
        "su2",
        "geo",
        "svg",
        "abc",
    ],
)
def test_messages_hold_no_internals(suffix, tmp_path, capfd):
    (tmp_path / f"m.{suffix}").write_text("no mesh\n")
    with pytest.raises(ValueError, match="cannot read") as caught:
        as_mesh(tmp_path / f"m.{suffix}")
    assert not re.search(r"Error|b'|\[|<|None|damaged", str(caught.value).rpartition(f"m.{suffix}")[2])
    assert capfd.readouterr().out == ""


def test_reading_touches_no_global_state(monkeypatch, caplog):
    before, seen = (sys.stdout, sys.stderr, list(warnings.filters)), []
    read = meshio.gmsh.read
    monkeypatch.setattr(
        meshio.gmsh,
        "read",
        lambda path: seen.append((sys.stdout, sys.stderr, list(warnings.filters))) or read(path),
    )
    with caplog.at_level(logging.INFO, "ratprec"), ThreadPoolExecutor(2) as pool:
        for mesh in pool.map(as_mesh, [FILES / "all-4.1-text.msh"] * 4):
            assert_is_square(mesh)
    assert seen == [before] * 4
    assert "16 triangles" in caplog.text
