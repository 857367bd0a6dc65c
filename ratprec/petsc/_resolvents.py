"""The PETSc front end."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NoReturn, Self

from numpy.typing import ArrayLike

from .._threads import serial_blas
from .._types import Array, Interval, Target
from ..approximation.poles import Poles
from ..approximation.targets import as_family
from ..operators.definite.placement import Request
from ._bindings import PETSc
from ._mat import RationalMat, zero_mat
from ._options import options_under
from ._pencil import MassMatrix
from .engine.engine import Engine, NullVectors, Recipe


class Resolvents:
    """One KSP for each ``A + b M``, built once, that serve a whole family of functions of ``M⁻¹A``.

    Parameters
    ----------
    A : Mat
        It is copied, with its block size, null space and near-null space. If it is symmetric, it must
        be positive semidefinite. If not, only `apply` works, by rational Arnoldi.
    M : Mat or Vec, optional
        A mass matrix, or its diagonal. The default is the identity.
    family, rtol, n_poles, poles, interval
        As for `ratprec.Resolvents`. ``poles`` takes the shifts b ≥ 0, while ``-ksp_view`` prints the
        poles themselves, which are -b.
    nullspace : NullSpace or list of Vec, optional
        The default is that of A. An empty list says that there is none.
    prefix : str
        The inner solvers take options under ``prefix + "rational_"``, and pole 3 also under
        ``prefix + "rational_3_"``. They are read now, and remembered for `extend`.

    Raises
    ------
    TypeError, ValueError
        On all ranks, if a matrix or an argument is unfit on any.
    ConvergenceError
        If an inner solver fails.

    See Also
    --------
    ratprec.Resolvents : The same for SciPy's matrices.
    RationalPC : A preconditioner on these solvers.

    Examples
    --------
    >>> from petsc4py import PETSc
    >>> from ratprec import functions as fn
    >>> from ratprec.petsc import Resolvents
    >>> A = PETSc.Mat().createAIJ(100, nnz=1)
    >>> for i in range(*A.getOwnershipRange()):
    ...     A[i, i] = i + 1
    >>> A.assemble()
    >>> ones = A.createVecRight()
    >>> ones.set(1)
    >>> with Resolvents(A) as R:
    ...     root, inverse = R.apply([fn.power(0.5), fn.power(-1)], ones)
    >>> round(root.max()[1], 3), round(inverse.min()[1], 3)
    (10.0, 0.01)
    """

    def __init__(
        self,
        A: PETSc.Mat,
        M: MassMatrix = None,
        *,
        family: Iterable[Target] | Target | None = None,
        rtol: float = 1e-6,
        n_poles: int | None = None,
        poles: Poles | ArrayLike | None = None,
        interval: Interval | None = None,
        nullspace: NullVectors = None,
        prefix: str = "",
    ) -> None:
        request = Request.checked(family, rtol, n_poles, poles, interval)
        self._build(A, M, Recipe(request, nullspace, prefix, options_under(f"{prefix}rational_")), None)

    @property
    def shifts(self) -> Array:
        """The numbers b for which solvers exist; the same on all ranks."""
        return self._engine.shifts.copy()

    @property
    def interval(self) -> Interval:
        """Bounds on the spectrum, apart from a null space; if A is not symmetric, rough ones on |λ|."""
        return self._engine.interval

    @property
    def ksps(self) -> list[PETSc.KSP]:
        """The inner solvers, in the order of `shifts`."""
        return list(self._engine.inner.ksps)

    def apply(self, f: Target | Iterable[Target], v: PETSc.Vec) -> PETSc.Vec | list[PETSc.Vec]:
        """Compute ``f(M⁻¹A) v``.

        Parameters
        ----------
        f : function or list of functions
            The members of a list share the solves.
        v : Vec
            Coefficients, distributed as the rows of A.

        Returns
        -------
        Vec or list of Vec
            A new Vec for each function.

        Raises
        ------
        ValueError
            If f is not defined on the spectrum.
        AccuracyError
            If ``rtol`` cannot be reached.
        ConvergenceError
            If an inner solver fails.
        """
        results = []
        for values in self._engine.apply(as_family(f, "f"), v):
            results.append(v.duplicate())
            results[-1].array_w[:] = values
        return results[0] if callable(f) else results

    def operator(self, f: Target) -> RationalMat:
        """The accurate operator on load vectors. It works until these Resolvents are destroyed.

        Parameters
        ----------
        f : function

        Returns
        -------
        RationalMat
            The symmetric Mat ``g -> f(M⁻¹A) M⁻¹ g``, accurate to ``rtol``.

        Raises
        ------
        AccuracyError
            If the poles do not serve f; `extend` adds some that do.
        ValueError
            If A is not symmetric.
        """
        self._engine.require_alive()
        mat = zero_mat(self._engine, like=self._engine.pencil.stiffness)
        try:
            mat.update(f)
        except Exception:
            mat.destroy()
            raise
        return mat

    def extend(self, family: Iterable[Target] | Target) -> None:
        """Add the poles that more functions need. The old solvers stay.

        Parameters
        ----------
        family : function or list of functions

        Raises
        ------
        ValueError
            If a function is not finite on the spectrum.
        """
        self._engine.extend(as_family(family))

    def destroy(self) -> None:
        """Free the PETSc objects now, rather than when Python collects them."""
        self._engine.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "petsc.Resolvents cannot be pickled or copied, since PETSc's solvers cannot; "
            "save A and M with a PETSc Viewer, and pass poles=R.shifts to build the same ones again"
        )

    def __repr__(self) -> str:
        state = f"{len(self.shifts)} poles" if self._engine.is_alive else "destroyed"
        return f"<petsc.Resolvents: {self._engine.pencil.size} unknowns, {state}>"

    @serial_blas()
    def _build(self, A: PETSc.Mat, M: MassMatrix, recipe: Recipe, hint: PETSc.NullSpace | None) -> None:
        self._engine = Engine(A, M, recipe, hint)


def engine_of(resolvents: Resolvents) -> Engine:
    return resolvents._engine


def from_recipe(A: PETSc.Mat, M: MassMatrix, recipe: Recipe, hint: PETSc.NullSpace | None) -> Resolvents:
    resolvents = Resolvents.__new__(Resolvents)
    resolvents._build(A, M, recipe, hint)
    return resolvents
