"""A KSP from `configure_ksp` is right in any units, or says that it has failed."""

from contextlib import nullcontext

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import distribute, gathered, options, solved, solver, vec
from petsc4py import PETSc
from truth import elements, noise, relative_error

from ratprec import ConvergenceError
from ratprec import functions as fn
from ratprec.petsc import RationalPC, Resolvents, configure_ksp
from ratprec.petsc.darcy_stokes import corrector
from ratprec.problems import DarcyStokes

PENCIL, INVERSE = elements(6), fn.power(-1)
G = noise(PENCIL.size)
EXACT = PENCIL.operator(INVERSE) @ G
HAS_LIMITS = PETSc.Sys.getVersion() >= (3, 19)

pytestmark = pytest.mark.filterwarnings("error:PETSc's MINRES")


def new_ksp(stiffness=1.0, prefix=None, **arguments):
    """The preconditioner is rough, so that the KSP needs some steps."""
    ksp, A = PETSc.KSP().create(), distribute(stiffness * PENCIL.A)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(A)
    R = Resolvents(distribute(stiffness * (PENCIL.A + 200 * PENCIL.M)), rtol=1e-2)
    configure_ksp(ksp, RationalPC(R, INVERSE), **arguments)
    return ksp


@pytest.mark.parametrize("ksp_type", [None, "minres"])
@pytest.mark.parametrize("stiffness", [1e-12, 1e12])
def test_the_units_do_not_matter(ksp_type, stiffness):
    ksp = new_ksp(stiffness, ksp_type=ksp_type)
    assert ksp.getType() == (ksp_type or "cg")
    for load in (1e-9, 1e7):
        assert relative_error(solved(ksp, load * G), load / stiffness * EXACT) < 1e-6
    assert not solved(ksp, 0 * G).any()
    ksp.setInitialGuessNonzero(True)
    ksp.solve(vec(G), x := vec(0.9 / stiffness * EXACT))
    assert relative_error(gathered(x), EXACT / stiffness) < 1e-6


@pytest.mark.parametrize("guess", [1e3, -1e9])
def test_a_guess_from_a_far_larger_load_does_not_loosen_minres(guess):
    ksp = new_ksp(ksp_type="minres")
    ksp.setInitialGuessNonzero(True)
    ksp.solve(vec(G), x := vec(guess * EXACT + G))
    assert relative_error(gathered(x), EXACT) < 1e-6


@pytest.mark.parametrize("mass", [1, 1e-11])
def test_a_null_space_that_a_regular_matrix_has_inherited_is_noticed(mass):
    """In metres, the mass on a fine mesh is as small as this."""
    graph = PENCIL.A - sp.diags_array(PENCIL.A @ np.ones(PENCIL.size))
    A = distribute(graph + mass * sp.eye_array(PENCIL.size))
    A.setNullSpace(PETSc.NullSpace().create(constant=True))
    with pytest.raises(ValueError, match="attached to A is not one of A"):
        Resolvents(A)
    ksp = solver(A, A, RationalPC(f=INVERSE), "preonly")
    with pytest.warns(UserWarning, match="The KSP will remove it"):
        solved(ksp, G)
    A.setNullSpace(PETSc.NullSpace())
    assert solved(ksp, 1 + 0 * G) == pytest.approx(np.full(len(G), 1 / mass), rel=0.5, abs=0)


def test_a_minres_of_ones_own_is_right_or_warns():
    ksp = solver(A := distribute(PENCIL.A), A, new_ksp().getPC().getPythonContext(), "minres")
    with pytest.warns(UserWarning, match="-ksp_minres_radius 1e300") if HAS_LIMITS else nullcontext():
        is_right = relative_error(solved(ksp, 1e9 * G), 1e9 * EXACT) < 1e-6
    assert is_right != HAS_LIMITS
    with options(ksp_minres_radius=1e300):
        ksp.setFromOptions()
    assert relative_error(solved(ksp, 1e9 * G), 1e9 * EXACT) < 1e-6


def test_the_limit_that_no_option_lifts_is_an_error():
    ksp = new_ksp(ksp_type="minres")
    if HAS_LIMITS:
        with pytest.warns(UserWarning, match="divide the right-hand side"), pytest.raises(PETSc.Error):
            solved(ksp, 1e20 * G)
    else:
        assert relative_error(solved(ksp, 1e20 * G), 1e20 * EXACT) < 1e-6


def test_options_come_last_and_none_is_left_behind():
    with options(my_ksp_type="minres", my_ksp_rtol=1e-10):
        ksp = new_ksp(prefix="my_", rtol=0.1)
    assert not [name for name in PETSc.Options().getAll() if name.startswith("my_")]
    ksp.setFromOptions()  # as a TS or a SNES will
    assert ksp.getType() == "minres"
    assert relative_error(solved(ksp, 1e12 * G), 1e12 * EXACT) < 1e-8


def test_a_failed_solve_raises_unless_asked_not_to():
    ksp, load = new_ksp(), np.append(G[1:], np.nan)
    with pytest.raises(PETSc.Error):
        solved(ksp, load)
    (ksp := new_ksp()).setErrorIfNotConverged(False)
    solved(ksp, load)
    assert ksp.getConvergedReason() < 0


def test_bad_arguments():
    context, ksp = RationalPC(f=INVERSE), PETSc.KSP().create()
    for arguments, kind, message in [
        ((ksp.getPC(), context), TypeError, "ksp must be a PETSc KSP"),
        ((PETSc.KSP(), context), ValueError, "not created"),
        ((ksp, INVERSE), TypeError, "context must be a RationalPC or a DarcyStokesPC"),
    ]:
        with pytest.raises(kind, match=message):
            configure_ksp(*arguments)
    with pytest.raises(ValueError, match="rtol"):
        configure_ksp(ksp, context, rtol=2)


def test_the_back_end_refuses_an_indefinite_preconditioner(monkeypatch):
    """PETSc's name for this has changed between versions."""
    problem, apply = DarcyStokes(cells=4, backend="petsc"), corrector.DarcyStokesPC.apply
    correct = corrector.PETScBackend.correct

    def negative(self, pc, x, y):
        apply(self, pc, x, y)
        y.scale(-1)

    def spoiled(self, *arguments):
        with monkeypatch.context() as inside_minres:
            inside_minres.setattr(corrector.DarcyStokesPC, "apply", negative)
            return correct(self, *arguments)

    monkeypatch.setattr(corrector.PETScBackend, "correct", spoiled)
    with pytest.raises(ConvergenceError, match="DIVERGED_INDEFINITE"):
        problem.solve(1, 1)


def test_the_back_end_accepts_no_negative_reason_but_the_step_limit():
    corrector._require_progress(PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT)
    for reason in {*range(-12, -1)} - {PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT}:
        with pytest.raises(ConvergenceError, match=f"reason {reason}"):
            corrector._require_progress(reason)
