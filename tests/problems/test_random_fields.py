import copy
import logging
import pickle
import re
import warnings

import numpy as np
import pytest
import scipy.linalg as la
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import cg, eigsh
from scipy.special import eval_legendre, gamma, kv
from shapes import as_meshio, sphere
from skfem.models import laplace, mass

from ratprec.darcy_stokes.forms.simplex_geometry import measures
from ratprec.problems import MaternField
from ratprec.problems.random_fields.noise import noise_factor
from ratprec.solvers.direct import Factoriser
from ratprec.solvers.multigrid.hierarchy import Hierarchy

coarse = pytest.mark.filterwarnings("ignore:the mesh is too coarse", "ignore:the mesh is small")


def matern(r, nu, length):
    z = np.maximum(np.sqrt(8 * nu) * r / length, 1e-30)
    return 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z)


def column(field, point, *parameters):
    """The distances from the vertex at a point, and the covariances with it."""
    distances = np.linalg.norm(field.points - point, axis=1)
    assert distances.min() < 1e-12
    return distances, field.covariance(*parameters) @ (distances < 1e-12)


def matrices(mesh):
    basis = skfem.Basis(mesh, mesh.elem())
    return laplace.assemble(basis).toarray(), mass.assemble(basis).toarray()


GRADED = skfem.MeshTri.init_tensor(np.linspace(0, 1, 9) ** 2, np.linspace(0, 1, 7))
SOLID = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 4) ** 1.5] * 3)


@pytest.fixture(scope="module")
def square():
    return MaternField(cells=120)


@pytest.mark.parametrize("nu", [0.7, 1, 2.3])
def test_the_covariance_is_materns_with_30_cells_to_the_range(square, nu):
    r, covariances = column(square, [0.5, 0.5], nu, 0.25, 2)
    np.testing.assert_allclose(covariances[r < 0.25], 4 * matern(r[r < 0.25], nu, 0.25), rtol=0.03)


@pytest.mark.slow
@coarse
def test_the_covariance_in_three_dimensions_is_materns_with_its_mirror_images():
    r, covariances = column(MaternField(cells=24, dim=3), [0.5] * 3, 1.5, 0.6)
    images = np.linalg.norm(np.indices((7, 7, 7)) - 3, axis=0)
    assert covariances[r.argmin()] == pytest.approx(matern(images, 1.5, 0.6).sum(), rel=0.02, abs=0)


def test_a_wall_doubles_the_variance_and_a_corner_doubles_it_again(square):
    variances = [column(square, point, 1, 0.3)[1].max() for point in ([0, 0.5], [0, 0], [0.3, 0.5])]
    np.testing.assert_allclose(variances, [2, 4, 1], rtol=0.02)


def test_the_covariance_on_a_sphere_is_its_series_of_legendre_polynomials():
    field, nu, kappa2 = MaternField(as_meshio(*sphere(4))), 1.5, 12
    _, covariances = column(field, field.points[0], nu, 1)
    degree = np.arange(150)[:, None]
    terms = (2 * degree + 1) * nu * kappa2**nu * (kappa2 + degree * (degree + 1)) ** -(nu + 1)
    cosines = field.points[::7] @ field.points[0]
    np.testing.assert_allclose(covariances[::7], (terms * eval_legendre(degree, cosines)).sum(0), atol=0.01)


@pytest.mark.parametrize("mesh", [GRADED, SOLID], ids=["2D", "3D"])
def test_white_noise_has_the_mass_matrix_as_its_covariance(mesh):
    H = noise_factor(mesh.t.T, measures(mesh.p.T[mesh.t.T]))
    np.testing.assert_allclose((H @ H.T).toarray(), matrices(mesh)[1], atol=1e-16)


