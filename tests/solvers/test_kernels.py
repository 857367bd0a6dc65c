"""Each compiled kernel against plain NumPy, for one shift and for eight."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from truth import elements, noise

from ratprec.solvers.fused import kernels
from ratprec.solvers.fused.hierarchy import Hierarchy


@pytest.fixture(params=[(), (8,)], ids=["one", "eight"])
def case(request):
    pencil, lanes = elements(6), request.param
    P = sp.csr_array(np.where(noise(25, 7) > 0.5, noise(25, 7), 0))
    level = Hierarchy(pencil.A, pencil.M, [P]).levels[0]
    shifts = np.exp(3 * noise(1, *lanes))
    matrices = [(pencil.A + b * pencil.M).toarray() for b in shifts.ravel()]

    def each(action, *arrays):
        columns = (array.reshape(25, -1).T for array in arrays)
        return np.transpose([action(*items) for items in zip(matrices, *columns, strict=True)]).reshape(
            -1, *lanes
        )

    vectors = {
        "rhs": noise(25, *lanes, seed=1),
        "x": noise(25, *lanes, seed=2),
        "coarse": noise(7, *lanes, seed=3),
    }
    return SimpleNamespace(S=level.matrices, transfer=level.prolongation, P=P, b=shifts, each=each, **vectors)


@pytest.mark.parametrize("from_zero", [False, True])
def test_sweep_forward(case, from_zero):
    start = case.x * (not from_zero)
    expected = case.each(lambda S, r, x: x + np.linalg.solve(np.tril(S), r - S @ x), case.rhs, start)
    kernels.sweep_forward(case.S, case.b, case.rhs, case.x, from_zero)
    assert_allclose(case.x, expected, atol=1e-13)


def test_sweep_backward(case):
    expected = case.each(lambda S, r, x: x + np.linalg.solve(np.triu(S), r - S @ x), case.rhs, case.x)
    kernels.sweep_backward(case.S, case.b, case.rhs, case.x)
    assert_allclose(case.x, expected, atol=1e-13)


def test_restrict_residual(case):
    expected = case.coarse + case.each(lambda S, r, x: case.P.T @ (r - S @ x), case.rhs, case.x)
    kernels.restrict_residual(case.S, case.b, case.rhs, case.x, case.transfer, case.coarse)
    assert_allclose(case.coarse, expected, atol=1e-12)


def test_prolong(case):
    expected = case.x + case.P @ case.coarse
    kernels.prolong(case.transfer, case.coarse, case.x)
    assert_allclose(case.x, expected, atol=1e-13)


def test_multiply(case):
    expected, energy = case.each(np.matmul, case.x), 0 * case.b
    kernels.multiply(case.S, case.b, case.x, case.rhs, energy)
    assert_allclose(case.rhs, expected, atol=1e-12)
    assert_allclose(energy[0], np.sum(expected * case.x, axis=0))


def test_dot_and_combine(case):
    kernels.dot(case.x, case.rhs, result := 0 * case.b)
    assert_allclose(result[0], np.sum(case.x * case.rhs, axis=0))
    expected = case.b * case.x + case.rhs
    kernels.combine(case.b, case.x, case.rhs, case.x)
    assert_allclose(case.x, expected)


def test_interleave_and_separate():
    block, rows, lanes = noise(10, 300), np.array([7, 2, 9, 0, 1, 3, 4, 5]), np.empty((300, 8))
    kernels.interleave(block, rows, lanes)
    assert_array_equal(lanes, block[rows].T)
    kernels.separate(lanes, np.array([6, 8]), block)
    assert_array_equal(block[[6, 8]], block[[7, 2]])
