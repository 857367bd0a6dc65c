"""Each compiled kernel against plain NumPy, for one shift and for eight."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from truth import elements, noise

from ratprec.solvers.krylov.cg import conjugate_gradients
from ratprec.solvers.multigrid import kernels
from ratprec.solvers.multigrid.coarsening import Coarsener
from ratprec.solvers.multigrid.fused_solvers import LaneWorkspace
from ratprec.solvers.multigrid.hierarchy import Hierarchy
from ratprec.solvers.multigrid.triangle_hierarchy import GaussSeidel, SingleHierarchy, galerkin_levels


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


def test_rescale_and_advance(case):
    kernels.rescale(case.b, case.x, scaled := np.empty_like(case.x))
    assert_allclose(scaled, case.b * case.x)
    p, q = noise(*case.x.shape, seed=4), noise(*case.x.shape, seed=5)
    x, r = case.x + case.b * p, case.rhs - case.b * q
    kernels.advance(case.b, p, q, case.x, case.rhs, 2 * case.b, scaled)
    assert_allclose([case.x, case.rhs, scaled], [x, r, 2 * case.b * r], atol=1e-13)


@pytest.mark.parametrize("unit", [1, 1e-30, 1e30])
def test_single_precision_cycles_lose_no_digit_of_the_solution(unit):
    pencil, shifts = elements(16), np.geomspace(1, 1e4, 8)
    hierarchy, load = Hierarchy(unit * pencil.A, pencil.M, Coarsener(pencil.A)), noise(1, 225) / unit
    work = LaneWorkspace(hierarchy, unit * shifts, load, np.zeros(8, int), is_rough=True)
    exact = np.array([np.linalg.solve((pencil.A + b * pencil.M).toarray(), load[0]) / unit for b in shifts])
    conjugate_gradients(work, 1e-14 * np.sqrt(exact @ load[0]), most_steps=16)
    assert abs(work.solution.T - exact).max() < 1e-13 * abs(exact).max()


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-13), (np.float32, 1e-6)])
@pytest.mark.parametrize("lanes", [(), (8,)], ids=["one", "eight"])
def test_the_cycle_on_triangles_is_a_v_cycle(lanes, precision, tolerance):
    A, P = elements(6).A, sp.csr_array(np.where(noise(25, 7) > 0.5, noise(25, 7), 0))
    T = sp.csr_array(sp.block_diag([elements(6).M[:5][:, :5], sp.csr_array((20, 20))]))
    S, rhs = (A + 30 * T).toarray(), noise(25, *lanes)
    x, sweeps = 0 * rhs, [np.linalg.inv(np.tril(S)), np.linalg.inv(np.triu(S))]
    for inverse in (*sweeps, P @ np.linalg.solve(P.T @ S @ P, P.T.toarray()), *sweeps):
        x = x + inverse @ (rhs - S @ x)
    assert_allclose(
        SingleHierarchy(galerkin_levels(A, T, [P]), precision).cycle(30)(rhs),
        x,
        atol=tolerance * abs(x).max() * 10,
    )


def test_single_sweeps():
    A, rhs = elements(6).A, noise(25)
    lower, smoother = np.tril(A.toarray()), GaussSeidel(A)
    x, residual = smoother.forward(rhs)
    assert_allclose([lower @ x, residual], [rhs, rhs - A @ x], atol=1e-13)
    expected = x + np.linalg.solve(lower.T, residual)
    smoother.backward(rhs, x)
    assert_allclose([x, smoother.both_ways(rhs)], [expected] * 2, atol=1e-13)


def test_the_kernels_run_without_the_compiler():
    code = """import numpy as np, scipy.sparse as sp, ratprec as rp
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(11, 11))
A, v = sp.kronsum(line, line), np.ones(121)
print(abs(A @ rp.Resolvents(A, rtol=1e-4, solver="amg").apply(rp.functions.power(-1), v) - v).max())"""
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    assert float(output) < 1e-2
