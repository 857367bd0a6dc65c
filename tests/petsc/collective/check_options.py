"""The PC follows its options and matrices, and fails, as PETSc's own do."""

import copy
import logging
import pickle

import numpy as np
import pytest
from distributed import (
    BY_OPTIONS,
    EXACT,
    configured,
    context_of,
    distribute,
    gathered,
    options,
    raises,
    solved,
    solver,
    text_of,
    vec,
)
from petsc4py import PETSc
from truth import Eigen, elements, noise, relative_error

from ratprec import functions as fn
from ratprec.petsc import RationalPC, Resolvents, attach_mass

PENCIL, ROOT = elements(6), fn.power(-0.5)
G = noise(PENCIL.size)
QUICK = EXACT | {"pc_rational_rtol": 1e-3}
PC_FAILED = -11  # petsc4py's name for it differs between versions

pytestmark = pytest.mark.filterwarnings("ignore:.*finds no mass")


def with_mass(pencil=PENCIL, sign=1):
    attach_mass(A := distribute(sign * pencil.A), distribute(pencil.M))
    return A


def error(ksp, f=ROOT):
    return PENCIL.error(f, np.linalg.solve(PENCIL.mass, G), solved(ksp, G))


def reread(ksp, **values):
    with options(**values):
        ksp.setFromOptions()


def test_the_same_options_again_change_nothing():
    with options(**QUICK):
        solved(ksp := solver(with_mass()), G)
        context, resolvents = context_of(ksp), context_of(ksp).resolvents
        context.update(fn.power(-0.25))
        for _ in range(2):
            ksp.setFromOptions()
            assert error(ksp, fn.power(-0.25)) < 1e-3
        assert context_of(ksp) is context
        assert context.resolvents is resolvents
        reread(ksp, pc_rational_function="exp:0.01")
        assert error(ksp, fn.exp(0.01)) < 1e-3
        assert context.resolvents is resolvents
        ksp.destroy()
    assert "destroyed" in repr(resolvents)


def test_a_context_that_the_user_replaces_stays_replaced():
    with options(**QUICK):
        solved(ksp := solver(with_mass()), G)
        old = context_of(ksp).resolvents
        ksp.getPC().setPythonContext(new := RationalPC(f=fn.power(-1), exact=True))
        assert error(ksp, fn.power(-1)) < 1e-6
        assert "destroyed" in repr(old)
        ksp.setFromOptions()
    assert context_of(ksp) is new


@pytest.mark.parametrize("given", [False, True])
def test_later_options_count(given):
    A = with_mass()
    R = Resolvents(A, distribute(PENCIL.M), rtol=1e-2) if given else None
    ksp = solver(A, A, context := RationalPC(R, ROOT), "preonly")
    assert error(ksp) > 1e-4
    reread(ksp, pc_rational_exact=None, pc_rational_rtol=1e-8)
    assert error(ksp) < 1e-8
    reread(ksp, pc_rational_exact=False, pc_rational_n_poles=3, rational_pc_type="jacobi")
    solved(ksp, G)
    assert [inner.getPC().getType() for inner in context.resolvents.ksps] == ["jacobi"] * 3
    assert not given or "destroyed" not in repr(R)


def test_deleted_options_are_remembered():
    ksp = configured(A := with_mass(), **BY_OPTIONS, rational_pc_type="jacobi", rational_1_pc_type="sor")
    for _ in range(2):
        solved(ksp, G)
        (resolvents := context_of(ksp).resolvents).extend(fn.exp(1e-4))
        kinds = [inner.getPC().getType() for inner in resolvents.ksps]
        assert kinds == ["jacobi", "sor"] + ["jacobi"] * (len(kinds) - 2)
        A.scale(2)
    assert not [name for name in PETSc.Options().getAll() if "rational" in name]


@pytest.mark.parametrize("changed", ["nest block", "array behind the mass"])
def test_changes_that_petsc_does_not_count(changed):
    A = PETSc.Mat().createNest([[block := distribute(PENCIL.A)]])
    A.assemble()
    masses = vec(np.ones(PENCIL.size)).array_r.copy()
    attach_mass(A, PETSc.Vec().createWithArray(masses, (len(masses), PENCIL.size)))
    first = solved(ksp := configured(A, **QUICK), G)
    if changed == "nest block":
        block.scale(4)
    else:
        masses *= 4
    assert relative_error(2 * solved(ksp, G), Eigen(PENCIL.A).operator(ROOT) @ G) < 1e-3
    assert relative_error(first, Eigen(PENCIL.A).operator(ROOT) @ G) < 1e-3


def test_reuse_keeps_the_solvers_until_it_is_turned_off():
    attach_mass(A := distribute(PENCIL.A), M := distribute(PENCIL.M))
    first = solved(ksp := configured(A, **QUICK, ksp_reuse_preconditioner=None), G)
    for matrix in (M, A):
        matrix.scale(4)
        np.testing.assert_array_equal(solved(ksp, G), first)
    reread(ksp, ksp_reuse_preconditioner=False)
    assert relative_error(4 * solved(ksp, G), first) < 2e-3


