import math

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from truth import dense, noise

from ratprec.files.arrays import read_matrix, read_vectors

LINE = 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)


def quadruple(x):
    """x (1 + 2^-60 / 3), so that the mantissa is full, unless x is whole."""
    mantissa, exponent = math.frexp(abs(x))
    fraction = (
        int(mantissa * 2**113) - 2**112 + (int(mantissa * 2**53) * 0x9E3779B97F4A7C15 % 2**58) * (x % 1 != 0)
    )
    return ((x < 0) << 127 | (exponent + 16382) << 112 | fraction if x else 0).to_bytes(16, "big")


def stored(array, kind="float64", index=">i4"):
    if array.ndim == 1:
        integers, values = [1211214, len(array)], array
    else:
        matrix = sp.csr_array(array)
        integers = [1211216, *matrix.shape, matrix.nnz, *np.diff(matrix.indptr), *matrix.indices]
        values = matrix.data
    if kind in ("float128", "complex256"):
        scalars = b"".join(map(quadruple, values.view(float).tolist()))
    else:
        scalars = values.astype(np.dtype(kind).newbyteorder(">")).tobytes()
    return np.array(integers, index).tobytes() + scalars


@pytest.fixture
def path(tmp_path):
    return tmp_path / "system"


@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize("kind", ["float32", "float64", "float128", "complex64", "complex128", "complex256"])
def test_every_kind_of_scalar_is_recognised(kind, index, path):
    A = noise(6, 6) + 1j * noise(6, 6).T if "complex" in kind else noise(6, 6)
    path.write_bytes(stored(A, kind, index) + stored(A[0], kind, index))
    rtol = 1e-7 if kind in ("float32", "complex64") else 0
    assert_allclose(dense(read_matrix(path)), A, rtol)
    assert_allclose(read_vectors(path, 6), A[0], rtol)


def test_a_hermitian_matrix_shows_that_it_is_complex(path):
    H = LINE + 2j * (np.eye(6, k=1) - np.eye(6, k=-1))
    path.write_bytes(stored(H, "complex64"))
    assert_array_equal(dense(read_matrix(path)), H)


@pytest.mark.parametrize("kind", ["complex64", "float128", "float16"])
@pytest.mark.parametrize("A", [LINE, np.diag([4.0, 16]), 100 * LINE])
def test_scalars_that_may_be_of_two_kinds_are_not_guessed(A, kind, path):
    path.write_bytes(stored(A, kind))
    with pytest.raises(ValueError, match=f"system:{kind}"):
        read_matrix(path)
    assert_array_equal(dense(read_matrix(f"{path}:{kind}")), A)
    assert_array_equal(dense(read_matrix(path.rename(path.with_name(f"A-{kind}.dat")))), A)


@pytest.mark.slow
@pytest.mark.parametrize("identity_row", [0, 1])
def test_ordinary_doubles_stay_doubles(identity_row, path):
    scales = [
        *(4.0**k for k in range(13)),
        *(n**2 for n in range(3, 4000, 97)),
        *(1 / n for n in range(3, 30)),
    ]
    for scale in scales:
        A = block_diag(scale * LINE, np.eye(identity_row))
        path.write_bytes(stored(A))
        assert_array_equal(dense(read_matrix(path)), A)


@given(st.integers(0, 10**6), st.integers(2, 30), st.sampled_from(["float32", "float64"]))
def test_random_doubles_stay_doubles(path, seed, size, rounding):
    v = np.random.default_rng(seed).standard_normal(size).astype(rounding).astype(float)
    path.write_bytes(stored(v))
    assert_array_equal(read_vectors(path, size), v)


def test_several_objects(path):
    index_set = np.array([1211218, 2, 0, 1], ">i4").tobytes()
    path.write_bytes(stored(LINE) + index_set + stored(LINE[0]) + stored(3 * LINE) + stored(LINE[1]))
    assert_array_equal(dense(read_matrix(path)), LINE)
    assert_array_equal(dense(read_matrix(f"{path}:A2")), 3 * LINE)
    assert_array_equal(read_vectors(path, 6), LINE[0])
    assert_array_equal(read_vectors(f"{path}:v2:float64", 6), LINE[1])
    with pytest.raises(ValueError, match="holds A, v, A2, v2"):
        read_matrix(path, "M", 6)


@pytest.mark.parametrize("A", [LINE, noise(6, 6)])
def test_no_truncated_file_is_taken_for_a_lower_precision(A, path):
    for length in range(4, len(whole := stored(A)), 4):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cannot read"):
            read_matrix(path)


@pytest.mark.parametrize("value", [1, 3, 100, 0.3, 0.3 + 0.4j, 1e-3 - 2e-3j, 2 + 2j])
def test_constant_complex64_vectors_are_not_silently_read_as_doubles(value, path):
    v = np.full(6, value, np.complex64)
    path.write_bytes(stored(v, "complex64"))
    with pytest.warns(UserWarning, match="system:complex64"):
        assert_array_equal(read_vectors(path, 6), np.frombuffer(v.astype(">c8").tobytes(), ">f8"))
    assert_array_equal(read_vectors(path.rename(path.with_name("v-complex64.dat")), 6), v)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("v", [np.ones(6), np.full(6, 2.0), np.arange(6.0), np.arange(6) / 10, noise(6)])
def test_ordinary_doubles_give_no_warning(v, path):
    path.write_bytes(stored(v))
    assert_array_equal(read_vectors(path, 6), v)


@pytest.mark.filterwarnings("ignore:.*is read as float64")
@pytest.mark.parametrize("cells", 2 ** np.arange(2, 12))
def test_polynomials_on_a_dyadic_mesh_stay_doubles(cells, path):
    x = np.linspace(0, 1, cells + 1)
    for v in (x, x**2, x**3, x * (1 - x)):
        path.write_bytes(stored(v))
        assert_array_equal(read_vectors(path, len(v)), v)
