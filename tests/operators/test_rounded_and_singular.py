"""Rounded Laplacians, null spaces that are found, and Dirichlet identity rows."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import laplacian as graph_laplacian
from truth import Eigen, by_eigh, elements, noise, random_graph, relative_error

import ratprec as rp
from ratprec import functions as fn

pytestmark = pytest.mark.usefixtures("with_and_without_dense")

ROOT, V = fn.power(-0.5), 1 + noise(40)


def rounded(matrix, form):
    if form == "float32":
        return matrix.astype(np.float32)
    return np.vectorize(lambda entry: float(f"{entry:.{form}g}"))(matrix)


@pytest.mark.parametrize("solver", ["auto", "direct"])
@pytest.mark.parametrize("normed", [False, True])
@pytest.mark.parametrize("form", ["float32", 8, 12])
@pytest.mark.parametrize("seed", range(2))
def test_rounded_laplacians(seed, form, normed, solver):
    L = graph_laplacian(random_graph(40, seed), normed=normed)
    for f, nullspace in ((lambda x: (0.1 + x) ** -1.5, None), (ROOT, la.null_space(L)), (ROOT, "auto")):
        result = rp.funm_multiply(f, rounded(L, form), V, nullspace=nullspace, solver=solver)
        assert relative_error(result, by_eigh(f, L, V)) <= 1e-5
    result = rp.Resolvents(rounded(L, form), solver=solver).apply(fn.power(0.5), V)
    assert relative_error(result, by_eigh(np.sqrt, L, V)) <= 1e-3  # the root of the data's own error


def test_a_small_shift_is_not_taken_for_rounding():
    exact = graph_laplacian(1.0 * (random_graph(40) > 0))
    with pytest.raises(ValueError, match="indefinite"):
        rp.funm_multiply(fn.power(0.5), exact - 1e-8 * np.eye(40), V)
    shifted = rounded(graph_laplacian(random_graph(40)) + 1e-6 * np.eye(40), 8)
    assert relative_error(rp.funm_multiply(ROOT, shifted, V, rtol=1e-5), by_eigh(ROOT, shifted, V)) <= 1e-5


@pytest.mark.parametrize("solver", ["auto", "amg"])
@pytest.mark.parametrize("normed", [False, True])
def test_the_advice_for_a_disconnected_graph_works(normed, solver):
    L = graph_laplacian(la.block_diag(random_graph(25), random_graph(14), 0), normed=normed)
    with pytest.raises(ValueError, match='"auto" finds one'):
        rp.funm_multiply(ROOT, L, V, solver=solver)
    exact = by_eigh(ROOT, L, V)
    assert relative_error(rp.funm_multiply(ROOT, L, V, nullspace="auto", solver=solver), exact) <= 1e-6
    assert relative_error(rp.Resolvents(L, nullspace="auto", solver=solver).apply(ROOT, V), exact) <= 1e-6


@pytest.mark.parametrize("nullity", [0, 20])
def test_any_null_space_is_found(nullity):
    B = noise(40 - nullity, 40)
    result = rp.funm_multiply(ROOT, B.T @ B, V, nullspace="auto")
    assert relative_error(result, by_eigh(ROOT, B.T @ B, V)) <= 1e-6


@pytest.mark.parametrize("area", [1, 1e-12, 1e-18])
def test_identity_rows_cost_no_poles(area):
    inner, v = Eigen(elements(8).A, area * elements(8).M), noise(54)
    A, M = (sp.block_diag([matrix, c * sp.eye_array(5)]) for matrix, c in ((inner.A, 8), (inner.M, 2)))
    R = rp.Resolvents(A, M)
    assert len(R.shifts) <= len(rp.Resolvents(inner.A, inner.M).shifts) + 1
    for result in (R.apply(ROOT, v), R.operator(ROOT) @ (M @ v), rp.funm_multiply(ROOT, A, v, M)):
        assert inner.error(ROOT, v[:49], result[:49]) <= 1e-6
        np.testing.assert_allclose(result[49:], v[49:] / 2)
    np.testing.assert_allclose((R.preconditioner(ROOT) @ v)[49:], v[49:] / 4)
    assert (R.mass != M).nnz == 0
