"""The PETSc front end."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._threads import serial_blas
from .._types import Array, Interval, Target
from ..approximation.poles import Poles
from ..approximation.targets import as_family
from ..operators.calculus import Calculus
from ..operators.placement import Request
from ..solvers.nullspace import NullSpace
from ..solvers.shifted import SeparateSolvers
from ._bindings import PETSc
from ._garbage import collect
from ._mat import MatContext, RationalMat
from ._pencil import DistributedPencil
from ._snapshot import Snapshot
from ._solvers import InnerSolvers


class Resolvents:
    """One KSP for each ``A + b M``, built once. The arguments are those of `ratprec.Resolvents`.

    Parameters
    ----------
    A : Mat
        It is copied, with its block size, null space and near-null space.
    M : Mat or Vec, optional
    nullspace : NullSpace or list of Vec, optional
        The default is that of A.
    prefix : str
        The inner solvers take options under ``prefix + "rational_"``, and pole 3 also under
        ``prefix + "rational_3_"``.
    """

    _calculus: Calculus | None

    def __init__(
        self,
        A: Any,
        M: Any = None,
        *,
        family: Iterable[Target] | Target | None = None,
        rtol: float = 1e-6,
        n_poles: int | None = None,
        poles: Poles | ArrayLike | None = None,
        interval: Interval | None = None,
        nullspace: Any = None,
        prefix: str = "",
    ) -> None:
        self._build(A, M, Request.checked(family, rtol, n_poles, poles, interval), nullspace, prefix)

    @property
    def shifts(self) -> Array:
        """The numbers b for which solvers exist; the same on all ranks."""
        return self._alive.solvers.shifts.copy()

    @property
    def interval(self) -> Interval:
        """Bounds on the spectrum, apart from a null space."""
        return self._request.interval or self._alive.spectrum.interval

    @property
    def ksps(self) -> list[Any]:
        """The inner solvers, in the order of `shifts`."""
        return list(self._inner.ksps)

    def apply(self, f: Target | Iterable[Target], v: Any) -> Any:
        """``f(M⁻¹A) v`` as a new Vec. A list of functions gives a list, and shares the solves."""
        results = []
        for values in self._alive.apply(as_family(f, "f"), self._pencil.local_part("v", v)):
            results.append(v.duplicate())
            results[-1].array_w[:] = values[0]
        return results[0] if callable(f) else results

    def operator(self, f: Target) -> RationalMat:
        """The symmetric Mat ``g -> f(M⁻¹A) M⁻¹ g`` on load vectors, accurate to ``rtol``."""
        context, A = MatContext(self._alive, self._pencil, f), self._pencil.stiffness
        mat = RationalMat().createPython(A.getSizes(), context, comm=A.comm)
        mat.setUp()
        mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return mat

    def extend(self, family: Iterable[Target] | Target) -> None:
        """Add the poles that more functions need. The old solvers stay."""
        self._alive.extend(members := as_family(family))
        self._extensions.append(members)

    def destroy(self) -> None:
        """Free the PETSc objects now, rather than when Python collects them."""
        self._calculus = None
        for item in (self._inner, self._pencil, *self._sources):
            item.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()

    def __repr__(self) -> str:
        state = "destroyed" if self._calculus is None else f"{len(self.shifts)} poles"
        return f"<petsc.Resolvents: {self._pencil.size} unknowns, {state}>"

    @property
    def _alive(self) -> Calculus:
        if self._calculus is None:
            raise ValueError("these Resolvents have been destroyed")
        return self._calculus

    @serial_blas()
    def _build(self, A: Any, M: Any, request: Request, nullspace: Any, prefix: str) -> None:
        pencil = self._pencil = DistributedPencil(A, M)
        collect(A.comm)
        self._request, self._nullspace, self._prefix = request, nullspace, prefix
        self._sources = Snapshot(A), Snapshot(M)
        self._extensions: list[list[Target]] = []
        null_space = A.getNullSpace() if nullspace is None else nullspace
        near = A.getNearNullSpace() or (null_space if isinstance(null_space, PETSc.NullSpace) else None)
        inner = self._inner = InnerSolvers(pencil, f"{prefix}rational_", near)
        try:
            solvers = SeparateSolvers(pencil, "petsc", inner.build, inner.probe, exact=None)
            self._calculus = Calculus.build(solvers, _null_space(pencil, null_space), request)
        except Exception:
            self.destroy()
            raise
        inner.release_probe()

    def _originals(self) -> list[Any]:
        return [snapshot.source for snapshot in self._sources] if self._alive else []

    def _is_built_on(self, A: Any, M: Any) -> bool:
        return all(old.matches(new, self._pencil) for old, new in zip(self._sources, (A, M), strict=True))

    def _rebuilt(self, A: Any, M: Any) -> "Resolvents":
        fresh = Resolvents.__new__(Resolvents)
        fresh._build(A, M, self._request, self._nullspace, self._prefix)
        for family in self._extensions:
            fresh.extend(family)
        return fresh

    def _describe(self) -> list[str]:
        lower, upper = self.interval
        kinds = sorted({f"{ksp.getType()} with {ksp.getPC().getType()}" for ksp in self.ksps})
        shared = ", on one gamg coarsening" if self._inner.coarsening else ""
        return [
            f"spectrum: [{lower:.4g}, {upper:.4g}]",
            f"poles: {' '.join(f'{-shift:.4g}' for shift in self.shifts)}",
            f"inner solvers ({self._prefix}rational_): {', '.join(kinds)}{shared}",
        ]


def _null_space(pencil: DistributedPencil, given: Any) -> NullSpace:
    rows = []
    if isinstance(given, PETSc.NullSpace):
        rows = [np.ones(len(pencil.diagonal_A))] if given and given.hasConstant() else []
        given = given.getVecs() if given else []
    vectors = given if isinstance(given, list | tuple) else [given]
    rows += [pencil.local_part("nullspace", vector)[0] for vector in vectors]
    return NullSpace.spanned_by(pencil, np.array(rows))
