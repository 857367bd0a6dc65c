"""The Mat from `operator` does the algebra that PETSc's solvers ask of a Jacobian."""

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import distribute, gathered, raises, text_of, vec
from hypothesis import given, settings
from hypothesis import strategies as st
from petsc4py import PETSc
from truth import Eigen, elements, laplacian, noise, relative_error

from ratprec import functions as fn
from ratprec.petsc import RationalMat, RationalPC, Resolvents, configure_ksp

PENCIL, ROOT, INVERSE = elements(4), fn.power(0.5), fn.power(-1)
V, IDENTITY = noise(PENCIL.size), np.eye(PENCIL.size)
LOPSIDED = 100 * sp.triu(PENCIL.A)


@pytest.fixture(scope="module")
def R():
    with Resolvents(distribute(PENCIL.A), distribute(PENCIL.M), family=[ROOT, INVERSE], rtol=1e-8) as R:
        yield R


def assert_acts_as(mat, matrix):
    for product, expected in ((mat.mult, matrix @ V), (mat.multTranspose, matrix.T @ V)):
        product(vec(V), image := vec(0 * V))
        np.testing.assert_allclose(gathered(image), expected, atol=1e-6 * max(abs(expected).max(), 1e3))


STEPS = st.tuples(
    st.sampled_from(["scale", "shift", "axpy", "aypx", "axpy of a function", "axpy of itself", "copy"]),
    st.sampled_from([-3.0, -1.0, 0.0, 0.5, 200.0]),
)


@settings(max_examples=15, phases=["generate"])  # to shrink, one rank would make calls alone
@given(st.lists(STEPS, min_size=1, max_size=4))
def test_any_sequence_of_operations(R, steps):
    mat, matrix = R.operator(ROOT), PENCIL.operator(ROOT)
    for operation, a in steps:
        if operation == "scale":
            mat.scale(a)
            matrix = a * matrix
        elif operation == "shift":
            mat.shift(a)
            matrix = matrix + a * IDENTITY
        elif operation == "axpy":
            mat.axpy(a, distribute(LOPSIDED))
            matrix = matrix + a * LOPSIDED.toarray()
        elif operation == "aypx":
            mat.aypx(a, distribute(LOPSIDED))
            matrix = a * matrix + LOPSIDED.toarray()
        elif operation == "axpy of a function":
            mat.axpy(a, R.operator(INVERSE))
            matrix = matrix + a * PENCIL.operator(INVERSE)
        elif operation == "axpy of itself":
            mat.axpy(a, mat)
            matrix = (1 + a) * matrix
        else:
            mat = mat.copy()
    assert_acts_as(mat, matrix)


def test_operators_make_new_mats(R):
    mat, matrix, A = R.operator(ROOT), PENCIL.operator(ROOT), distribute(PENCIL.A)
    assert_acts_as(2 * mat - A + R.operator(INVERSE), 2 * matrix - PENCIL.A + PENCIL.operator(INVERSE))
    assert_acts_as(-mat, -matrix)
    assert_acts_as(mat, matrix)


def test_copies_and_summands_are_independent(R):
    mat, summand = R.operator(ROOT), distribute(LOPSIDED)
    mat.axpy(1.0, summand)
    matrix = PENCIL.operator(ROOT) + LOPSIDED.toarray()
    twin, blank = mat.duplicate(copy=True), mat.duplicate()
    assert isinstance(twin, RationalMat)
    assert_acts_as(blank, 0 * matrix)
    mat.copy(blank)
    summand.scale(7)
    summand.destroy()
    mat.update(INVERSE)
    assert_acts_as(mat, PENCIL.operator(INVERSE))
    mat.zeroEntries()
    assert_acts_as(mat, 0 * matrix)
    mat.destroy()
    for other in (twin, blank):
        assert_acts_as(other, matrix)


def test_petsc_is_told_of_changes_and_of_symmetry(R, tmp_path):
    mat = R.operator(ROOT)
    mat.shift(2.0)
    assert mat.isSymmetricKnown() == (True, True)
    state = mat.stateGet()
    mat.axpy(-3.0, distribute(LOPSIDED))
    assert mat.stateGet() > state
    assert mat.isSymmetricKnown() != (True, True)
    assert mat.copy().isSymmetricKnown() != (True, True)
    if text := text_of(mat.view, tmp_path):
        assert all(words in text for words in ("power(0.5)", "+2 times the identity", "-3 times a Mat"))


def test_bad_operands_change_nothing(R):
    mat = R.operator(ROOT)
    with pytest.raises(ValueError, match="X must have the size"):
        mat.axpy(1.0, distribute(laplacian(5)))
    with pytest.raises(TypeError, match="X must be a PETSc Mat"):
        mat.axpy(1.0, IDENTITY)
    with raises(TypeError, "no entries to copy"):
        mat.copy(distribute(PENCIL.A))
    assert_acts_as(mat, PENCIL.operator(ROOT))


STEP, STEP_COUNT = 0.02, 3


@pytest.mark.parametrize("form", ["implicit", "right-hand side"])
@pytest.mark.parametrize(("method", "theta"), [("beuler", 1.0), ("cn", 0.5)])
def test_ts_solves_the_fractional_heat_equation(method, theta, form):
    """A θ-method multiplies each mode by a known number in each step."""
    pencil = Eigen(laplacian(12))
    R = Resolvents(distribute(pencil.A), family=[ROOT], rtol=1e-8)
    L, u = R.operator(ROOT), vec(start := noise(12))
    ts, minus_L = PETSc.TS().create(), -L
    ts.setProblemType(PETSc.TS.ProblemType.LINEAR)
    ts.setType(method)
    if form == "implicit":
        J = L.duplicate()
        identity = distribute(sp.eye_array(12))

        def jacobian(ts, t, u, u_dot, shift, *matrices):
            J.update(ROOT)
            J.axpy(shift, identity)

        ts.setIFunction(lambda ts, t, u, u_dot, result: L.multAdd(u, u_dot, result), u.duplicate())
        ts.setIJacobian(jacobian, J)
    else:
        ts.setRHSFunction(lambda ts, t, u, result: minus_L.mult(u, result), u.duplicate())
        # TS scales and shifts J, so each call must set it again.
        ts.setRHSJacobian(lambda ts, t, u, J, P: minus_L.copy(J), L.duplicate())
    ts.setTimeStep(STEP)
    ts.setMaxSteps(STEP_COUNT)
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    configure_ksp(ts.getKSP(), RationalPC(R, fn.fractional_resolvent(0.5, 1 / (theta * STEP))))
    ts.solve(u)

    def growth(eigenvalue):
        rate = STEP * np.sqrt(eigenvalue)
        return ((1 - (1 - theta) * rate) / (1 + theta * rate)) ** STEP_COUNT

    assert relative_error(gathered(u), pencil.operator(growth) @ start) < 1e-6
    assert ts.getKSPIterations() <= 8 * STEP_COUNT
