"""PETSc's native dense format, which has -1 for its number of entries."""

import numpy as np
from truth import dense, noise

from ratprec.files.arrays import read_matrix


def test_a_dense_matrix_is_stored_row_by_row(tmp_path):
    A = noise(5, 5)
    (tmp_path / "A").write_bytes(np.array([1211216, 5, 5, -1], ">i4").tobytes() + A.astype(">f8").tobytes())
    np.testing.assert_array_equal(dense(read_matrix(tmp_path / "A")), A)
