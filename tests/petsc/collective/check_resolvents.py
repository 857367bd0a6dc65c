import numpy as np
import pytest
import scipy.sparse as sp
from distributed import distribute, gathered, options, vec
from petsc4py import PETSc
from truth import Eigen, dense, elements, laplacian, noise

import ratprec as rp
from ratprec import functions as fn
from ratprec.files.arrays import read_matrix, read_vectors
from ratprec.petsc import Resolvents

PENCIL, ROOT = elements(16), fn.power(-0.5)
V = noise(PENCIL.size)


def test_apply_operator_and_extend():
    family = [ROOT, fn.power(0.5), fn.exp(0.01)]
    with Resolvents(distribute(PENCIL.A), distribute(PENCIL.M), family=[ROOT], rtol=1e-8) as R:
        assert R.interval[0] <= PENCIL.values[0] < PENCIL.values[-1] <= R.interval[1]
        assert len(set(gathered(vec(np.full(PETSc.COMM_WORLD.size, R.shifts.sum()))))) == 1
        for f, result in zip(family, R.apply(family, vec(V)), strict=True):
            assert PENCIL.error(f, V, gathered(result)) <= 1e-8
        mat, before = R.operator(ROOT), R.ksps
        with pytest.raises(rp.AccuracyError):
            mat.update(fn.power(-0.1))
        R.extend(fn.power(-0.1))
        mat.update(fn.power(-0.1))
        assert R.ksps[: len(before)] == before
        assert PENCIL.error(fn.power(-0.1), V, gathered(mat * vec(PENCIL.M @ V))) <= 1e-8


@pytest.mark.parametrize("size", [1, 3])
def test_ranks_without_rows(size):
    pencil = Eigen(laplacian(size), np.diag(np.arange(1.0, size + 1)))
    with Resolvents(distribute(pencil.A), vec(pencil.M.diagonal())) as R:
        for f in (ROOT, fn.exp(0.1)):
            assert pencil.error(f, noise(size), gathered(R.apply(f, vec(noise(size))))) <= 1e-6


def test_null_spaces():
    pencil = elements(14, 1, "neumann")
    A, M = distribute(pencil.A), distribute(pencil.M)
    with Resolvents(A, M) as R:
        assert pencil.error(fn.exp(0.1, 0.5), V, gathered(R.apply(fn.exp(0.1, 0.5), vec(V)))) <= 1e-6
        with pytest.raises(ValueError, match="nullspace"):
            R.apply(ROOT, vec(V))
    A.setNullSpace(PETSc.NullSpace().create(constant=True))
    with Resolvents(A, M) as R:
        assert pencil.error(ROOT, V, gathered(R.apply(ROOT, vec(V)))) <= 1e-6


def test_block_size_and_near_null_space_are_passed_on():
    pencil = Eigen(sp.csr_array(sp.kron(laplacian(12, 2), [[2, 1], [1, 2]])))
    plain = distribute(pencil.A)
    A = PETSc.Mat().createBAIJ(plain.getSizes(), 2, nnz=5)
    A.setValuesCSR(*plain.getValuesCSR())
    A.assemble()
    A.setNearNullSpace(PETSc.NullSpace().create(vectors=[vec(np.tile(unit, 144) / 12) for unit in np.eye(2)]))
    with Resolvents(A) as R:
        inner = R.ksps[0].getOperators()[0]
        assert (inner.block_size, len(inner.getNearNullSpace().getVecs())) == (2, 2)
        assert pencil.error(ROOT, noise(288), gathered(R.apply(ROOT, vec(noise(288))))) <= 1e-6
    assert "baij" in A.getType()


