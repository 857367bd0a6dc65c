"""rtol holds end to end."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import laplacian as graph_laplacian
from truth import Eigen, by_sine_transform, elements, laplacian, noise, relative_error

import ratprec as rp
from ratprec import functions as fn

BOUNDED = [fn.power(0.7), fn.fractional_resolvent(0.5, 10), fn.exp(0.01), fn.phi(2, 0.01, 0.5)]


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [1e-4, 1e-10])
@pytest.mark.parametrize("solver", ["direct", "amg", "pyamg"])
@pytest.mark.parametrize(
    "mesh", [(16, 1), (16, 2.5), (16, 1, "neumann")], ids=["uniform", "graded", "neumann"]
)
def test_apply_and_funm_multiply(mesh, solver, rtol):
    pencil = elements(*mesh)
    family, v = BOUNDED + [fn.power(-0.5)] * (len(mesh) == 2), noise(pencil.size)
    R = rp.Resolvents(pencil.A, pencil.M, rtol=rtol, solver=solver)
    for f, shared in zip(family, R.apply(family, v), strict=True):
        assert pencil.error(f, v, shared) <= rtol
        assert pencil.error(f, v, rp.funm_multiply(f, pencil.A, v, pencil.M, rtol, solver=solver)) <= rtol


@pytest.mark.parametrize("solver", ["direct", "amg", "pyamg"])
@pytest.mark.parametrize("member", [lambda t: fn.darcy_stokes(1, t**3), fn.exp], ids=["darcy_stokes", "exp"])
def test_operator_with_cancelling_residues(solver, member):
    pencil, g = elements(16), noise(225, 2)
    R = rp.Resolvents(pencil.A, pencil.M, family=[member(0.002), member(1)], rtol=1e-5, solver=solver)
    operator = R.operator(member(1))
    for f in map(member, (0.002, 0.013, 0.4)):
        operator.update(f)
        for load, result in zip(g.T, (operator @ g).T, strict=True):
            assert pencil.error(f, np.linalg.solve(pencil.mass, load), result) <= 1e-5


def test_a_large_matrix_against_the_sine_transform():
    A, v, family = laplacian(24, 3), noise(24**3), [fn.power(-0.25), fn.power(0.5), fn.phi(1, 0.01)]
    for f, result in zip(family, rp.Resolvents(A, rtol=1e-8).apply(family, v), strict=True):
        exact = by_sine_transform(f, 24, 3, v)
        assert np.linalg.norm(result - exact) <= 1e-8 * np.linalg.norm(v if f.decays else exact)


@pytest.mark.usefixtures("with_and_without_dense")
def test_a_graph_laplacian_with_several_components_needs_no_argument():
    weights = sp.block_diag(
        [abs(noise(n, n)) * (noise(n, n, seed=1) > 0) for n in (30, 20)] + [np.zeros((1, 1))]
    )
    pencil, v = Eigen(sp.csr_array(graph_laplacian(weights + weights.T)), nullity=3), noise(51)
    for f in (fn.exp(0.3), fn.exp(0.3, 0.5), fn.phi(3, 2), fn.power(0.5)):
        for solver in ("auto", "direct"):
            assert pencil.error(f, v, rp.funm_multiply(f, pencil.A, v, rtol=1e-10, solver=solver)) <= 1e-10
        assert pencil.error(f, v, rp.Resolvents(pencil.A, rtol=1e-10).apply(f, v)) <= 1e-10


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_a_declared_null_space_gives_the_pseudo_inverse(solver):
    pencil, f = elements(16, 1, "neumann"), fn.power(-0.5)
    v = 1 + noise(pencil.size)
    R = rp.Resolvents(pencil.A, pencil.M, nullspace=np.ones(pencil.size), solver=solver)
    assert pencil.error(f, v, R.apply(f, v)) <= 1e-6
    assert pencil.error(f, v, R.operator(f) @ (pencil.M @ v)) <= 1e-6


@pytest.mark.usefixtures("with_and_without_dense")
def test_phi_combination_against_an_augmented_exponential():
    A, vectors, tau = laplacian(20) / 50, noise(4, 20), 0.3
    augmented = la.block_diag(-A.toarray(), np.eye(3, k=1))
    augmented[:20, 20:] = vectors[:0:-1].T
    exact = (la.expm(tau * augmented) @ np.append(vectors[0], [0, 0, 1]))[:20]
    assert relative_error(rp.Resolvents(A, rtol=1e-10).phi_combination(tau, vectors), exact) < 1e-9


FUNCTIONS = st.one_of(
    st.builds(fn.power, st.floats(-1, 1)),
    st.builds(fn.fractional_resolvent, st.floats(0.05, 1), st.floats(0, 1e4)),
    st.builds(fn.darcy_stokes, st.just(1), st.floats(-10, 0).map(lambda e: 10**e)),
    st.builds(fn.phi, st.integers(0, 4), st.floats(-5, 1).map(lambda e: 10**e), st.sampled_from([0.5, 1])),
    st.just(np.log1p),
)


@pytest.mark.slow
@given(
    st.integers(1, 40),
    st.integers(0, 999),
    st.floats(0, 6),
    st.booleans(),
    FUNCTIONS,
    st.sampled_from([1e-3, 1e-8]),
)
@pytest.mark.usefixtures("with_and_without_dense")
def test_random_pairs(size, seed, decades, with_mass, f, rtol):
    def random_spd(decades, seed):
        Q = np.linalg.qr(noise(size, size, seed=seed))[0]
        return Q * 10 ** np.random.default_rng(seed).uniform(0, decades, size) @ Q.T

    pencil, v = Eigen(random_spd(decades, seed), random_spd(1, seed + 1) if with_mass else None), noise(size)
    assert pencil.error(f, v, rp.funm_multiply(f, pencil.A, v, pencil.M, rtol)) <= rtol
    assert pencil.error(f, v, rp.Resolvents(pencil.A, pencil.M, rtol=rtol).apply(f, v)) <= rtol
