"""The tools around the constructor that takes all blocks."""

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from hypothesis import given
from hypothesis import strategies as st
from own_elements import discretise
from scipy.linalg import eigh

import ratprec as rp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_the_facet_laplacian_of_an_uneven_circle_has_its_eigenvalues():
    angles = 2 * np.pi * (np.arange(200) + 0.3 * np.sin(np.arange(200))) / 200
    points = 3 * np.column_stack([np.cos(angles), np.sin(angles)])
    matrices = rp.facet_laplacian(points, np.column_stack([np.arange(200), np.roll(np.arange(200), 1)]))
    found = eigh(*(matrix.toarray() for matrix in matrices), eigvals_only=True)
    np.testing.assert_allclose(9 * found[:5], [0, 1, 1, 4, 4], atol=5e-3)


def test_the_facet_laplacian_of_a_sphere_is_close_to_its_own():
    ball = skfem.MeshTet.init_ball(3)
    matrices = rp.facet_laplacian(ball.p.T, ball.facets.T[ball.boundary_facets()])
    found = eigh(*(matrix.toarray() for matrix in matrices), eigvals_only=True)
    np.testing.assert_allclose(found[:9], [0] + [2] * 3 + [6] * 5, rtol=0.15, atol=1e-9)


@pytest.mark.parametrize(
    ("facets", "message"),
    [([[0, 1, 2, 0]], "2 or 3 vertex numbers"), ([[0, 3]], "the 3 points"), ([[1, 1]], "no size")],
)
def test_bad_facets_are_named(facets, message):
    with pytest.raises(ValueError, match=message):
        rp.facet_laplacian(np.eye(3), facets)


def test_guesses_at_the_interface_stiffness_and_the_signs_get_warnings():
    blocks = discretise(16, wave=0, jitter=0).condensed()
    line = np.column_stack([np.linspace(0, 1, 17), np.zeros(17)])
    stiffness, mass = rp.facet_laplacian(line, np.arange(16)[:, None] + np.arange(2))
    arguments = {name: getattr(blocks, name) for name in ("viscous", "slip", "darcy_mass", "constraints")}
    arguments |= {"div_div": blocks.darcy_mass, "interface_stiffness": stiffness, "interface_mass": mass}
    arguments |= {
        f"{side}_pressure_mass": sp.eye_array(blocks.sizes[k]) for k, side in ((2, "stokes"), (3, "darcy"))
    }
    rp.DarcyStokesPreconditioner(**arguments)
    flipped = sp.diags_array(np.repeat([1.0, 1.0, -1.0], blocks.sizes[2:])) @ blocks.constraints
    for change, message in [
        ({"interface_stiffness": 0 * stiffness}, "interface_stiffness is zero.*facet_laplacian"),
        ({"interface_stiffness": stiffness / 16}, "0.06 times the Laplacian.*facet_laplacian"),
        ({"constraints": flipped}, "opposite sign"),
    ]:
        with pytest.warns(UserWarning, match=message):
            rp.DarcyStokesPreconditioner(**arguments | change)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.floats(-2, 2), st.booleans())
def test_minres_meets_rtol_in_the_preconditioners_norm_in_any_units(seed, shift, has_guess):
    rng = np.random.default_rng(seed)
    Q, units = np.linalg.qr(rng.standard_normal((30, 30)))[0], 10 ** rng.uniform(-6, 6, 30)
    core = Q * (rng.choice([-1, 1], 30) * rng.uniform(0.1, 1, 30)) @ Q.T
    A, b, M = units[:, None] * core * units, units * rng.standard_normal(30), sp.diags_array(units**-2)
    guess = rng.standard_normal(30) / units if has_guess else None
    x, info = rp.minres(A, b, guess, M=M, rtol=1e-10, check=True)
    assert info == 0
    assert np.linalg.norm((b - A @ x) / units) <= 1e-10 * np.linalg.norm(b / units)
    x, info = rp.minres(core + shift * np.eye(30), b, shift=shift, rtol=1e-10)
    np.testing.assert_allclose(x, np.linalg.solve(core, b), atol=1e-8 * abs(x).max())


def test_minres_says_when_it_misses():
    A, b, seen = sp.diags_array(np.linspace(-1, 2, 50)), np.ones(50), []
    x, info = rp.minres(A, b, maxiter=7, callback=seen.append)
    assert info == len(seen) == 7
    np.testing.assert_array_equal(seen[-1], x)
    assert rp.minres(A, np.random.default_rng(0).random(50), rtol=1e-20)[1] > 0
    assert rp.minres(sp.diags_array([1.0, 0.0]), [1.0, 1.0])[1] > 0
    for size in (1e-170, 1e170):
        np.testing.assert_allclose(A @ rp.minres(A, size * b, rtol=1e-10)[0], size * b)
    assert not rp.minres(A, 0 * b, b)[0].any()
    with pytest.raises(rp.ConvergenceError, match="not positive definite"):
        rp.minres(A, b, M=-sp.eye_array(50))
    with pytest.raises(ValueError, match="A is not symmetric"):
        rp.minres(np.triu(np.ones((50, 50))), b, check=True)
    with pytest.raises(ValueError, match="b must be real and finite"):
        rp.minres(A, np.nan * b)
