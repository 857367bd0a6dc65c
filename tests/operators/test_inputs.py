"""Matrices as people have them."""

import numpy as np
import pytest
import scipy.sparse as sp
from truth import Eigen, elements, laplacian, noise, relative_error

import ratprec as rp
from ratprec import functions as fn

A, V, ROOT = laplacian(12, 2), noise(144), fn.power(-0.5)
EXACT = Eigen(A).apply(ROOT, V)


def with_int64():
    matrix = A.copy()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def unsorted_with_duplicates_and_zeros():
    rows = [(np.tile(A[[i]].indices[::-1], 3), np.kron([0.5, 0, 0.5], A[[i]].data[::-1])) for i in range(144)]
    columns, values = (np.concatenate(parts) for parts in zip(*rows, strict=True))
    return sp.csr_array((values, columns, 3 * A.indptr))


def read_only():
    matrix = unsorted_with_duplicates_and_zeros()
    for array in (matrix.data, matrix.indices, matrix.indptr):
        array.flags.writeable = False
    return matrix


FORMS = {
    **{
        f"{name}_{kind}": getattr(sp, f"{name}_{kind}")(A)
        for name in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")
        for kind in ("array", "matrix")
    },
    "dense": A.toarray(),
    "lists": A.toarray().tolist(),
    "int16": A.astype(np.int16),
    "float32": A.astype(np.float32),
    "int64 indices": with_int64(),
    "unsorted": unsorted_with_duplicates_and_zeros(),
    "read-only": read_only(),
    "rounding": A + 1e-15 * sp.triu(A, 1),
}


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["direct", "amg", "pyamg"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form, solver):
    assert relative_error(rp.funm_multiply(ROOT, FORMS[form], V, solver=solver), EXACT) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "amg", "pyamg"])
@pytest.mark.parametrize(
    "matrix", [[[4.0]], [[2.0, -1], [-1, 2]], 3 * np.eye(200), np.diag(np.arange(1.0, 1500))], ids=len
)
def test_trivial_matrices(matrix, solver):
    pencil = Eigen(np.array(matrix))
    R, v = rp.Resolvents(matrix, solver=solver), noise(pencil.size)
    assert pencil.error(ROOT, v, R.operator(ROOT) @ v) < 1e-6
    assert pencil.error(fn.exp(0.1), v, R.apply(fn.exp(0.1), v)) < 1e-6


@pytest.mark.parametrize("solver", ["auto", "direct", "amg", "pyamg"])
@pytest.mark.parametrize(
    ("a", "m", "v"), [(1e12, 1, 1), (1e-12, 1, 1e-200), (1e-12, 1e12, 1), (1e12, 1e-12, 1e200)]
)
def test_scaling(a, m, v, solver):
    result = rp.Resolvents(a * A, np.full(144, m), solver=solver).apply(ROOT, v * V)
    assert relative_error(result / v * np.sqrt(a / m), EXACT) < 1e-6


@pytest.mark.usefixtures("with_and_without_dense")
def test_complex_and_column_vectors():
    R = rp.Resolvents(A)
    assert relative_error(R.apply(ROOT, (1 + 2j) * V), (1 + 2j) * EXACT) < 1e-6
    assert R.apply(ROOT, V[:, None]).shape == (R.operator(ROOT) @ V[:, None]).shape == (144, 1)


def test_inputs_are_neither_changed_nor_shared():
    matrix, M, v = unsorted_with_duplicates_and_zeros(), np.ones(144), V.copy()
    R = rp.Resolvents(matrix, M, solver="amg")
    np.testing.assert_array_equal(matrix.indices, FORMS["unsorted"].indices)
    matrix.data[:], M[:] = 0, 7
    assert relative_error(R.apply(ROOT, v), EXACT) < 1e-6
    np.testing.assert_array_equal(v, V)


