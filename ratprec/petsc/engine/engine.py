"""Everything that is built for one pair of matrices. `Resolvents`, its Mats and the PC share it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ..._errors import Singular
from ..._log import logger
from ..._threads import serial_blas
from ..._types import Array, Interval, Target
from ...approximation.targets import name_of, with_limit_at_zero
from ...operators.definite.calculus import Calculus, Preconditioning
from ...operators.definite.expansion import Expansion
from ...operators.definite.placement import Request
from ...operators.general.general_calculus import GeneralCalculus
from ...solvers.pencils.penalty import has_penalty_rows
from ...solvers.shifted import SeparateSolvers
from ...solvers.spectrum.nullspace import NullSpace
from .._bindings import PETSc
from .._garbage import collect
from .._pencil import DistributedPencil, MassMatrix
from .boundary_values import on_isolated_rows, require_zero, violates_constraints
from .inner_solvers import InnerSolvers
from .nonsymmetric import general_calculus
from .snapshot import Snapshot

Plan: TypeAlias = Expansion | Preconditioning
NullVectors: TypeAlias = "PETSc.NullSpace | PETSc.Vec | Sequence[PETSc.Vec] | None"
# Rounding gives a null vector less than this share of the energy that it would have without cancellation.
ROUNDED_ENERGY = 1e-14


@dataclass(frozen=True)
class Recipe:
    """What it takes, besides the matrices, to build the solvers again.

    ``negative`` puts -A for A. Without ``may_split``, Dirichlet rows are rows like any other.
    A PC needs a symmetric A, and leaves in a null space that turns out not to be one of A.
    """

    request: Request
    nullspace: NullVectors
    prefix: str
    inner_options: Mapping[str, str]
    negative: bool = False
    is_for_pc: bool = False
    may_split: bool = True


class Engine:
    """``hint`` is the null space of the KSP's operator, which A may share."""

    def __init__(self, A: PETSc.Mat, M: MassMatrix, recipe: Recipe, hint: "PETSc.NullSpace | None") -> None:
        pencil = self.pencil = DistributedPencil(A, M, recipe.negative, recipe.may_split)
        collect(A.comm)
        self.recipe, self.extensions = recipe, list[list[Target]]()
        self._calculus: Calculus | GeneralCalculus | None = None
        self._whole: Engine | None = None
        self._has_penalty = False
        self._sources = [Snapshot(source) for source in self._watched(A, M, hint)]
        attached = A.getNullSpace() or hint
        declared = attached if recipe.nullspace is None else recipe.nullspace
        near = A.getNearNullSpace() or (declared if isinstance(declared, PETSc.NullSpace) else hint)
        inner = self.inner = InnerSolvers(pencil, f"{recipe.prefix}rational_", recipe.inner_options, near)
        try:
            if pencil.is_symmetric:
                pencil.check_diagonals()
            elif recipe.is_for_pc:
                raise _not_symmetric()
            pencil.check_mass_diagonal()
            self._has_penalty = has_penalty_rows(pencil, pencil.column_norms(pencil.stiffness))
            if recipe.nullspace is None:
                null = _attached_null_space(pencil, attached, may_be_wrong=recipe.is_for_pc)
            else:
                null = NullSpace.spanned_by(pencil, _null_vectors(pencil, recipe.nullspace))
            self.has_false_null_space = recipe.nullspace is None and bool(attached) and not null.dimension
            if pencil.is_symmetric:
                solvers = SeparateSolvers(pencil, "petsc", inner.build, inner.probe, exact=None)
                self._calculus = Calculus.build(solvers, null, recipe.request)
            else:
                self._calculus = general_calculus(pencil, inner, null, recipe.request)
        except Exception as error:
            self.destroy()
            if self._has_penalty and isinstance(error, Singular):
                raise _penalty_too_large() from None
            raise
        inner.release_probe()
        logger.info(
            "PETSc, %d unknowns, %d rank(s); %s", pencil.size, A.comm.size, "; ".join(self.describe())
        )

    @property
    def is_alive(self) -> bool:
        return self._calculus is not None

    @property
    def shifts(self) -> Array:
        solvers = self.require_alive().solvers
        assert solvers is not None
        return solvers.shifts

    @property
    def interval(self) -> Interval:
        if isinstance(calculus := self.require_alive(), GeneralCalculus):
            return calculus.origin.lower, calculus.upper
        return self.recipe.request.interval or calculus.spectrum.interval

    @property
    def originals(self) -> tuple[PETSc.Mat, MassMatrix]:
        """The user's A and M, as they are now."""
        self.require_alive()
        return self._sources[0].source, self._sources[1].source

    def require_alive(self) -> Calculus | GeneralCalculus:
        if self._calculus is None:
            raise ValueError(
                "these Resolvents have been destroyed; use their operators and preconditioners "
                "inside the with block, or before destroy()"
            )
        return self._calculus

    def is_built_on(self, A: PETSc.Mat, M: MassMatrix, hint: "PETSc.NullSpace | None") -> bool:
        pairs = zip(self._sources, self._watched(A, M, hint), strict=True)
        return all(old.matches(new, self.pencil) for old, new in pairs)

    def extend(self, family: list[Target]) -> None:
        self.require_alive().extend(family)
        self.extensions.append(family)

    def plan(self, f: Target, exact: bool) -> Plan:
        calculus = self._symmetric_calculus()
        if exact:
            self._require_resolved()
        return calculus.accurate_expansion(f) if exact else calculus.preconditioning(f)

    def apply(self, functions: list[Target], v: PETSc.Vec) -> Array:
        """This rank's part of f(M⁻¹A) v, one row for each function."""
        calculus, pencil = self.require_alive(), self.pencil
        vector = pencil.local_part("v", v)[0]
        if pencil.whole is not None and violates_constraints(pencil, vector):
            return self._unconstrained(*pencil.whole).apply(functions, v)
        require_zero(pencil, "v", vector)
        self._require_resolved()
        functions = [with_limit_at_zero(f) for f in functions]
        results = calculus.apply(functions, np.where(pencil.split_off, 0, vector)[None])[:, 0]
        results[:, pencil.constrained] = 0
        for f, result in zip(functions, results, strict=True):
            result[pencil.isolated.rows] = on_isolated_rows(pencil, f, vector, is_load=False)
        return results

    def apply_to_load(self, plan: Plan, g: PETSc.Vec) -> Array:
        """This rank's part of f(M⁻¹A) M⁻¹ g."""
        calculus, pencil = self._symmetric_calculus(), self.pencil
        load = pencil.local_part("the vector", g)[0]
        inside = load.copy()
        inside[pencil.isolated.rows] = 0
        if isinstance(plan, Expansion):
            require_zero(pencil, "the vector", load)
            result = calculus.apply_to_loads(plan, inside[None])[0]
            result[pencil.constrained] = 0
        else:  # a preconditioner must stay definite on the constrained rows too
            result = calculus.precondition(plan, inside[None])[0]
        result[pencil.isolated.rows] = on_isolated_rows(pencil, plan.function, load, is_load=True)
        return -result if self.recipe.negative else result

    def describe(self) -> list[str]:
        kinds = sorted({f"{ksp.getType()} with {ksp.getPC().getType()}" for ksp in self.inner.ksps})
        shared = ", on one gamg coarsening" if self.inner.coarsening else ""
        if isinstance(calculus := self.require_alive(), GeneralCalculus):
            lines = ["rational Arnoldi, as A is not symmetric"]
        else:
            lower, upper = self.interval
            lines = [f"spectrum{' of -A' if self.recipe.negative else ''}: [{lower:.4g}, {upper:.4g}]"]
            if dimension := calculus.spectrum.null.dimension:
                lines.append(f"null space: dimension {dimension}")
        constrained, isolated, empty = self.pencil.counts
        for kind, count in (("Dirichlet", constrained + isolated - empty), ("empty", empty)):
            if count:
                lines.append(f"{kind} rows: {count}, split off")
        return [
            *lines,
            f"poles: {' '.join(f'{-shift:.4g}' for shift in self.shifts)}",
            f"inner solvers ({self.recipe.prefix}rational_): {', '.join(kinds)}{shared}",
        ]

    def destroy(self) -> None:
        self._calculus = None
        if self._whole is not None:
            self._whole.destroy()
        self.inner.destroy()
        self.pencil.destroy()
        for snapshot in self._sources:
            snapshot.destroy()

    def _symmetric_calculus(self) -> Calculus:
        if isinstance(calculus := self.require_alive(), GeneralCalculus):
            raise _not_symmetric()
        return calculus

    def _require_resolved(self) -> None:
        """If a penalty makes A look singular, f would be taken at 0 for the true eigenvalues."""
        if not self._has_penalty:
            return
        calculus = self.require_alive()
        if calculus.origin.singular if isinstance(calculus, GeneralCalculus) else self.interval[0] == 0:
            raise _penalty_too_large()

    @serial_blas()
    def _unconstrained(self, A: PETSc.Mat, M: PETSc.Mat) -> "Engine":
        """For vectors with boundary values, the Dirichlet rows are rows of a non-symmetric matrix."""
        if self._whole is None:
            request = replace(self.recipe.request, interval=None)
            self._whole = Engine(A, M, replace(self.recipe, request=request, may_split=False), None)
        return self._whole

    def _watched(self, A: PETSc.Mat, M: MassMatrix, hint: "PETSc.NullSpace | None") -> list[PETSc.Object]:
        attached = A.getNullSpace() or hint
        return [A, M, attached if self.recipe.nullspace is None else None]