@pytest.mark.parametrize("lag", [1, 100])
def test_snes_lags_the_preconditioner(lag, caplog):
    A, J = distribute(PENCIL.A), with_mass()

    def residual(snes, u, result):
        A.mult(u, result)
        result.array[:] += u.array_r**3 - 1

    def jacobian(snes, u, *matrices):
        A.copy(J)
        J.setDiagonal(3 * u * u, addv=True)

    snes = PETSc.SNES().create()
    snes.setFunction(residual, vec(G))
    snes.setJacobian(jacobian, J)
    with options(**BY_OPTIONS, snes_lag_preconditioner=lag), caplog.at_level(logging.INFO, "ratprec"):
        snes.setFromOptions()
        snes.solve(None, vec(0 * G))
    assert snes.getConvergedReason() > 0
    assert snes.getIterationNumber() > 2
    assert caplog.text.count("inner solvers") == (snes.getIterationNumber() if lag == 1 else 1)


@pytest.mark.parametrize(
    ("kind", "prefix"), [("preonly", "rational_"), ("preonly", "rational_3_"), ("cg", "rational_3_")]
)
def test_a_failed_inner_solve_fails_the_ksp(kind, prefix, tmp_path):
    failing = {f"{prefix}ksp_type": "cg", f"{prefix}pc_type": "none", f"{prefix}ksp_max_it": 1}
    solved(ksp := configured(with_mass(), **QUICK | failing | {"ksp_type": kind}), G)
    assert ksp.getConvergedReason() == PC_FAILED
    if text := text_of(ksp.view, tmp_path):
        assert f"failed: the inner KSP {prefix} failed" in text
    reread(ksp, ksp_type="preonly", **{f"{prefix}ksp_type": "preonly"})
    assert error(ksp) < 1e-3
    assert ksp.getConvergedReason() > 0


def test_a_load_that_is_not_finite_fails_the_ksp():
    solved(ksp := configured(with_mass(), **QUICK), np.append(G[1:], np.inf))
    assert ksp.getConvergedReason() == PC_FAILED


def test_nothing_outlives_its_resolvents():
    with Resolvents(A := distribute(PENCIL.A), rtol=1e-2) as R:
        operator, ksp = R.operator(ROOT), solver(A, A, RationalPC(R, ROOT))
        solved(ksp, G)
    for use in (lambda: operator.mult(vec(G), vec(G)), lambda: operator.update(ROOT), lambda: solved(ksp, G)):
        with raises(ValueError, "destroyed"):
            use()


def test_the_advice_for_a_singular_matrix_works():
    pencil = elements(4, 1, "neumann")
    A, load = with_mass(pencil), noise(pencil.size)
    load -= load.mean()
    with raises(ValueError, "singular.*setNullSpace"):
        solved(configured(A, **QUICK), load)
    exact, constants = pencil.operator(ROOT) @ load, PETSc.NullSpace().create(constant=True)
    # The KSP's operator may be the one that has it, and the preconditioning matrix need not share it.
    (operator := distribute(pencil.A)).setNullSpace(constants)
    assert relative_error(solved(configured(operator, A, **QUICK), load), exact - exact.mean()) < 2e-3
    regular = elements(4, 1, "regular")
    exact = regular.operator(ROOT) @ load
    (heir := with_mass(regular)).setNullSpace(constants)  # as frameworks pass it on
    for A in (with_mass(regular), heir):
        assert relative_error(solved(configured(operator, A, **QUICK), load), exact - exact.mean()) < 2e-3


def test_the_advice_for_a_schur_complement_works():
    K, B = distribute(PENCIL.A), distribute(PENCIL.M)
    A = PETSc.Mat().createNest([[K, B], [B, None]])
    x, b, image = (PETSc.Vec().createMPI(A.getSizes()[0]) for _ in range(3))
    b.set(1)
    split = {f"fieldsplit_1_{name}": value for name, value in BY_OPTIONS.items()} | {
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "fieldsplit_0_pc_type": "redundant",
        "fieldsplit_1_ksp_type": "preonly",
        "fieldsplit_1_pc_rational_function": "power:-1",
    }
    for kind, advice in (
        ("self", "schur_precondition selfp"),
        ("selfp", "-fieldsplit_1_pc_rational_negative"),
    ):
        with options(**split, pc_fieldsplit_schur_precondition=kind), raises((TypeError, ValueError), advice):
            solver(A, kind="fgmres").solve(b, x)
    with options(**split, pc_fieldsplit_schur_precondition="selfp", fieldsplit_1_pc_rational_negative=None):
        solver(A, kind="fgmres").solve(b, x)
    A.mult(x, image)
    assert relative_error(gathered(image), gathered(b)) < 1e-7


def test_a_negative_matrix_gives_a_negative_preconditioner():
    ksp = configured(with_mass(sign=-1), **QUICK, pc_rational_negative=None)
    assert relative_error(-solved(ksp, G), PENCIL.operator(ROOT) @ G) < 2e-3


def test_copies_and_pickles():
    solved(ksp := configured(A := with_mass(), **QUICK), G)
    for twin in (copy.deepcopy(context_of(ksp)), pickle.loads(pickle.dumps(context_of(ksp)))):
        assert error(solver(A, A, twin, "preonly")) < 1e-3
    with pytest.raises(TypeError, match="Viewer"):
        pickle.dumps(context_of(ksp).resolvents)
