"""Facets that are found by keys, and files that are written piece by piece, against scikit-fem and meshio."""

import meshio
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from ratprec.problems.meshes import streaming
from ratprec.problems.meshes.fields import write_vtu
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
def test_a_streamed_file_reads_as_a_whole_one(tmp_path_factory, dim, seed, piece):
    (points, cells), folder, draw = (
        random_mesh(dim, seed),
        tmp_path_factory.mktemp("vtu"),
        np.random.default_rng(seed),
    )
    nodal = {"p": draw.random(20), "u <é>": draw.random((20, dim))}
    cellwise = {"κ": draw.random((len(cells), dim, dim)), "region": np.arange(len(cells), dtype=np.int32)}
    write_vtu(folder / "whole.vtu", points, cells, nodal, cellwise)
    in_pieces = [
        {name: np.split(values, range(piece, len(values), piece)) for name, values in fields.items()}
        for fields in (nodal, cellwise)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streaming, "PIECE", piece)
        streaming.stream_vtu(folder / "streamed.vtu", points, cells, *in_pieces)
    found, right = (meshio.read(folder / name) for name in ("streamed.vtu", "whole.vtu"))
    np.testing.assert_equal(
        *([mesh.points, mesh.cells_dict, mesh.point_data, mesh.cell_data] for mesh in (found, right))
    )