def describe_plan(plan: Plan) -> list[str]:
    if isinstance(plan, Expansion):
        fit = f"all poles, error {plan.fraction.error:.2e}"
    else:
        fit = f"positive, on {len(plan.fit.poles)} poles, condition number {plan.fit.condition_number:.3f}"
    return [f"function: {name_of(plan.function)}", f"fit: {fit}"]


def _not_symmetric() -> ValueError:
    return ValueError(
        "A is not symmetric, which operators and preconditioners need; give the PC a symmetric "
        "preconditioning matrix, or use Resolvents.apply"
    )


def _penalty_too_large() -> ValueError:
    return ValueError(
        "A has huge diagonal entries, as of a penalty, beside which its other eigenvalues are lost in "
        "rounding; impose Dirichlet conditions with zeroRowsColumns (MatZeroRowsColumns) on A and M"
    )


def _null_vectors(pencil: DistributedPencil, given: NullVectors) -> Array:
    rows = []
    if isinstance(given, PETSc.NullSpace):
        rows = [np.ones(len(pencil.diagonal_A))] if given and given.hasConstant() else []
        given = given.getVecs() if given else []
    vectors = given if isinstance(given, list | tuple) else [given]
    rows += [pencil.local_part("nullspace", vector)[0] for vector in vectors]
    # What a vector holds on the empty rows does not matter to A.
    return np.array([np.where(pencil.empty, 0, row) for row in rows])