@pytest.mark.parametrize("keep_columns", [False, True])
@pytest.mark.parametrize("mass_diagonal", [0, 1])
@pytest.mark.usefixtures("with_and_without_dense")
def test_dirichlet_rows_kept_as_identity_rows(keep_columns, mass_diagonal):
    whole, free = elements(8, 1, "neumann"), np.arange(81) >= 9
    keep, fixed = sp.diags_array(free * 1.0), sp.diags_array(~free * 1.0)
    stiffness, mass = (keep @ X if keep_columns else keep @ X @ keep for X in (whole.A, whole.M))
    v = free * noise(81)
    result = rp.funm_multiply(ROOT, stiffness + fixed, v, mass + mass_diagonal * fixed)
    assert Eigen(whole.A[free][:, free], whole.M[free][:, free]).error(ROOT, v[free], result[free]) < 1e-6
    np.testing.assert_allclose(result[~free], 0, atol=1e-12)


IDENTITY = sp.eye_array(144)


@pytest.mark.parametrize("solver", ["auto", "direct", "amg"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"A": A + sp.triu(A, 1)}, "not defined.* on the spectrum"),
        ({"A": -A}, "-A"),
        ({"A": A - 25 * IDENTITY}, "indefinite"),
        ({"A": A - sp.diags_array(A.sum(axis=1))}, "nullspace"),
        ({"A": A * np.nan}, "NaN"),
        ({"M": IDENTITY + sp.eye_array(144, k=1) / 9}, "M is not symmetric"),
        ({"nullspace": "constant"}, "auto"),
        ({"A": A[:5]}, "square"),
        ({"A": "matrix"}, "A must be"),
        ({"M": -IDENTITY}, "M is not positive definite"),
        ({"M": A - 300 * IDENTITY}, "M is not positive definite"),
        ({"M": np.ones(3)}, "M must have shape"),
        ({"v": np.ones(3)}, "v must have shape"),
        ({"v": V * np.inf}, "v has entries"),
        ({"f": 0.5}, "functions"),
        ({"rtol": 0}, "rtol"),
        ({"rtol": 1e-17}, "beyond double precision"),
        ({"nullspace": np.ones(144)}, "A z is not zero"),
    ],
)
def test_errors_name_their_cause(arguments, cause, solver):
    arguments = {"f": ROOT, "A": A, "v": V, "solver": solver} | arguments
    with pytest.raises((ValueError, TypeError, rp.AccuracyError), match=cause):
        rp.funm_multiply(**arguments)
    f, v = arguments.pop("f"), arguments.pop("v")
    with pytest.raises((ValueError, TypeError, rp.AccuracyError), match=cause):
        rp.Resolvents(**arguments).apply(f, v)


@pytest.mark.parametrize("solver", ["auto", "direct", "amg"])
@pytest.mark.usefixtures("with_and_without_dense")
def test_the_exponential_takes_an_indefinite_matrix(solver):
    f = fn.exp(0.01)
    result = rp.funm_multiply(f, A - 100 * IDENTITY, V, solver=solver)
    assert relative_error(result, np.e * Eigen(A).apply(f, V)) < 1e-6


def test_a_tolerance_that_rounding_forbids_is_not_claimed():
    with pytest.raises(rp.AccuracyError, match="raise rtol"):
        rp.funm_multiply(ROOT, laplacian(10**4), noise(10**4), rtol=1e-14)


@pytest.mark.parametrize("solver", ["auto", "direct", "amg", "pyamg"])
@pytest.mark.parametrize("zero_rows", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_a_large_hidden_null_space_is_noticed(solver, zero_rows, seed):
    B = sp.csr_array(
        abs(noise(300, 400, seed=seed)) * (noise(300, 400, seed=9) > 2) * (np.arange(400) >= zero_rows)
    )
    with pytest.raises(ValueError, match="singular"):
        rp.funm_multiply(ROOT, B.T @ B, noise(400), solver=solver)
