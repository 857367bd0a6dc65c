"""Parts that touch without sharing nodes, and meshes that are given as arrays or by a sample's name."""

import warnings

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import sphere, tube

from ratprec.problems import DarcyStokes, sample_mesh
from ratprec.problems.meshes.boxes import tensor_mesh
from ratprec.problems.meshes.reader import as_mesh
from ratprec.problems.meshes.seams import Seams, warn_of_seams

pytestmark = pytest.mark.filterwarnings("error")


def block(lower, upper, counts):
    mesh = tensor_mesh([np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, counts, strict=True)])
    return mesh.p.T, mesh.t.T


def joined(*parts, merge=False):
    starts = np.cumsum([0] + [len(points) for points, _ in parts])
    points = np.vstack([points for points, _ in parts])
    cells = np.vstack([cells + start for (_, cells), start in zip(parts, starts, strict=False)])
    if merge:
        points, numbers = np.unique(points.round(12), axis=0, return_inverse=True)
        cells = numbers.ravel()[cells]
    return points, cells


def halves(dim, left, right, gap=0.0, merge=False):
    """Two unit boxes, side by side at x = 1."""
    shift = (1 + gap) * np.eye(dim)[0]
    parts = block([0] * dim, [1] * dim, [left] * dim), block(shift, shift + 1, [right] * dim)
    return joined(*parts, merge=merge)


@settings(max_examples=30)
@given(st.sampled_from([2, 3]), st.integers(1, 4), st.integers(1, 7), st.booleans(), st.integers(0, 99))
def test_a_seam_is_found_wherever_it_lies(dim, left, right, merge, seed):
    points, cells = halves(dim, left, right, merge=merge)
    draw = np.random.default_rng(seed)
    turn, scale = np.linalg.qr(draw.standard_normal((dim, dim)))[0], 10.0 ** draw.integers(-6, 4)
    seams = Seams.of(as_mesh((scale * (points @ turn + 1000), cells)))
    assert seams.is_closed.any() == (left != right or not merge)
    np.testing.assert_allclose(((seams.places / scale - 1000) @ turn.T)[:, 0], 1)


def test_two_meshes_of_one_arc_leave_a_seam():
    points, cells = halves(2, 5, 8)
    bent = (1 + points[:, :1]) * np.column_stack([np.cos(points[:, 1]), np.sin(points[:, 1])])
    with pytest.warns(UserWarning, match="touch without sharing their nodes near"):
        warn_of_seams(as_mesh((bent, cells)))


def test_hanging_nodes_along_the_crease_of_a_surface():
    points, cells = halves(2, 2, 3)
    x, y = points.T
    with pytest.warns(UserWarning, match="touch without sharing"):
        warn_of_seams(as_mesh((np.column_stack([x.clip(max=1), y, x.clip(min=1)]), cells), surfaces=True))


def notched():
    points, cells = halves(2, 4, 4, gap=1e-9)
    points[:, 0] += 0.1 * points[:, 1] * (points[:, 0] > 1)
    return joined((points.round(6), cells), merge=True)


@pytest.mark.parametrize(
    "mesh",
    [
        halves(2, 3, 4, gap=0.01),
        halves(3, 2, 3, gap=0.02),
        block([0, 0], [1, 1e-6], [4, 1]),
        block([0, 0, 0], [1, 1e-3, 1e-5], [4, 2, 1]),
        notched(),
        sphere(1),
        tube(3),
        *map(sample_mesh, ["riverbed", "layered-bed", "pellet-3d-binary"]),
    ],
)
def test_thin_plates_films_notches_and_sound_meshes_have_none(mesh):
    assert not Seams.of(as_mesh(mesh, surfaces=True)).is_closed.any()


def bed_with_a_slit(**boundaries):
    """Water on a bed whose two halves share only the node at the top of x = 1."""
    points, cells = block([0, -1], [2, 1], [4, 4])
    on_slit = (points[cells, 0] == 1) & (points[cells, 1] < 0) & (points[cells, :1].mean(axis=1) > 1)
    mesh = skfem.MeshTri(np.vstack([points, points]).T, (cells + len(points) * on_slit).T)
    mesh = mesh.with_subdomains({"stokes": lambda x: x[1] > 0, "darcy": lambda x: x[1] < 0})
    boundaries |= {"inlet": lambda x: x[0] == 0, "outlet": lambda x: x[0] == 2}
    return DarcyStokes(mesh, boundaries=boundaries, parallel=["inlet", "outlet"])


def test_a_slit_warns_with_its_place_unless_it_has_a_tag():
    with pytest.warns(UserWarning, match=r"near \(1, -0.\d5\).*BooleanFragments.*tag") as heard:
        bed_with_a_slit()
    assert len(heard) == 1
    piled = bed_with_a_slit(pile=lambda x: x[0] == 1)
    with warnings.catch_warnings(action="ignore"):  # two cells do not resolve the flow around the pile
        run = piled.solve(1, 1e-4)
    assert run.boundary_fluxes["pile"] == 0 < run.exchange_flux


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (np.eye(3)[:2].tolist() * 2, [[0.0, 1.0, 2.0]], "vertex numbers"),
        (np.zeros((2, 5)), [[0, 1, 2]], "2 or 3 real coordinates"),
        (np.eye(3)[:, :2], np.zeros((0, 3), dtype=int), "vertex numbers"),
        (np.eye(3)[:, :2], [[1, 2, 3]], "does not exist"),
        (np.eye(3)[:, :2], [[-1, 0, 1]], "does not exist"),
    ],
)
def test_bad_arrays(points, cells, cause):
    with pytest.raises(ValueError, match=cause):
        as_mesh((points, cells))


def test_an_unknown_sample_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"layered-bed.*riverbed"):
        sample_mesh("river")