def _has_energy(pencil: DistributedPencil, vectors: Array) -> bool:
    """In SI units A + M may all but annihilate the null vectors of A, since M is h² times smaller.

    Their energy tells. For a symmetric A, that of an inexact null vector is of second order in its error.
    """
    sizes = pencil.dot(vectors, vectors * pencil.row_norms_A)
    return bool((pencil.dot(vectors, pencil.A(vectors)) > ROUNDED_ENERGY * sizes).any())


def _attached_null_space(
    pencil: DistributedPencil, attached: "PETSc.NullSpace | None", may_be_wrong: bool
) -> NullSpace:
    """Frameworks hand the null space of a singular operator on to regular matrices, such as A + M."""
    try:
        vectors = _null_vectors(pencil, attached or [])
        if len(vectors) and _has_energy(pencil, vectors):
            raise ValueError("it has a vector z for which A z is not zero")
        return NullSpace.spanned_by(pencil, vectors)
    except ValueError as error:
        if not may_be_wrong:
            raise ValueError(
                f"the null space that is attached to A is not one of A: {error}; if it belongs to another "
                "matrix, pass nullspace=[], or the vectors that A does annihilate"
            ) from None
        logger.info("the attached null space is not one of the preconditioning matrix, and is left in")
        return NullSpace.empty(pencil)
