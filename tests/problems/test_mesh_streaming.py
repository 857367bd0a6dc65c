"""Facets that are found by keys, and files that are written piece by piece, against scikit-fem and meshio."""

import meshio
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from ratprec.problems.meshes import vtu
from ratprec.problems.meshes.simplices import simplex_mesh


def random_mesh(dim, seed):
    points = np.random.default_rng(seed).random((20, dim))
    return points, Delaunay(points).simplices


@settings(max_examples=15)
@given(st.sampled_from([2, 3]), st.integers(0, 1000))
def test_facets_and_edges_are_those_of_scikit_fem(dim, seed):
    points, cells = random_mesh(dim, seed)
    ours, theirs = simplex_mesh(points, cells), (skfem.MeshTri, skfem.MeshTet)[dim - 2](points.T, cells.T)
    for table in ("facets", "t2f", "f2t", *["edges", "t2e", "f2e"] * (dim == 3)):
        np.testing.assert_array_equal(getattr(ours, table), getattr(theirs, table))


@settings(max_examples=15)
@given(st.sampled_from([2, 3]), st.integers(0, 1000), st.integers(1, 25))
def test_meshio_reads_what_was_written_in_pieces(tmp_path_factory, dim, seed, piece):
    (points, cells), folder, draw = (
        random_mesh(dim, seed),
        tmp_path_factory.mktemp("vtu"),
        np.random.default_rng(seed),
    )
    nodal = {"p": draw.random(20), "u <é>": draw.random((20, dim))}
    cellwise = {"κ": draw.random((len(cells), dim, dim)), "region": np.arange(len(cells), dtype=np.int32)}
    in_pieces = {name: iter(np.split(values, range(piece, 20, piece))) for name, values in nodal.items()}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vtu, "PIECE", piece)
        vtu.write_vtu(folder / "flow.vtu", points, cells, in_pieces, cellwise)
    found = meshio.read(folder / "flow.vtu")
    np.testing.assert_array_equal(found.points[:, :dim], points)
    np.testing.assert_array_equal(np.sort(found.cells[0].data), np.sort(cells))
    np.testing.assert_array_equal(found.point_data["p"], nodal["p"])
    np.testing.assert_array_equal(found.point_data["u <é>"][:, :dim], nodal["u <é>"])
    np.testing.assert_array_equal(found.cell_data["κ"][0].reshape(-1, 3, 3)[:, :dim, :dim], cellwise["κ"])
    np.testing.assert_array_equal(found.cell_data["region"][0], cellwise["region"], strict=True)
