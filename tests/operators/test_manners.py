"""Copies, batches, logging, global state, and the estimates that guard the results."""

import copy
import logging
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import hilbert, invhilbert
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_info, threadpool_limits
from truth import advection, laplacian, noise, relative_error

import ratprec as rp
from ratprec import functions as fn
from ratprec.operators.definite.rational_krylov import rational_krylov
from ratprec.solvers import choice
from ratprec.solvers.krylov.cg import BlockWorkspace, conjugate_gradients
from ratprec.solvers.pencils.sparse_pencil import SparsePencil
from ratprec.solvers.spectrum.bounds import bound_spectrum
from ratprec.solvers.spectrum.nullspace import NullSpace

ROOT = fn.power(-0.5)
COPIES = [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))]


def lu_solver(matrix):
    return splu(matrix.tocsc()).solve


@pytest.mark.parametrize("solver", ["auto", "direct", "amg", "pyamg", lu_solver])
def test_resolvents_and_their_operators_can_be_copied(solver, monkeypatch):
    monkeypatch.setattr(choice, "KERNEL_LOADING_SECONDS", 0)  # "auto" then treats A as large
    v = noise(1000)
    R = rp.Resolvents(laplacian(10, 3), family=[lambda x: x**-0.5], rtol=1e-2, solver=solver)
    operators = [R.operator(ROOT), R.preconditioner(ROOT)]
    blocks = rp.block_diagonal(operators)
    for duplicate in COPIES:
        other, other_blocks = duplicate((R, blocks))
        np.testing.assert_array_equal(other.shifts, R.shifts)
        assert other.solver == R.solver
        assert relative_error(other.apply(ROOT, v), R.apply(ROOT, v)) < 1e-10
        assert relative_error(other_blocks @ np.tile(v, 2), blocks @ np.tile(v, 2)) < 1e-10


@pytest.mark.parametrize("solver", ["direct", "amg"])
def test_non_symmetric_resolvents_can_be_copied(solver):
    R, v = rp.Resolvents(advection(12, 10, 2), solver=solver), noise(144)
    for duplicate in COPIES:
        assert relative_error(duplicate(R).apply(ROOT, v), R.apply(ROOT, v)) < 1e-12


def test_batches_are_rows():
    """SciPy 1.18 hands batches to `_matvec`; a square one must not be taken for columns."""
    R = rp.Resolvents(laplacian(6) + sp.diags_array(np.arange(6.0)), rtol=1e-10)
    for operator in (R.operator(ROOT), R.preconditioner(ROOT), rp.block_diagonal([noise(2, 4), noise(3, 2)])):
        matrix = operator @ np.eye(6)
        for batch in (noise(6, 6), noise(1, 6), noise(2, 3, 6)):
            np.testing.assert_allclose(operator._matvec(batch), batch @ matrix.T, atol=1e-9)
        square = noise(len(matrix), len(matrix))
        np.testing.assert_allclose(operator._rmatvec(square), square @ matrix, atol=1e-9)
        np.testing.assert_allclose(operator.rmatmat(square), matrix.T @ square, atol=1e-9)
        np.testing.assert_allclose(operator.matmat(noise(2, 6, 3)), matrix @ noise(2, 6, 3), atol=1e-9)
        assert operator._matvec(noise(6, 1)).shape == (len(matrix), 1)


@pytest.mark.parametrize(
    ("f", "A", "words"),
    [
        (fn.exp(1e-3), laplacian(100), ["route: Chebyshev"]),
        (ROOT, laplacian(100), ["solver: direct, as", "route: rational Krylov on", "steps"]),
        (ROOT, advection(100, 5), ["route: rational Arnoldi, as", "poles", "steps"]),
    ],
)
@pytest.mark.usefixtures("without_dense")
def test_decisions_are_logged(f, A, words, caplog):
    with caplog.at_level(logging.INFO, "ratprec"):
        rp.funm_multiply(f, A, noise(100))
    assert all(word in caplog.text for word in words)


def test_blas_is_held_to_one_thread_and_then_released():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def f(x):
        seen[:] = [threads()] if len(x) == 10 else seen  # the last step of Krylov's method
        return np.sqrt(x)

    seen = []
    with threadpool_limits(2, "blas"):
        rp.funm_multiply(f, laplacian(10), noise(10), rtol=1e-12, solver="direct")
        assert (seen[0], threads()) == ({1}, {2})
        with pytest.raises(ValueError, match="-A"):
            rp.funm_multiply(ROOT, -laplacian(10), noise(10))
        assert threads() == {2}


@pytest.mark.usefixtures("with_and_without_dense")
def test_arnoldi_leaves_the_global_generator_alone():
    before = np.random.get_state()  # noqa: NPY002
    rp.funm_multiply([ROOT, fn.log(), fn.exp(0.1)], advection(50, 30), noise(50))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize("scale", [1, 1e-6])
def test_cg_estimates_its_error_whatever_the_preconditioners_scale(scale):
    pencil, exact = SparsePencil(laplacian(20, 2) / 21**2), noise(1, 400)
    work = BlockWorkspace(pencil, pencil.A, lambda residual: scale * residual, pencil.A(exact))
    (estimate,) = conjugate_gradients(work, np.array([1e-6]), 1000)
    error = work.solution - exact
    energy = np.sqrt(pencil.dot(error, pencil.A(error))[0])
    assert energy <= estimate <= min(1e-6, 30 * energy)


def test_krylov_counts_rounding_when_nothing_is_truncated():
    """Hilbert's matrix is exhausted in eight steps; only its condition number of 1e10 limits the result."""
    multiple, v = 360360, np.ones(8)  # makes the entries whole numbers
    pencil = SparsePencil(np.round(multiple * hilbert(8)))
    solvers = choice.make_solvers(pencil, "direct")
    solvers.add(np.array([1.0]))
    spectrum = bound_spectrum(pencil, solvers.probe(), NullSpace.empty(pencil), None)
    (result,), (estimate,) = rational_krylov(solvers, spectrum, [fn.power(-1)], v, 1e-13)
    assert 1e-12 < relative_error(result, invhilbert(8, exact=True) @ v / multiple) <= estimate < 1e-3
