"""Freedoms of the formats that a typical file does not use."""

import numpy as np
from scipy.io import netcdf_file

from ratprec.problems.meshes.reader import as_mesh

# Element 7 lies below the diagonal of the unit square, and element 3 above it.
GMSH = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
1
2 5 "rock"
$EndPhysicalNames
$Entities
0 0 2 0
1 0 0 0 1 1 0 1 5 0
2 0 0 0 1 1 0 1 {group} 0
$EndEntities
$Nodes
1 4 1 4
2 1 0 4
1
2
3
4
0 0 0
1 0 0
1 1 0
0 1 0
$EndNodes
$Elements
2 2 3 7
2 1 2 1
7 1 2 3
2 2 2 1
3 1 3 4
$EndElements
$ElementData
1
"k"
1
0
3
0
1
2
{rows}
$EndElementData
"""


def is_below_the_diagonal(mesh):
    x, y = mesh.points[mesh.cells].mean(axis=1).T
    return y < x


def test_gmsh_values_go_by_element_number_in_any_order(tmp_path):
    for rows in ("3 0.3\n7 0.7", "7 0.7\n3 0.3"):
        (tmp_path / "m.msh").write_text(GMSH.format(group=5, rows=rows))
        mesh = as_mesh(tmp_path / "m.msh")
        np.testing.assert_array_equal(mesh.cell_array("k"), np.where(is_below_the_diagonal(mesh), 0.7, 0.3))


def test_a_reversed_gmsh_surface_stays_in_its_group(tmp_path):
    (tmp_path / "m.msh").write_text(GMSH.format(group=-5, rows="3 0.3\n7 0.7"))
    assert sorted(as_mesh(tmp_path / "m.msh").region("rock").members) == [0, 1]


def test_an_exodus_variable_is_read_at_the_first_time_step(tmp_path):
    variables = {
        "coordx": np.array([0.0, 1, 1, 0]),
        "coordy": np.array([0.0, 0, 1, 1]),
        "connect1": np.array([[1, 2, 3], [1, 3, 4]], "i4"),
        "name_elem_var": np.array(["k"], "S33").view("S1")[None],
        "vals_elem_var1eb1": np.array([[0.7, 0.3], [9.5, 9.5]]),
    }
    with netcdf_file(tmp_path / "m.exo", "w") as file:
        for size in {size for values in variables.values() for size in values.shape}:
            file.createDimension(f"n{size}", size)
        for name, values in variables.items():
            file.createVariable(name, values.dtype, [f"n{size}" for size in values.shape])[:] = values
        file.variables["connect1"].elem_type = "TRI3"
    mesh = as_mesh(tmp_path / "m.exo")
    np.testing.assert_array_equal(mesh.cell_array("k"), np.where(is_below_the_diagonal(mesh), 0.7, 0.3))
