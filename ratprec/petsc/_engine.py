"""Everything that is built for one pair of matrices. `Resolvents`, its Mats and the PC share it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._types import Array, Interval, Target
from ..operators.calculus import Calculus, Preconditioning
from ..operators.expansion import Expansion
from ..operators.placement import Request
from ..solvers.nullspace import NullSpace
from ..solvers.shifted import SeparateSolvers
from ._bindings import PETSc
from ._garbage import collect
from ._pencil import DistributedPencil, MassMatrix
from ._snapshot import Snapshot
from ._solvers import InnerSolvers

logger = logging.getLogger("ratprec")

Plan: TypeAlias = Expansion | Preconditioning
NullVectors: TypeAlias = "PETSc.NullSpace | PETSc.Vec | Sequence[PETSc.Vec] | None"


@dataclass(frozen=True)
class Recipe:
    """What it takes, besides the matrices, to build the solvers again. ``negative`` puts -A for A."""

    request: Request
    nullspace: NullVectors
    prefix: str
    inner_options: Mapping[str, str]
    negative: bool = False


class Engine:
    """``hint`` is a null space that is used if A has none of its own, and annihilates this one."""

    def __init__(self, A: PETSc.Mat, M: MassMatrix, recipe: Recipe, hint: "PETSc.NullSpace | None") -> None:
        pencil = self.pencil = DistributedPencil(A, M, recipe.negative)
        collect(A.comm)
        self.recipe, self.extensions = recipe, list[list[Target]]()
        self._calculus: Calculus | None = None
        self._sources = [Snapshot(source) for source in self._watched(A, M, hint)]
        declared = (A.getNullSpace() or None) if recipe.nullspace is None else recipe.nullspace
        near = A.getNearNullSpace() or (declared if isinstance(declared, PETSc.NullSpace) else hint)
        inner = self.inner = InnerSolvers(pencil, f"{recipe.prefix}rational_", recipe.inner_options, near)
        try:
            if not pencil.is_symmetric:
                raise ValueError("A is not symmetric")
            pencil.check_diagonals()
            null = _hinted_null_space(pencil, hint) if declared is None else _null_space(pencil, declared)
            solvers = SeparateSolvers(pencil, "petsc", inner.build, inner.probe, exact=None)
            self._calculus = Calculus.build(solvers, null, recipe.request)
        except Exception:
            self.destroy()
            raise
        inner.release_probe()
        logger.info(
            "PETSc, %d unknowns, %d rank(s); %s", pencil.size, A.comm.size, "; ".join(self.describe())
        )

    @property
    def is_alive(self) -> bool:
        return self._calculus is not None

    @property
    def calculus(self) -> Calculus:
        return self.require_alive()

    @property
    def shifts(self) -> Array:
        return self.calculus.solvers.shifts

    @property
    def interval(self) -> Interval:
        return self.recipe.request.interval or self.calculus.spectrum.interval

    @property
    def originals(self) -> tuple[PETSc.Mat, MassMatrix]:
        """The user's A and M, as they are now."""
        self.require_alive()
        return self._sources[0].source, self._sources[1].source

    def require_alive(self) -> Calculus:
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
        self.calculus.extend(family)
        self.extensions.append(family)

    def plan(self, f: Target, exact: bool) -> Plan:
        return self.calculus.accurate_expansion(f) if exact else self.calculus.preconditioning(f)

    def apply(self, functions: list[Target], v: PETSc.Vec) -> Array:
        """This rank's part of f(M⁻¹A) v, one row for each function."""
        calculus, boundary = self.calculus, self.pencil.boundary
        vector = self.pencil.local_part("v", v)[0]
        boundary.require_zero("v", vector)
        results = calculus.apply(functions, np.where(boundary.all, 0, vector)[None])[:, 0]
        results[:, boundary.constrained] = 0
        for f, result in zip(functions, results, strict=True):
            result[boundary.isolated] = boundary.on_isolated(f, vector, is_load=False)
        return results

    def apply_to_load(self, plan: Plan, g: PETSc.Vec) -> Array:
        """This rank's part of f(M⁻¹A) M⁻¹ g."""
        calculus, boundary = self.calculus, self.pencil.boundary
        load = self.pencil.local_part("the vector", g)[0]
        inside = np.where(boundary.isolated, 0, load)[None]
        if isinstance(plan, Expansion):
            boundary.require_zero("the vector", load)
            result = calculus.apply_to_loads(plan, inside)[0]
            result[boundary.constrained] = 0
        else:  # a preconditioner must stay definite on the constrained rows too
            result = calculus.precondition(plan, inside)[0]
        result[boundary.isolated] = boundary.on_isolated(plan.function, load, is_load=True)
        return -result if self.recipe.negative else result

    def describe(self) -> list[str]:
        lower, upper = self.interval
        kinds = sorted({f"{ksp.getType()} with {ksp.getPC().getType()}" for ksp in self.inner.ksps})
        shared = ", on one gamg coarsening" if self.inner.coarsening else ""
        lines = [f"spectrum{' of -A' if self.recipe.negative else ''}: [{lower:.4g}, {upper:.4g}]"]
        if dimension := self.calculus.spectrum.null.dimension:
            lines.append(f"null space: dimension {dimension}")
        if count := self.pencil.boundary.counts.sum():
            lines.append(f"Dirichlet rows: {count}, split off")
        return [
            *lines,
            f"poles: {' '.join(f'{-shift:.4g}' for shift in self.shifts)}",
            f"inner solvers ({self.recipe.prefix}rational_): {', '.join(kinds)}{shared}",
        ]

    def destroy(self) -> None:
        self._calculus = None
        self.inner.destroy()
        self.pencil.destroy()
        for snapshot in self._sources:
            snapshot.destroy()

    def _watched(self, A: PETSc.Mat, M: MassMatrix, hint: "PETSc.NullSpace | None") -> list[PETSc.Object]:
        attached = A.getNullSpace() or hint
        return [A, M, attached if self.recipe.nullspace is None else None]


def _null_space(pencil: DistributedPencil, given: NullVectors) -> NullSpace:
    rows = []
    if isinstance(given, PETSc.NullSpace):
        rows = [np.ones(len(pencil.diagonal_A))] if given and given.hasConstant() else []
        given = given.getVecs() if given else []
    vectors = given if isinstance(given, list | tuple) else [given]
    rows += [pencil.local_part("nullspace", vector)[0] for vector in vectors]
    return NullSpace.spanned_by(pencil, np.array(rows))


def _hinted_null_space(pencil: DistributedPencil, hint: "PETSc.NullSpace | None") -> NullSpace:
    """The preconditioning matrix of a singular operator may well be regular, such as A + M."""
    try:
        return _null_space(pencil, hint or [])
    except ValueError:
        logger.info("the operator's null space is not one of the preconditioning matrix, and is left in")
        return NullSpace.empty(pencil)