@pytest.mark.slow
@coarse
@settings(max_examples=12)
@given(
    st.sampled_from([GRADED, SOLID]),
    st.one_of(st.floats(0.01, 12), st.sampled_from([0.5, 1, 1 + 1e-9, 3 - 1e-7])),
    st.floats(-3, 3),
    st.booleans(),
    st.sampled_from(["amg", "direct"]),
)
def test_against_an_eigendecomposition(mesh, nu, exponent, pinned, solver):
    length, d = 10**exponent, mesh.dim()
    tags = {"dirichlet": ["left"], "boundaries": {"left": lambda x: x[0] == 0}} if pinned else {}
    field = MaternField(mesh, solver=solver, rtol=1e-4, **tags)
    free = np.flatnonzero(mesh.p[0] > 0) if pinned else np.arange(mesh.nvertices)
    values, vectors = la.eigh(*(X[np.ix_(free, free)] for X in matrices(mesh)))
    values[0] *= pinned
    modes = np.zeros((mesh.nvertices, len(free)))
    modes[free] = vectors
    kappa2 = 8 * nu / length**2
    density = 9 * gamma(nu + d / 2) / gamma(nu) * (4 * np.pi / kappa2) ** (d / 2)
    density *= (1 + values / kappa2) ** -(nu + d / 2)
    exact = modes * density @ modes[-3:].T
    computed = field.covariance(nu, length, 3) @ np.eye(mesh.nvertices)[:, -3:]
    assert la.norm(computed - exact) <= 1e-6 * la.norm(exact)
    H = noise_factor(field.cells, measures(field.points[field.cells]))
    exact = modes * density**0.5 @ (modes.T @ (H @ np.random.default_rng(5).standard_normal(H.shape[1])))
    assert la.norm(field.sample(nu, length, 3, rng=5) - exact) <= 3e-4 * la.norm(exact)


@pytest.mark.slow
@coarse
def test_the_samples_have_that_covariance_and_are_independent():
    field, count = MaternField(cells=4), 4000
    samples = field.sample(0.7, 0.8, 1.5, size=count, rng=1)
    root = la.cholesky(field.covariance(0.7, 0.8, 1.5) @ np.eye(25), lower=True)
    white = la.solve_triangular(root, samples.T, lower=True)
    assert abs(white @ white.T / count - np.eye(25)).max() < 4 * np.sqrt(2 / count)
    assert np.mean(white**2) == pytest.approx(1, abs=0.025)
    for lag in (1, 16):
        assert abs(np.mean(white[:, lag:] * white[:, :-lag])) < 4 / np.sqrt(white.size)


@coarse
def test_size_and_rng_are_numpys():
    field, state = MaternField(cells=16), np.random.get_state()[1].copy()  # noqa: NPY002
    block, rng = field.sample(0.8, 0.6, size=(2, 9), rng=3), np.random.default_rng(3)
    assert block.shape == (2, 9, 289)
    field.sample(2.2, 5.0)  # leaves nothing behind
    np.testing.assert_array_equal(field.sample(0.8, 0.6, size=18, rng=rng), block.reshape(18, -1))
    assert abs(field.sample(0.8, 0.6, rng=rng) - block[0, 0]).max() > 1
    np.testing.assert_allclose(field.sample(0.8, 0.6, rng=3), block[0, 0], atol=1e-2)
    assert field.sample(1, 1, size=0).shape == (0, 289)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@coarse
def test_new_parameters_build_nothing(monkeypatch, caplog):
    field = MaternField(cells=16)
    monkeypatch.delattr(Hierarchy, "__init__")
    with caplog.at_level(logging.INFO, "ratprec"):
        field.sample(1, 0.5)
        field.covariance(0.4, 2) @ np.ones(289)
    assert "1 solves at κ², then 0 poles" in caplog.text


def test_a_coarse_mesh_is_reported():
    field = MaternField(cells=16)
    with pytest.warns(UserWarning, match="too coarse for range=0.4") as caught:
        field.covariance(1, 0.4)
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        field.sample(1, 0.5)


def test_the_variance_that_a_rough_field_loses_is_reported(square):
    with pytest.warns(UserWarning, match="too coarse for nu=0.1: roughly 3[0-9]%"):
        assert 0.6 < column(square, [0.5, 0.5], 0.1, 0.25)[1].max() < 0.7


