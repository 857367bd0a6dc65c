import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratprec.darcy_stokes.forms.simplex_geometry import measures
from ratprec.problems.meshes.reader import as_mesh

pytestmark = pytest.mark.filterwarnings("ignore:the mesh's")
CUBE = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
SIDES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6))
def test_mixed_solids_split_conformingly_in_any_numbering(seed):
    """A block of 2 x 2 x 2 cubes. A column is hexahedra, prisms, collapsed hexahedra or pyramids."""
    rng, grid = np.random.default_rng(seed), np.indices((3, 3, 3)).reshape(3, -1).T
    points, blocks, floor = list(grid + 0.0), [], []
    points[13] = points[13] + rng.uniform(-0.1, 0.1, 3)
    for x, y, z in np.ndindex(2, 2, 2):
        cube = np.add(CUBE, [x, y, z]) @ [9, 3, 1]
        if (x, y) == (0, 0):
            blocks.append(("hexahedron", cube[None]))
        elif (x, y) == (0, 1):
            blocks.append(("wedge", cube[[[0, 1, 2, 4, 5, 6], [0, 3, 2, 4, 7, 6]]]))
        elif (x, y) == (1, 0):
            blocks.append(("hexahedron", cube[[[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 3, 4, 6, 7, 7]]]))
        else:
            blocks.append(("pyramid", np.column_stack([cube[SIDES], np.full(6, len(points))])))
            points.append(np.add([x, y, z], 0.5))
        floor += [cube[SIDES[2]]] * (y == 0)
    order = rng.permutation(len(points))
    blocks = [(kind, np.argsort(order)[cells]) for kind, cells in [*blocks, ("quad", np.array(floor))]]
    tags = [np.full(len(cells), k) for k, (_, cells) in enumerate(blocks)]
    mesh = as_mesh(meshio.Mesh(np.array(points)[order], blocks, cell_data={"cell_tags": tags}))

    assert measures(mesh.points[mesh.cells]).sum() == pytest.approx(8, rel=1e-6, abs=0)
    faces = np.sort(np.concatenate([np.delete(mesh.cells, k, axis=1) for k in range(4)]), axis=1)
    faces, counts = np.unique(faces, axis=0, return_counts=True)
    assert counts.max() == 2
    assert measures(mesh.points[faces[counts == 1]]).sum() == pytest.approx(
        24, rel=1e-6, abs=0
    )  # no gaps inside
    tagged = {tuple(sorted(face)) for face in mesh.boundary(8).members}
    assert tagged == {tuple(face) for face in faces if (mesh.points[face, 1] == 0).all()}
    for k, cube in enumerate(np.ndindex(2, 2, 2)):
        assert (mesh.points[mesh.cells[mesh.region(k).members]].mean(axis=1).astype(int) == cube).all()


@pytest.mark.parametrize("order", [np.roll(np.arange(4)[::way], k) for k in range(4) for way in (1, -1)])
def test_a_dart_is_cut_along_the_diagonal_inside_it(order):
    mesh = as_mesh(meshio.Mesh([[0, 0], [5, -1], [4, 0], [5, 1]], [("quad", [order])]))
    assert measures(mesh.points[mesh.cells]).tolist() == pytest.approx([2, 2], rel=1e-6, abs=0)


def test_a_rhombus_is_cut_along_its_short_diagonal():
    mesh = as_mesh(meshio.Mesh([[-3, 0], [0, -1], [3, 0], [0, 1]], [("quad", [[0, 1, 2, 3]])]))
    assert all({1, 3} <= set(cell) for cell in mesh.cells)


def test_a_twisted_hexahedron_is_refused():
    with pytest.raises(ValueError, match="hexahedra cannot be split"):
        as_mesh(meshio.Mesh(CUBE, [("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]])]))
