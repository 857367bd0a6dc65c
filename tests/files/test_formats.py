"""The formats of collections and of other programs."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from truth import dense, noise

from ratprec.files.arrays import read_matrix, read_vectors, write_vectors

A = np.array([[4.0, -1, 0], [-1, 5, -2], [0, -2, 6]])
H = A + 1j * np.array([[0, 1, 0], [-1, 0, 3], [0, -3, 0]])
V = np.array([1.5, -0.25, 2000])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def market(array):
    scipy.io.mmwrite(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_compressed_files(library, path):
    path.write_bytes(packed := library.compress(market(sp.coo_array(H))))
    assert_array_equal(dense(read_matrix(path)), H)
    path.write_bytes(packed[:-9])
    with pytest.raises(ValueError, match="damaged or truncated"):
        read_matrix(path)


@pytest.mark.parametrize("kind", ["tar.gz", "zip"])
def test_suitesparse_archives(kind, path):
    files = {
        "bus/._bus.mtx": b"\0",
        "bus/bus_b.mtx": market(V[:, None]),
        "bus/bus.mtx": market(sp.coo_array(A)),
        "bus/bus_coord.mtx": market(A[:, :2]),
        "bus/bus_nodename.txt": b"north\nsouth\neast\n",
    }
    with zipfile.ZipFile(path, "w") if kind == "zip" else tarfile.open(path, "w:gz") as archive:
        for name, raw in files.items():
            if kind == "zip":
                archive.writestr(name, raw)
            else:
                (info := tarfile.TarInfo(name)).size = len(raw)
                archive.addfile(info, io.BytesIO(raw))
    assert_array_equal(dense(read_matrix(path)), A)
    assert_array_equal(dense(read_matrix(path, "M", 3)), A)
    assert_array_equal(read_vectors(path, 3), V)
    assert_array_equal(read_vectors(f"{path}:coord", 3), A[:, :2])


def test_suitesparse_structs(path):
    problem = {"A": sp.csc_array(A), "Zeros": sp.csc_array((3, 3)), "id": 1, "b": V, "x": 2 * V}
    scipy.io.savemat(path, {"Problem": problem}, appendmat=False)
    for matrix in (read_matrix(path, "M", 3), read_matrix(f"{path}:A"), read_matrix(f"{path}:Problem.A")):
        assert_array_equal(dense(matrix), A)
    assert_array_equal(read_vectors(path, 3), V)
    assert_array_equal(read_vectors(f"{path}:x", 3), 2 * V)


def test_complex_arrays_of_matlab_73(path):
    def pairs(values):
        return np.ascontiguousarray(values).view([("real", float), ("imag", float)])

    matrix = sp.csc_array(H)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A/data"], file["A/ir"], file["A/jc"] = pairs(matrix.data), matrix.indices, matrix.indptr
        file["Z/jc"], file["b"] = np.zeros(4, "u8"), pairs(1j * V[None])
        file["A"].attrs["MATLAB_sparse"] = file["Z"].attrs["MATLAB_sparse"] = 3
        file["b"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(dense(read_matrix(path)), H)
    assert_array_equal(dense(read_matrix(f"{path}:Z")), 0 * A)
    assert_array_equal(read_vectors(path, 3), 1j * V)


def boeing(kind, formats, *sections, sides=""):
    counts = "4 1 1 1" + " 1" * bool(sides)
    return "\n".join(["Title", counts, f"{kind}  3 3 5 0", formats, *filter(None, [sides]), *sections, ""])


LOWER = "1356", "12233"
TOUCHING = "0.40D+01-.10D+010.50D 01-.20+001\n0.60D+01"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (boeing("RSA", "(4I1) (5I1) (4D8.2)", *LOWER, TOUCHING), A),
        (boeing("isa", "(4I1) (5I1) (5I2)", *LOWER, " 4-1 5-2 6"), A),
        (boeing("rua", "(4I1) (5I1) (1P,5F5.0)", *LOWER, "  40. -10.  50. -20.  60."), np.tril(A)),
        (boeing("psa", "(4I1) (5I1)", *LOWER), A != 0),
        (boeing("cha", "(4I1) (5I1) (10F3.0)", *LOWER, " 4. 0.-1.-1. 5. 0.-2.-3. 6. 0."), H),
    ],
)
def test_harwell_boeing(text, expected, path):
    path.write_text(text)
    assert_array_equal(dense(read_matrix(path)), expected)
    path.write_text(text[:-5])
    with pytest.raises(ValueError, match="truncated"):
        read_matrix(path)


def test_harwell_boeing_from_scipy_and_with_a_right_hand_side(path):
    scipy.io.hb_write(path, sp.csc_array(noise(7, 7)))
    assert_array_equal(dense(read_matrix(path)), noise(7, 7))
    formats = "(4I1) (5I1) (4D8.2) (3F8.2)"
    path.write_text(boeing("RSA", formats, *LOWER, TOUCHING, "    1.50   -0.25 2000.00", sides="F   1 0"))
    assert_array_equal(read_vectors(path, 3), V)
    path.write_text(boeing("rse", formats, *LOWER, TOUCHING))
    with pytest.raises(ValueError, match="only assembled"):
        read_matrix(path)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("%%MatrixMarket vector array real general\n3\n1.5\n-0.25\n2000\n", V),
        ("%%MatrixMarket vector coordinate complex general\n3 1\n2 1 -1\n", [0, 1 - 1j, 0]),
        (",0\n0,1.5\n1,-0.25\n2,2000.0\n", V),
        ("0\n1.5\n-0.25\n2000.0\n", V),
        (",0\n0,1\n1,5\n2,7\n", [1, 5, 7]),
        (",0\n4,1.5\n7,-0.25\n9,2000.0\n", V),
        (",0\na,1.5\nb,-0.25\nc,2000.0\n", V),
        (";0\n0;1,5\n1;-0,25\n2;2000,0\n", V),
        ('"","x"\n"1",1.5\n"2",-0.25\n"3",2000\n', V),
        (",0,1\n0,4.0,-1.0\n1,-1.0,5.0\n2,0.0,-2.0\n", A[:, :2]),
        ("0,1\n4.0,-1.0\n-1.0,5.0\n0.0,-2.0\n", A[:, :2]),
        ("0\n1.0\n2.0\n", [0, 1, 2]),
        ("Heads\nsep=,\n, 0.5,\n0, 1.5,\n1, -0.25,\n2, 2000.0,\n,,\n", V),
        ("Heads\n0,\n1.5,\n-0.25,\n2000.0,\n", V),
        (",0\n0,(1+2j)\n1,-1e-3j\n2,(3+0j)\n", [1 + 2j, -1e-3j, 3]),
        ("1+2i\n0-0.001i\n3\n", [1 + 2j, -1e-3j, 3]),
    ],
)
def test_vectors_of_other_programs(text, expected, path):
    path.write_text(text)
    assert_array_equal(read_vectors(path, 3), expected)


@pytest.mark.parametrize(
    "text", ["0\n1\n2\n3\n", "0\n0.5\n1\n1.5\n", ",0\n0,1.5\n1,2.5\n", "0.0\n1.0\n2.0\n3.0\n"]
)
def test_a_wrong_length_is_not_blamed_on_a_header(text, path):
    path.write_text(text)
    with pytest.raises(ValueError, match="rows"):
        read_vectors(path, 3)


@pytest.mark.parametrize("text", [",0\n0,\n1,\n2,\n", "u,w\n1.5,\n2.5,\n3.5,\n"])
def test_an_empty_column_is_not_passed_over(text, path):
    path.write_text(text)
    with pytest.raises(ValueError, match="no values"):
        read_vectors(path, 3)


def test_a_leading_zero_that_may_be_a_value_is_not_dropped_silently(path):
    path.write_text("0\n0.25\n0.5\n0.75\n")
    with pytest.warns(UserWarning, match="header"):
        assert_array_equal(read_vectors(path, 3), [0.25, 0.5, 0.75])


@pytest.mark.parametrize("text", ["4 -1 0\n-1 5 -2\n0 -2 6\n", ",0,1,2\n0,4,-1,0\n1,-1,5,-2\n2,0,-2,6\n"])
def test_a_dense_matrix_as_a_table(text, path):
    path.write_text(text)
    assert_array_equal(read_matrix(path), A)


@pytest.mark.parametrize("name", ["u.txt", "u.csv", "u.npy", "u.mtx"])
def test_complex_results_read_back_exactly(name, tmp_path):
    values = np.column_stack([1j * V, H[1] / 3])
    write_vectors(tmp_path / name, values)
    assert_array_equal(read_vectors(tmp_path / name, 3), values)
