import gzip
import os
import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from truth import dense, noise

from ratprec.files.arrays import read_matrix, read_vectors, write_vectors
from ratprec.files.output import check_output, replacing

A = sp.csr_array([[4.0, -1, 0], [-1, 5, -2], [0, -2, 6]])
V = [1.5, -0.25, 2000]
BANNER = "%%MatrixMarket matrix coordinate real"


def petsc_bytes(index=">i4"):
    integers = np.concatenate([[1211216, 3, 3, A.nnz], np.diff(A.indptr), A.indices])
    return integers.astype(index).tobytes() + A.data.astype(">f8").tobytes()


def write_matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("A")
        group.attrs["MATLAB_sparse"] = 3
        group["data"], group["ir"], group["jc"] = A.data, A.indices.astype("u8"), A.indptr.astype("u8")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_gzipped(path):
    with gzip.open(path, "wb") as file:
        scipy.io.mmwrite(file, A)


WRITERS = {
    "general.mtx": lambda path: scipy.io.mmwrite(path, A, symmetry="general"),
    "symmetric.mtx": lambda path: scipy.io.mmwrite(path, A, symmetry="symmetric"),
    "integer.mtx": lambda path: scipy.io.mmwrite(path, A.astype(int)),
    "array.mtx": lambda path: scipy.io.mmwrite(path, A.toarray(), symmetry="symmetric"),
    "A.mtx.gz": write_gzipped,
    "sparse.npz": lambda path: sp.save_npz(path, A),
    "dense.npz": lambda path: np.savez(path, K=A.toarray(), b=V),
    "A.npy": lambda path: np.save(path, A.toarray()),
    "A.mat": lambda path: scipy.io.savemat(path, {"A": A, "M": 2 * A}),
    "collection.mat": lambda path: scipy.io.savemat(path, {"Problem": {"name": "x", "A": A, "id": 3}}),
    "large.mat": write_matlab_73,
    "petsc.dat": lambda path: path.write_bytes(petsc_bytes()),
    "petsc64.dat": lambda path: path.write_bytes(petsc_bytes(">i8")),
}


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "data"

    return write


@pytest.mark.parametrize("name", WRITERS)
def test_matrix_formats_whole_and_truncated(name, tmp_path, file):
    WRITERS[name](tmp_path / name)
    assert_array_equal(dense(read_matrix(tmp_path / name)), A.toarray())
    with pytest.raises(ValueError, match=r"cannot read .*: .*(truncated|cut short)"):
        read_matrix(file((tmp_path / name).read_bytes()[:-12]))


def test_patterns_and_fortran_exponents(file):
    assert_array_equal(
        dense(read_matrix(file("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n"))),
        1 - np.eye(2),
    )
    assert (
        read_matrix(file(f"{BANNER} general\r\n% note\r\n\r\n1 1 1\r\n1 1 1.5D+03".encode("utf-16")))[0, 0]
        == 1500
    )


def test_a_variable_is_picked_by_name(tmp_path):
    scipy.io.savemat(path := tmp_path / "two.mat", {"K": A, "B": 2 * A})
    assert read_matrix(f"{path}:B")[0, 0] == 8
    with pytest.raises(ValueError, match="holds K, B"):
        read_matrix(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"{BANNER} general\n{10**12} {10**12} 1\n1 1 1\n", "too large"),
        (f"{BANNER} general\n2 2 {10**12}\n1 1 1\n", "truncated"),
        (f"{BANNER} general\n2 2 1\n0 1 1\n", "start at 1"),
        (f"{BANNER} general\n2 2 1\n1 1 1,5\n", "malformed"),
        (f"{BANNER} symmetric\n2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        (pickle.dumps(V), "pickle"),
        (petsc_bytes() + bytes(5), "does not fit any kind"),
        ("", "empty"),
    ],
)
def test_bad_matrices(content, cause, file):
    with pytest.raises(ValueError, match=cause):
        read_matrix(file(content))