def test_options_for_all_poles_and_for_one():
    has = PETSc.Sys.hasExternalPackage
    common = "hypre" if has("hypre") else "gamg"
    special = (
        {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
        if has("mumps")
        else {"pc_type": "redundant"}
    )
    settings = {f"my_rational_1_{name}": value for name, value in special.items()} | {
        "my_rational_2_ksp_max_it": 7
    }
    with (
        options(my_rational_pc_type=common, **settings),
        Resolvents(distribute(PENCIL.A), distribute(PENCIL.M), prefix="my_") as R,
    ):
        assert [ksp.getPC().getType() for ksp in R.ksps[:4]] == [common, special["pc_type"], common, common]
        assert PENCIL.error(ROOT, V, gathered(R.apply(ROOT, vec(V)))) <= 1e-6
    assert not [name for name in PETSc.Options().getAll() if name.startswith("my_")]


def spoiled(i, j, value):
    matrix = laplacian(12).tolil()
    matrix[i, j] = value
    return matrix


@pytest.mark.parametrize(
    ("A", "M", "cause"),
    [
        (spoiled(11, 11, np.nan), None, "NaN"),
        (laplacian(12), spoiled(11, 10, 1), "M is not symmetric"),
        (spoiled(0, 0, -1), None, "indefinite"),
        (sp.kronsum(3.3 * laplacian(63), -0.17 * laplacian(63)), None, "indefinite"),
        (-laplacian(12), None, "-A"),
        (laplacian(12), spoiled(0, 0, -1), "M is not positive definite"),
        (laplacian(12), laplacian(8), "M must have the size"),
        (laplacian(12)[:8], None, "square"),
    ],
)
def test_a_fault_on_one_rank_raises_on_all(A, M, cause):
    with pytest.raises(ValueError, match=cause):
        Resolvents(distribute(A), M if M is None else distribute(M))


def test_bad_vectors_and_use_after_destroy():
    with Resolvents(distribute(laplacian(12))) as R, pytest.raises(ValueError, match="NaN"):
        R.apply(ROOT, vec(np.append(np.ones(11), np.nan)))
    with pytest.raises(ValueError, match="destroyed"):
        R.apply(ROOT, vec(np.ones(12)))


def test_a_communicator_of_its_own_and_petscs_binary_files(tmp_path):
    A = PETSc.Mat().createAIJ(
        PENCIL.A.shape, csr=(PENCIL.A.indptr, PENCIL.A.indices, PENCIL.A.data), comm=PETSc.COMM_SELF
    )
    v = PETSc.Vec().createWithArray(V * (1 + PETSc.COMM_WORLD.rank), comm=PETSc.COMM_SELF)
    with Resolvents(A) as R:
        assert Eigen(PENCIL.A).error(ROOT, v.array, R.apply(ROOT, v).array) <= 1e-6
    for name, item in (("A", A), ("v", v)):
        item.view(viewer := PETSc.Viewer().createBinary(str(tmp_path / name), "w", comm=PETSc.COMM_SELF))
        viewer.destroy()
    np.testing.assert_array_equal(dense(read_matrix(tmp_path / "A")), dense(PENCIL.A))
    np.testing.assert_array_equal(read_vectors(tmp_path / "v", len(V)), v.array)


def test_the_advice_for_the_null_space_of_another_matrix_works():
    A, M = distribute(PENCIL.A), distribute(PENCIL.M)
    A.setNullSpace(PETSc.NullSpace().create(constant=True))
    with pytest.raises(ValueError, match=r"attached to A is not one of A.*nullspace=\[\]"):
        Resolvents(A, M)
    with Resolvents(A, M, nullspace=[], rtol=1e-3) as R:
        assert PENCIL.error(ROOT, V, gathered(R.apply(ROOT, vec(V)))) <= 1e-3


def test_aggregates_with_fewer_rows_than_near_null_vectors():
    """GAMG gives these coarse unknowns that interpolate to zero."""
    pencil = Eigen(laplacian(150))
    modes = np.linalg.qr(np.vander(np.linspace(-1, 1, 150), 6))[0].T
    (A := distribute(pencil.A)).setNearNullSpace(PETSc.NullSpace().create(vectors=[*map(vec, modes)]))
    with Resolvents(A) as R:
        assert pencil.error(ROOT, noise(150), gathered(R.apply(ROOT, vec(noise(150))))) <= 1e-6
