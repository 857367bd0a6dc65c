"""A KSP whose report of convergence holds in any units."""

from .. import _checks
from ._bindings import PETSc
from ._minres import UNIT_FREE_OPTIONS
from ._options import lent_options, prefix_of
from ._pc import RationalPC
from .darcy_stokes.pc import DarcyStokesPC


def configure_ksp(
    ksp: PETSc.KSP, context: RationalPC | DarcyStokesPC, *, ksp_type: str | None = None, rtol: float = 1e-8
) -> None:
    """Give a KSP one of ratprec's preconditioners, and a stopping test that does not depend on units.

    The KSP stops when the residual has fallen by ``rtol``. PETSc's absolute tolerance is lifted, and so is
    ``-ksp_minres_radius``, at which MINRES reports success with a wrong solution. A solve that fails raises
    a ``PETSc.Error``, unless you call ``ksp.setErrorIfNotConverged(False)`` afterwards.

    The call ends with ``ksp.setFromOptions()``, so options under the KSP's prefix override all of this.

    Parameters
    ----------
    ksp : KSP
        A new one, or that of a TS or a SNES. It may get its operators before or after the call.
    context : RationalPC or DarcyStokesPC
    ksp_type : str, optional
        The default is ``"cg"`` for a `RationalPC` and ``"minres"`` for a `DarcyStokesPC`. Choose it here,
        since a later ``ksp.setType`` brings PETSc's limits back.
    rtol : float

    Raises
    ------
    TypeError, ValueError
        If an argument is unfit.

    See Also
    --------
    RationalPC, DarcyStokesPC

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> from ratprec import functions as fn
    >>> from ratprec.petsc import RationalPC, configure_ksp
    >>> A = PETSc.Mat().createAIJ(100, nnz=1)
    >>> for i in range(*A.getOwnershipRange()):
    ...     A[i, i] = i + 1
    >>> A.assemble()
    >>> ksp = PETSc.KSP().create()
    >>> ksp.setOperators(A)
    >>> configure_ksp(ksp, RationalPC(f=fn.power(-1)), ksp_type="minres")
    >>> x, b = A.createVecs()
    >>> b.set(1e12)
    >>> ksp.solve(b, x)
    >>> print(f"{x.max()[1]:.4e}")
    1.0000e+12
    """
    if not isinstance(ksp, PETSc.KSP):
        raise TypeError(f"ksp must be a PETSc KSP, not {type(ksp).__name__}")
    if not ksp:
        raise ValueError("ksp is not created yet, or destroyed; pass PETSc.KSP().create()")
    if not isinstance(context, RationalPC | DarcyStokesPC):
        raise TypeError(f"context must be a RationalPC or a DarcyStokesPC, not {type(context).__name__}")
    ksp.setTolerances(rtol=_checks.tolerance(rtol, "rtol"), atol=0)
    ksp.setType(ksp_type or ("minres" if isinstance(context, DarcyStokesPC) else "cg"))
    ksp.setErrorIfNotConverged(True)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(context)
    prefix = prefix_of(ksp)
    is_minres = PETSc.Options(prefix).getString("ksp_type", ksp.getType()) == "minres"
    with lent_options(prefix, UNIT_FREE_OPTIONS if is_minres else {}):
        ksp.setFromOptions()