def test_object_arrays_are_not_unpickled(tmp_path):
    np.save(tmp_path / "A.npy", np.array([A], dtype=object))
    with pytest.raises(ValueError, match="pickled"):
        read_matrix(tmp_path / "A.npy")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-0.25\n2000",
        "Température\r\n\r\nvalue\r\n1.5\r\n-.25 # note\r\n\r\n2e3\r\n",
        "% comment\n 1.5D+00\n-2.5d-1\n+2.D3\n",
        "1.5, -0.25, 2000\n",
        "1.5 -0.25 2000\n",
        "v;\n1,5;\n-0,25;\n2000;\n;\n",
        "1,5\n-0,25\n2000\n",
        '"v"\n"1,5"\n"-0,25"\n"2000,0"\n',
        ",v\n0,1.5\n1,-0.25\n2,2000\n",
        'site,v\nwell_1,1.5\nnorth bank,-0.25\n"3, east",2000\n',
        "north ,1.5\n(south)  bank, -0.25\n*east*,2000\n",
        "a;1,5\nb;-0,25\nc;2000\n",
        "a\t1,5\nb\t-0,25\nc\t2000\n",
        "index\tv\n1\t1,5\n2\t-0,25\n3\t2000\n",
        "%%MatrixMarket matrix array real general\n3 1\n1.5\n-0.25\n2000\n",
    ],
)
def test_vectors_as_people_write_them(text, encoding, file):
    assert_array_equal(read_vectors(file(text.encode(encoding)), 3), V)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2,25\n3,5\n", "decimal comma, or two columns"),
        ("1\n2\n", "2 rows, but the matrix has 3"),
        ("NA\n2\n3\n", "after the header 'NA' on line 1"),
        ("1\ntwo\n3\n", "line 2 has 'two'"),
        ("1\n#N/A\n3\n4\n", "line 2"),
        ("1.0,2.0\n3.0\n4.0,5.0\n", "line 2 has 1 values"),
        ("1.0,2.0\n,3.0\n4.0,5.0\n", "line 2"),
        ("a,NA\nb,2\nc,3\n", "2 rows of numbers"),
        ("a,1\nb,\nc,3\n", "line 2 has 0 values"),
        ("a 1,5\nb 2,5\nc 3,5\n", "only the first column"),
        ("1.000;\n2,5;\n3;\n", "thousands"),
    ],
)
def test_ambiguous_or_broken_vectors(text, cause, file):
    with pytest.raises(ValueError, match=cause):
        read_vectors(file(text), 3)


def test_a_pipe_is_read_whole():
    outlet, inlet = os.pipe()
    os.write(inlet, b"1.5\n-0.25\n2000\n")
    os.close(inlet)
    with os.fdopen(outlet):
        assert_array_equal(read_vectors(f"/dev/fd/{outlet}", 3), V)


@pytest.mark.parametrize("name", ["u.txt", "u.csv", "u.npy", "u.mtx"])
@pytest.mark.parametrize("shape", [(4,), (4, 2)])
def test_what_is_written_reads_back_exactly(name, shape, tmp_path):
    write_vectors(tmp_path / name, noise(*shape))
    assert_array_equal(read_vectors(tmp_path / name, 4), noise(*shape))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "u.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("u.txt", "old")]
    with pytest.raises(ValueError, match="does not exist"):
        check_output(tmp_path / "missing" / "u.txt")


SEEDS = [petsc_bytes(), f"{BANNER} symmetric\n2 2 2\n1 1 4\n2 1 -1\n".encode(), b"v;w\n1,5;2\n3;4\n5;6\n"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the 0 on line")
@settings(max_examples=400)
@given(
    st.sampled_from(SEEDS),
    st.integers(0, 110),
    st.integers(0, 3),
    st.one_of(st.binary(max_size=3), st.text("09,.;-e\n ", max_size=3).map(str.encode)),
)
def test_damaged_files_give_an_array_or_a_deliberate_error(file, seed, position, removed, inserted):
    path = file(seed[:position] + inserted + seed[position + removed :])
    for read in (read_matrix, lambda path: read_vectors(path, 3)):
        try:
            result = read(path)
        except ValueError as error:
            assert "\n" not in str(error)
            assert error.__cause__ is None or isinstance(error.__cause__, ValueError)
        else:
            assert result.ndim in (1, 2)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=6),
    st.sampled_from(["", ";"]),
)
def test_decimal_commas_are_never_misread(file, values, end):
    text = "".join(repr(value).replace(".", ",") + end + "\n" for value in values)
    try:
        assert_array_equal(read_vectors(file(text), len(values)), values)
    except ValueError as error:
        assert not end and "two columns" in str(error)
