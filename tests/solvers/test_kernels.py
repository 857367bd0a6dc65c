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
from ratprec.solvers.krylov.minres import Minres
from ratprec.solvers.krylov.vectors import Vectors
from ratprec.solvers.multigrid import compiled_vectors, kernels
from ratprec.solvers.multigrid.coarsening import Coarsener
from ratprec.solvers.multigrid.compiled_vectors import CompiledVectors
from ratprec.solvers.multigrid.fused_solvers import LaneWorkspace
from ratprec.solvers.multigrid.graph import galerkin_levels
from ratprec.solvers.multigrid.hierarchy import Hierarchy
from ratprec.solvers.multigrid.triangle_hierarchy import GaussSeidel, ThereAndBack, TriangleHierarchy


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


def forward(S, rhs, x):
    return x + np.linalg.solve(np.tril(S), rhs - S @ x)


def backward(S, rhs, x):
    return x + np.linalg.solve(np.triu(S), rhs - S @ x)


def test_smoothing_from_zero_and_its_restricted_residual(case):
    kernels.solve_lower(case.S, case.b, case.rhs, case.x)
    halfway = case.each(lambda S, r: forward(S, r, 0 * r), case.rhs)
    assert_allclose(case.x, halfway, atol=1e-13)
    kernels.continue_backward(case.S, case.b, case.x, increase := np.empty_like(case.x))
    assert_allclose(case.x, case.each(backward, case.rhs, halfway), atol=1e-13)
    expected = case.coarse + case.each(lambda S, r, x: case.P.T @ (r - S @ x), case.rhs, case.x)
    kernels.restrict_residual(case.S, case.b, increase, case.transfer, case.coarse)
    assert_allclose(case.coarse, expected, atol=1e-12)


def test_sweep_both_ways(case):
    expected = case.each(lambda S, r, x: backward(S, r, forward(S, r, x)), case.rhs, case.x)
    kernels.sweep_both_ways(case.S, case.b, case.rhs, case.x, np.empty_like(case.x))
    assert_allclose(case.x, expected, atol=1e-13)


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


@pytest.mark.parametrize(
    ("count", "precision", "may_round", "tolerance"),
    [
        (1, np.float64, False, 1e-12),
        (8, np.float64, True, 1e-12),
        (1, np.float32, False, 1e-5),
        (5, np.float32, True, 1e-5),
    ],
)
def test_the_cycle_on_triangles_is_a_v_cycle_with_a_shift_in_each_lane(
    count, precision, may_round, tolerance
):
    A, P = elements(6).A, sp.csr_array(np.where(noise(25, 7) > 0.5, noise(25, 7), 0))
    T = sp.csr_array(sp.block_diag([elements(6).M[:5][:, :5], sp.csr_array((20, 20))]))
    vectors, shifts = CompiledVectors(count, may_round), np.geomspace(30, 3e4, count)
    hierarchy = TriangleHierarchy(
        galerkin_levels([A, T], lambda S: P if S.shape[0] == 25 else None), precision
    )
    rhs = vectors.empty(25, hierarchy.is_rough)
    rhs[:] = noise(*rhs.shape)
    found = hierarchy.cycle(vectors, shifts)(rhs).reshape(25, -1) / hierarchy.scale
    for b, load, column in zip(shifts, rhs.reshape(25, -1).T, found.T, strict=False):
        S, x = (A + b * T).toarray(), np.zeros(25)
        sweeps = [np.linalg.inv(np.tril(S)), np.linalg.inv(np.triu(S))]
        for inverse in (*sweeps, P @ np.linalg.solve(P.T @ S @ P, P.T.toarray()), *sweeps):
            x = x + inverse @ (load - S @ x)
        assert_allclose(column, x, atol=tolerance * abs(x).max())


@pytest.mark.parametrize("count", [1, 8])
def test_a_sweep_there_and_one_back(count):
    A, P = elements(6).A, sp.csr_array(np.where(noise(25, 7) > 0.5, noise(25, 7), 0))
    vectors, lower = CompiledVectors(count), np.tril(A.toarray())
    rhs, correction = (noise(*vectors.empty(size).shape) for size in (25, 7))
    level = ThereAndBack(GaussSeidel(A), P, P.T.tocsr(), vectors, vectors.empty(7))
    x = np.linalg.solve(lower, rhs)
    assert_allclose(level.descend(rhs), P.T @ (rhs - A @ x), atol=1e-12)
    x += P @ correction
    assert_allclose(level.ascend(rhs, correction), x + np.linalg.solve(lower.T, rhs - A @ x), atol=1e-12)


@pytest.mark.parametrize("count", [1, 8])
def test_compiled_arithmetic_on_two_threads_is_numpys(count, monkeypatch):
    monkeypatch.setattr(compiled_vectors, "THREADED_NUMBERS", 0)
    A, results = elements(6).A, []
    for vectors in (Vectors(count), CompiledVectors(count, threaded=True)):
        x, y, z = (noise(*vectors.empty(25).shape, seed=seed) for seed in range(3))
        factor, columns = (
            vectors.per_lane(np.arange(count) - 2.5),
            [noise(25), None, noise(25, seed=1)][:count],
        )
        found = [
            vectors.combine(vectors.empty(25), *[(factor, x), (2.0, y), (-factor, z)][:n]) for n in (1, 2, 3)
        ]
        found.append(vectors.multiply(vectors.empty(25), A, x, factor, keep=y))
        vectors.set_sums((y, [(factor, A, x), (3.0, A, z)]))
        vectors.pack(z, columns, [2.0, 3.0, 4.0][:count])
        results.append([*found, y, z, vectors.dot(x, y), *vectors.unpack(x, {count - 1: 7.0, 0: 0.5})])
    for plain, compiled in zip(*results, strict=True):
        assert_allclose(compiled, plain, atol=1e-12)


@pytest.mark.parametrize("vectors", [Vectors(4), CompiledVectors(4)], ids=["numpy", "compiled"])
def test_each_lane_of_minres_stops_or_breaks_down_by_itself(vectors):
    """The first lane converges, the second has no load, the third no steps left, and the last a bad P."""
    values, minres = np.append(np.linspace(-2, -1, 20), np.linspace(1, 3, 20))[:, None], Minres(vectors, 40)
    signs = vectors.per_lane([1, 1, 1, -1])
    vectors.pack(minres.rhs, [noise(40), None, noise(40), noise(40)], [1.0] * 4)
    minres.z[:] = signs * minres.rhs
    steps, is_broken = minres.solve(
        lambda x, y: np.multiply(values, x, out=y),
        lambda x, y: np.multiply(signs, x, out=y),
        1e-12,
        [99, 99, 3, 99],
    )
    assert_allclose(minres.x[:, :2], np.outer(noise(40) / values.ravel(), [1, 0]), atol=1e-11)
    assert steps[0] > steps[2] == 3 and steps[1] == 0
    assert is_broken[:4].tolist() == [False, False, False, True]


@pytest.mark.slow
def test_the_kernels_run_without_the_compiler():
    code = """import numpy as np, scipy.sparse as sp, ratprec as rp
line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(11, 11))
A, v = sp.kronsum(line, line), np.ones(121)
print(abs(A @ rp.Resolvents(A, rtol=1e-4, solver="amg").apply(rp.functions.power(-1), v) - v).max())"""
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}
    )
    assert float(output) < 1e-2