@pytest.mark.parametrize("solver", ["amg", "direct"])
def test_fields_pickle_and_copy(solver):
    field = MaternField(cells=30, solver=solver, dirichlet="top", boundaries={"top": lambda x: x[1] == 1})
    for twin in (pickle.loads(pickle.dumps(field)), copy.deepcopy(field)):
        np.testing.assert_array_equal(twin.sample(0.8, 0.5, rng=0), field.sample(0.8, 0.5, rng=0))
    C, v = field.covariance(0.8, 0.5), field.points[:, 0]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(C)) @ v, C.T @ v)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"nu": 0}, "nu must be positive"),
        ({"nu": 1e9}, "nu must be at most"),
        ({"range": np.inf}, "range must be finite"),
        ({"range": 1e-200}, "same units"),
        ({"range": 1e200}, "same units"),
        ({"sigma": -1}, "sigma must not be negative"),
        ({"size": -1}, "size must be at least"),
        ({"size": 10**13}, "too large"),
    ],
)
def test_bad_parameters(square, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        square.sample(**{"nu": 1, "range": 1} | arguments)


def test_boundary_values_are_refused():
    with pytest.raises(TypeError, match="only tags"):
        MaternField(dirichlet={"left": 1.0})


STRIP = skfem.MeshTri.init_tensor(np.linspace(0, 1, 41), np.linspace(0, 0.02, 3))


@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
@pytest.mark.parametrize(
    ("mesh", "length", "pinned"),
    [(STRIP, 0.3, False), (STRIP, 0.3, True), (GRADED, 5, False), (as_meshio(*sphere(1)), 20, False)],
)
def test_an_inflated_variance_is_reported(mesh, length, pinned):
    tags = {"dirichlet": ["left"], "boundaries": {"left": lambda x: x[0] == 0}} if pinned else {}
    field = MaternField(mesh, solver="direct", **tags)
    with pytest.warns(UserWarning, match="small or thin") as caught:
        variance = np.diag(field.covariance(1, length) @ np.eye(len(field.points))).mean()
    estimate = float(re.search(r"some (\S+) times", str(caught[-1].message))[1])
    assert variance / 2.5 < estimate < 1.05 * variance


@pytest.mark.filterwarnings("error")
def test_a_variance_near_sigma_squared_or_below_is_not_reported():
    MaternField(cells=16).covariance(1, 0.5)
    MaternField(cells=16, dirichlet=True).covariance(1, 50)


@coarse
def test_factors_are_kept_for_another_sigma_or_seed(monkeypatch):
    field = MaternField(cells=8, solver="direct")
    sample, variances = field.sample(1.3, 0.5, rng=1), field.covariance(1.3, 0.5) @ np.ones(81)
    monkeypatch.delattr(Factoriser, "__call__")
    np.testing.assert_allclose(field.sample(1.3, 0.5, 2, rng=1), 2 * sample)
    np.testing.assert_allclose(field.covariance(1.3, 0.5, 2) @ np.ones(81), 4 * variances)
    with pytest.raises(TypeError, match="not callable"):
        field.sample(1.3, 0.6)


@coarse
def test_the_covariance_suits_cg_and_eigsh():
    C = MaternField(cells=6).covariance(0.7, 0.3)
    dense = C @ np.eye(49)
    assert abs(dense - dense.T).max() < 1e-8
    largest = eigsh(C, 3, v0=np.arange(49.0), tol=1e-8, return_eigenvectors=False)
    np.testing.assert_allclose(np.sort(largest), la.eigvalsh(dense)[-3:], rtol=1e-7)
    np.testing.assert_allclose(cg(C, dense[0], rtol=1e-7)[0], np.eye(49)[0], atol=1e-5)
    with pytest.raises(ValueError, match="covariance cannot multiply"):
        C @ np.full(49, np.nan)


@pytest.mark.parametrize("nu", [0.7, 1.6, 7.3])
def test_the_default_rtol_keeps_the_variance(nu):
    loose, tight = (
        MaternField(cells=40, **rtol).sample(nu, 0.5, size=4, rng=0) for rtol in ({}, {"rtol": 1e-5})
    )
    assert np.mean(loose**2) == pytest.approx(np.mean(tight**2), rel=0.01, abs=0)
