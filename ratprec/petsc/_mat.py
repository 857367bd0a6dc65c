"""The accurate operator as a PETSc Mat."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._types import Array, Target
from ._bindings import PETSc
from ._garbage import release_later, track, untrack
from .engine.engine import Engine, Plan, describe_plan


class RationalMat(PETSc.Mat):
    """The Python-type Mat ``g -> f(M⁻¹A) M⁻¹ g``, accurate to ``rtol``. Made by `Resolvents.operator`.

    It has no entries, but ``scale``, ``shift``, `axpy`, `aypx`, ``zeroEntries``, ``duplicate`` and ``copy``
    act as on any Mat, so it can be the Jacobian of a TS. Copies share the solvers.

    See Also
    --------
    Resolvents.operator : Makes one.
    RationalPC : A cheap approximation, for preconditioning.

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
    >>> root = Resolvents(A).operator(fn.power(0.5))
    >>> root.shift(5)
    >>> round((root * ones).max()[1], 3)
    15.0
    """

    def update(self, f: Target) -> None:
        """Make this the Mat of another function, in place. Nothing is built; on an error, nothing changes.

        As with a new assembly, any earlier ``scale``, ``shift`` or ``axpy`` is forgotten.

        Parameters
        ----------
        f : function

        Raises
        ------
        AccuracyError
            If the poles do not serve f.
        ValueError
            If the `Resolvents` have been destroyed.
        """
        self.getPythonContext().update(self, f)

    def axpy(self, alpha: float, X: PETSc.Mat, structure: int | None = None) -> None:
        """Add ``alpha X``, as X is now.

        petsc4py gives a Python Mat no hook for this, so it must be called on this very object. From C, or
        on the plain Mat that a callback receives, PETSc looks for entries and fails.

        Parameters
        ----------
        alpha : float
        X : Mat
            Another `RationalMat`, or any Mat that can be copied.
        structure : Mat.Structure, optional
            It is not needed.

        Raises
        ------
        TypeError, ValueError
            If X is no Mat, or has another size or distribution.
        """
        if not isinstance(X, PETSc.Mat):
            raise TypeError(f"X must be a PETSc Mat, not {type(X).__name__}")
        self.getPythonContext().add(self, alpha, X)

    def aypx(self, alpha: float, X: PETSc.Mat, structure: int | None = None) -> None:
        """Scale by ``alpha``, and add X.

        Parameters
        ----------
        alpha, X, structure
            As for `axpy`.
        """
        self.scale(alpha)
        self.axpy(1.0, X)


@dataclass(frozen=True, eq=False)
class _Function:
    engine: Engine
    plan: Plan

    def times(self, x: PETSc.Vec, transposed: bool) -> Array:
        return self.engine.apply_to_load(self.plan, x)

    def describe(self) -> list[str]:
        return describe_plan(self.plan)


@dataclass(frozen=True)
class _Identity:
    def times(self, x: PETSc.Vec, transposed: bool) -> Array:
        return x.array_r

    def describe(self) -> list[str]:
        return ["the identity"]


@dataclass(frozen=True, eq=False)
class _Stored:
    """A private copy of a Mat, which nobody changes."""

    matrix: PETSc.Mat

    def times(self, x: PETSc.Vec, transposed: bool) -> Array:
        image = x.duplicate()
        (self.matrix.multTranspose if transposed else self.matrix.mult)(x, image)
        values = image.array_r.copy()
        image.destroy()
        return values

    def describe(self) -> list[str]:
        return [f"a Mat of type {self.matrix.getType()}"]


_Term: TypeAlias = _Function | _Identity | _Stored


class MatContext:
    """A weighted sum of terms. But for `update` and `add`, its public methods are petsc4py's hooks."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._weights: dict[_Term, float] = {}

    def update(self, mat: PETSc.Mat, f: Target) -> None:
        self._assign(mat, {_Function(self._engine, self._engine.plan(f, exact=True)): 1.0})

    def add(self, mat: PETSc.Mat, alpha: float, X: PETSc.Mat) -> None:
        self._engine.require_alive()
        if self._engine.pencil.any(X.getSizes() != mat.getSizes()):
            raise ValueError(f"X must have the size {mat.size}, distributed in the same way, not {X.size}")
        other = _context_of(X)
        self._add_terms(mat, alpha, {_Stored(X.copy()): 1.0} if other is None else other._weights)

    def create(self, mat: PETSc.Mat) -> None:
        track(mat)

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._times(x, transposed=False)

    def multTranspose(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._times(x, transposed=True)

    def scale(self, mat: PETSc.Mat, factor: float) -> None:
        self._assign(mat, {term: factor * weight for term, weight in self._weights.items()})

    def shift(self, mat: PETSc.Mat, amount: float) -> None:
        self._add_terms(mat, amount, {_Identity(): 1.0})

    def zeroEntries(self, mat: PETSc.Mat) -> None:
        self._assign(mat, {})

    def duplicate(self, mat: PETSc.Mat, option: int) -> PETSc.Mat:
        twin = zero_mat(self._engine, like=mat)
        if option == PETSc.Mat.DuplicateOption.COPY_VALUES:
            mat.copy(twin)
        return twin

    def copy(self, mat: PETSc.Mat, target: PETSc.Mat, structure: int) -> None:
        if (other := _context_of(target)) is None:
            raise TypeError(
                f"a RationalMat has no entries to copy into a Mat of type {target.getType()}; "
                "copy it into its duplicate()"
            )
        other._assign(target, self._weights)

    def destroy(self, mat: PETSc.Mat) -> None:
        untrack(mat)
        release_later(self)

    def view(self, mat: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        is_plain = list(self._weights.values()) == [1.0]
        for term, weight in self._weights.items():
            first, *rest = term.describe()
            print_lines(viewer, [first if is_plain else f"{weight:+g} times {first}", *rest])

    def _times(self, x: PETSc.Vec, transposed: bool) -> Array:
        total = np.zeros(x.local_size)
        for term, weight in self._weights.items():
            total += weight * term.times(x, transposed)
        return total

    def _add_terms(self, mat: PETSc.Mat, factor: float, terms: Mapping[_Term, float]) -> None:
        sums = {term: self._weights.get(term, 0.0) + factor * weight for term, weight in terms.items()}
        self._assign(mat, self._weights | sums)

    def _assign(self, mat: PETSc.Mat, weights: Mapping[_Term, float]) -> None:
        self._weights = {term: weight for term, weight in weights.items() if weight != 0}
        mat.assemble()  # PETSc notes a change, and forgets what it knew of symmetry
        if not any(isinstance(term, _Stored) for term in self._weights):
            mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)


def zero_mat(engine: Engine, like: PETSc.Mat) -> RationalMat:
    mat = RationalMat().createPython(like.getSizes(), MatContext(engine), comm=like.comm)
    mat.setUp()
    return mat


def print_lines(viewer: PETSc.Viewer, lines: list[str]) -> None:
    if viewer.getType() == PETSc.Viewer.Type.ASCII:
        for line in lines:
            viewer.printfASCII(f"  {line}\n")


def _context_of(mat: PETSc.Mat) -> MatContext | None:
    context = mat.getPythonContext() if mat.getType() == "python" else None
    return context if isinstance(context, MatContext) else None
