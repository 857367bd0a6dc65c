"""Boundary rows in the forms that finite element codes leave them, against the pencil without them."""

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import distribute, gathered, solved, solver, text_of, vec
from petsc4py import PETSc
from scipy.linalg import expm
from truth import Eigen, elements, noise, relative_error

from ratprec import functions as fn
from ratprec.petsc import RationalPC, Resolvents, attach_mass

WHOLE, ROOT = elements(6, 1, "neumann"), fn.power(-0.5)
EDGE = np.ones((7, 7), bool)
EDGE[1:-1, 1:-1] = False
EDGE = EDGE.ravel()
ROWS = np.flatnonzero(EDGE)
V = noise(WHOLE.size)


def eliminated(matrix, method, diagonal):
    mat = distribute(matrix)
    if method:
        first, end = mat.getOwnershipRange()
        getattr(mat, method)(ROWS[(first <= ROWS) & (end > ROWS)].tolist(), diagonal)
    return mat


def interior(scale=1.0):
    return Eigen(WHOLE.A[~EDGE][:, ~EDGE], scale * WHOLE.M[~EDGE][:, ~EDGE])


@pytest.mark.parametrize("area", [1e-18, 1e8])
def test_identity_rows_cost_no_poles_and_keep_their_eigenvalue(area):
    A, M = (eliminated(matrix, "zeroRowsColumns", d) for matrix, d in ((WHOLE.A, 8.0), (area * WHOLE.M, 2.0)))
    pencil = interior(area)
    with Resolvents(A, M, rtol=1e-4) as R:
        assert pencil.values[0] / 10 < R.interval[0] < R.interval[1] < 10 * pencil.values[-1]
        result, image = gathered(R.apply(ROOT, vec(V))), gathered(R.operator(ROOT) * vec(V))
        rough = solved(solver(A, A, RationalPC(R, ROOT), "preonly"), V)
    assert pencil.error(ROOT, V[~EDGE], result[~EDGE]) < 1e-4
    assert relative_error(image[~EDGE], pencil.operator(ROOT) @ V[~EDGE]) < 2e-4
    assert relative_error(rough[~EDGE], image[~EDGE]) < 0.3
    np.testing.assert_allclose([2 * result[EDGE], 4 * image[EDGE], 4 * rough[EDGE]], [V[EDGE]] * 3)


@pytest.mark.parametrize(
    ("in_A", "in_M", "mass_there"),
    [
        ("zeroRowsColumns", "zeroRowsColumns", 0.0),
        ("zeroRows", "zeroRows", 0.0),
        ("zeroRows", "zeroRows", 1.0),
        ("zeroRows", None, None),
    ],
)
def test_rows_that_spoil_the_pencil(in_A, in_M, mass_there):
    A, M = eliminated(WHOLE.A, in_A, 1.0), eliminated(WHOLE.M, in_M, mass_there)
    with Resolvents(A, M, rtol=1e-4) as R:
        result = gathered(R.apply(ROOT, vec(V * ~EDGE)))
        assert interior().error(ROOT, V[~EDGE], result[~EDGE]) < 1e-4
        assert not result[EDGE].any()
        if in_M:
            with pytest.raises(ValueError, match=r"zero on the Dirichlet rows.*row 48"):
                R.apply(ROOT, vec(np.eye(len(V))[-1]))
        else:  # the pencil is sound, so with boundary values it is one that is not symmetric
            rows = np.where(EDGE[:, None], np.eye(len(V)), WHOLE.A.toarray())
            exact = expm(-0.01 * np.linalg.solve(WHOLE.mass, rows)) @ V
            assert WHOLE.norm(gathered(R.apply(fn.exp(0.01), vec(V))) - exact) < 1e-4 * WHOLE.norm(V)
        ksp = solver(A, A, RationalPC(R, fn.power(-1)), "gmres")
        assert relative_error(gathered(A * vec(solved(ksp, V))), V) < 1e-6
        assert ksp.getIterationNumber() < 20


def test_a_neumann_block_beside_identity_rows():
    A, M = (distribute(sp.block_diag([matrix, sp.eye_array(3)])) for matrix in (WHOLE.A, WHOLE.M))
    with Resolvents(A, M, rtol=1e-4) as R:
        result = gathered(R.apply(f := fn.exp(0.1, 0.5), vec(np.append(V, [1, 2, 3]))))
    assert WHOLE.error(f, V, result[:-3]) < 1e-4
    np.testing.assert_allclose(result[-3:], np.exp(-0.1) * np.array([1, 2, 3]))


@pytest.mark.parametrize("stored_zeros", [False, True])
def test_the_empty_rows_of_a_trace_space(stored_zeros, tmp_path):
    """The forms live on the interior nodes here, but are assembled for all."""
    if stored_zeros:
        A, M = (eliminated(matrix, "zeroRowsColumns", 0.0) for matrix in (WHOLE.A, WHOLE.M))
    else:
        A, M = (distribute(sp.csr_array(np.outer(~EDGE, ~EDGE) * X.toarray())) for X in (WHOLE.A, WHOLE.M))
    with Resolvents(A, M, rtol=1e-4) as R:
        result = gathered(R.apply(ROOT, vec(V * ~EDGE)))
        assert interior().error(ROOT, V[~EDGE], result[~EDGE]) < 1e-4
        assert not result[EDGE].any()
        with pytest.raises(ValueError, match=r"zero on the rows that are empty in A and M.*row 0; set"):
            R.apply(ROOT, vec(V))
    attach_mass(A, M)
    rough = solved(ksp := solver(A, A, RationalPC(f=ROOT), "preonly"), V)
    assert relative_error(rough[~EDGE], interior().operator(ROOT) @ V[~EDGE]) < 0.3
    assert V[EDGE] @ rough[EDGE] > 0  # it stays definite
    if text := text_of(ksp.view, tmp_path):
        assert f"empty rows: {EDGE.sum()}, split off" in text


def test_a_closed_trace_keeps_its_constants():
    A, M = (distribute(sp.block_diag([matrix, sp.csr_array((9, 9))])) for matrix in (WHOLE.A, WHOLE.M))
    A.setNullSpace(PETSc.NullSpace().create(constant=True))
    with Resolvents(A, M, rtol=1e-4) as R:
        result = gathered(R.apply(ROOT, vec(np.pad(V, (0, 9)))))
    assert WHOLE.error(ROOT, V, result[:-9]) < 1e-4
