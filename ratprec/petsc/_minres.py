"""From 3.19 on, PETSc's MINRES has limits that depend on units, and reports success when it meets one."""

from .._warnings import warn
from ._bindings import PETSc
from ._options import prefix_of
from .parallel.collective import Cleanup

# petsc4py has no calls for these, and a PETSc that does not know one ignores it.
UNIT_FREE_OPTIONS = {
    # By default it stops once the solution's norm (x, P⁻¹x)^½ passes 6.7e7.
    "ksp_minres_radius": "1e300",
    # With a guess, it would compare the residual's norm (r, Pr)^½ with |Pb|, which has other units.
    "ksp_converged_use_initial_residual_norm": "true",
}
_Reason = PETSc.KSP.ConvergedReason


def drop_bad_guess(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
    """For a PC's ``preSolve`` hook. The tolerance is relative to the first residual, so start from zero
    if that leaves a smaller one, as it does after the load has fallen by decades."""
    if ksp.getType() != "minres" or not ksp.getInitialGuessNonzero():
        return
    with Cleanup() as scratch:
        residual, preconditioned = (scratch.keep(b.duplicate()) for _ in range(2))
        ksp.getOperators()[0].mult(x, residual)
        residual.aypx(-1.0, b)
        squares = []
        for load in (residual, b):
            ksp.getPC().apply(load, preconditioned)
            squares.append(load.dot(preconditioned))
    if not squares[0] <= squares[1]:
        x.zeroEntries()


def check_success(ksp: PETSc.KSP) -> None:
    """For a PC's ``postSolve`` hook, which also sees the KSPs that users set up themselves.

    It catches the radius, and a second limit of 4.5e15 on the same norm, which no option lifts.
    """
    reason, steps = ksp.getConvergedReason(), ksp.getIterationNumber()
    is_suspect = ksp.getType() == "minres" and reason in (
        _Reason.CONVERGED_RTOL,
        _Reason.CONVERGED_STEP_LENGTH,
    )
    if not is_suspect or not steps or ksp.callConvergenceTest(steps, ksp.getResidualNorm()):
        return
    remedy = (
        f"set it up with ratprec.petsc.configure_ksp, or set -{prefix_of(ksp)}ksp_minres_radius 1e300"
        if reason == _Reason.CONVERGED_STEP_LENGTH
        else "if the solution's norm is above 1e15, divide the right-hand side by a large number"
    )
    if ksp.getErrorIfNotConverged():
        ksp.setConvergedReason(_Reason.DIVERGED_BREAKDOWN)
    warn(f"PETSc's MINRES stopped after {steps} steps, before its residual met the tolerance; {remedy}")
