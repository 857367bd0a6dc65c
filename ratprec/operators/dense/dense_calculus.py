"""Functions of a pencil that is small enough to be stored in full.

With M = C Cᴴ, the methods work on X = C⁻¹ A C⁻ᴴ, whose Euclidean norm is the norm of M. Each returns its
results together with deviations: arrays that are linear in the vectors, and whose lengths estimate the
errors. A result is accepted if its deviation is within ``rtol``.
"""

from collections.abc import Callable
from contextlib import nullcontext
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from ..._errors import shortfall
from ..._formula import Formula
from ..._log import logger
from ..._threads import serial_blas
from ..._types import EPS, Array, Numbers, Target
from ...approximation.targets import error_floor, name_of
from ...solvers.choice import UserSolver
from ...solvers.pencils.penalty import require_resolved
from ...solvers.pencils.slow_rows import require_harmless_zeros, slow_rate
from ...solvers.pencils.sparse_pencil import LocalPencil
from ...solvers.spectrum.null_search import NullSpaceArgument, declared_null_space
from .hermitian import Eigenvectors
from .squaring import halvings
from .twins import Twins, exponent_of, pole_of

# Up to this many unknowns the dense route competes with the others, and up to that many it backs them up.
COMPETING_SIZE, LARGEST_SIZE = 1000, 2000
# Between these sizes, a threaded BLAS would cost more than it gains. Below them it starts no threads.
SERIAL_SIZES = range(40, 300)
# Schur forms gain less from threads than products do.
SERIAL_SCHUR_SIZES = range(40, 700)
# A rough time for a product of two real matrices, over n³; and that of the decompositions, in products.
MATMUL_SECONDS, EIGH_COST, SCHUR_COST = 6e-11, 4, 40
# A matrix acts on this many columns of a block in the time that it takes for a single vector.
COLUMNS_FOR_ONE = 10
TABLE_BYTES = 2**28

Method = Callable[[list[Target], Numbers], Numbers | None]


class DenseCalculus:
    """Blocks hold vectors as rows, as in `Pencil`. Nothing is computed before it is needed."""

    def __init__(self, pencil: LocalPencil, nullspace: NullSpaceArgument) -> None:
        self._pencil, self._null = pencil, declared_null_space(pencil, nullspace)
        # Beside slow rows, the size of an eigenvalue does not tell whether it is 0.
        self._search_null = isinstance(nullspace, str) and not slow_rate(pencil)
        self.uses, self._repeats = 1, 1
        self._tables: dict[Target, Numbers] | None = None
        # The rows that were split off hold made-up eigenvalues.
        is_used = ~pencil.constrained
        is_used[pencil.isolated.rows // (2 if pencil.is_complex else 1)] = False
        self._size = int(is_used.sum())
        self._used: Any = slice(None) if is_used.all() else np.flatnonzero(is_used)

    @classmethod
    def if_allowed(
        cls, pencil: LocalPencil, nullspace: NullSpaceArgument, solver: str | UserSolver
    ) -> "DenseCalculus | None":
        return cls(pencil, nullspace) if solver == "auto" and pencil.unknowns <= LARGEST_SIZE else None

    @property
    def competes(self) -> bool:
        return self._pencil.unknowns <= COMPETING_SIZE

    def for_run(self, uses: int, repeats: int) -> "DenseCalculus":
        """For so many uses, of which ``repeats`` have the same functions. Their matrices may be formed."""
        other = copy(self)
        other.uses, other._repeats = uses, repeats
        other._tables = {} if repeats > 1 and self._size <= COLUMNS_FOR_ONE * repeats else None
        return other

    def seconds(self, functions: list[Target]) -> float:
        """A rough forecast for one use, with its share of the decompositions."""
        pencil, exponents = self._pencil, [exponent_of(f) for f in functions]
        if not pencil.asymmetry:
            products = EIGH_COST / self.uses
        elif all(exponents):
            highest = {tau: k for k, tau in sorted(filter(None, exponents))}
            columns = 1 if self._tables is not None else COLUMNS_FOR_ONE / self._size * self._repeats
            products = sum(
                2 * (4 + halvings(abs(tau) * pencil.gershgorin)) * (1 + 2 * k * columns) / self._repeats
                for tau, k in highest.items()
            )
        elif all(pole_of(f) is not None for f in functions):
            products = len(functions) * (0.5 if self._tables is None else 4 / self._repeats)
        else:
            products = 2 * SCHUR_COST / self.uses
        return products * MATMUL_SECONDS * self._size**3 * (4 if pencil.is_complex else 1)

    def apply(self, functions: list[Target], block: Array, rtol: float) -> Array | None:
        """f(M⁻¹A) v, with shape (functions, vectors, rows); or None if other routes know more."""
        scales = abs(block).max(axis=1, keepdims=True, initial=1e-300)  # squares could overflow or vanish
        with serial_blas() if self._size in SERIAL_SIZES else nullcontext(), np.errstate(all="ignore"):
            vectors, failure = self._inward(block / scales), None
            for method in self._methods(functions):
                if (outcome := method(functions, vectors)) is None:
                    continue
                errors = self._errors(functions, vectors, outcome, rtol)
                if errors.max() <= rtol:
                    if self._has_rounded_to_zero(functions):
                        lengths, sizes = (np.hypot.reduce(abs(x), axis=-2) for x in (vectors, outcome[0]))
                        require_harmless_zeros(self._pencil, functions, lengths, sizes, rtol)
                    return scales * self._outward(outcome[0])
                failure = min(failure or (np.inf, 0), (errors.max(), int(errors.argmax())))
        if failure is None:
            return None
        error, worst = failure
        loss = f"leaves an error of about {error:.1e} in" if error < 1 else "or overflow leaves no digit of"
        raise shortfall(
            f"rounding {loss} {name_of(functions[worst])}, so rtol={rtol:g} is out of reach", error
        )

    def _has_rounded_to_zero(self, functions: list[Target]) -> bool:
        """Whether the Schur form has counted more eigenvalues as 0 than a decay chain has stable members."""
        if not self._pencil.asymmetry or all(exponent_of(f) or pole_of(f) is not None for f in functions):
            return False
        return self._twins.nullity > int(np.count_nonzero(self._matrix.diagonal() == 0))

    def _methods(self, functions: list[Target]) -> list[Method]:
        if self._tables is not None and all(isinstance(f, Formula) for f in functions):
            return [self._by_tables, *self._untabulated(functions)]
        return self._untabulated(functions)

    def _untabulated(self, functions: list[Target]) -> list[Method]:
        """Squaring rounds each entry apart, so it also serves a Hermitian X whose exponential is huge."""
        if not self._pencil.asymmetry:
            return [self._by_eigenvectors, self._by_squaring]
        if all(map(exponent_of, functions)):
            return [self._by_squaring]
        return [self._twins.by_elimination, self._by_schur_form]

    def _by_eigenvectors(self, functions: list[Target], vectors: Numbers) -> Numbers | None:
        return self._eigenvectors.apply(functions, vectors)

    def _by_squaring(self, functions: list[Target], vectors: Numbers) -> Numbers | None:
        return self._twins.by_squaring(functions, vectors) if all(map(exponent_of, functions)) else None

    def _by_schur_form(self, functions: list[Target], vectors: Numbers) -> Numbers | None:
        with serial_blas() if self._size in SERIAL_SCHUR_SIZES else nullcontext():
            if self._twins.nullity:
                require_resolved(self._pencil, functions, EPS)
            return self._twins.by_schur_form(functions, vectors)

    def _by_tables(self, functions: list[Target], vectors: Numbers) -> Numbers | None:
        """The results and deviations of all unit vectors give those of any vector in one product."""
        tables = self._tables
        assert tables is not None
        if any(f not in tables for f in functions):
            if sum(table.nbytes for table in tables.values()) > TABLE_BYTES:
                tables.clear()
            missing = [f for f in functions if f not in tables]
            identity = np.eye(self._size, dtype=vectors.dtype)
            outcomes = (method(missing, identity) for method in self._untabulated(missing))
            if (outcome := next((found for found in outcomes if found is not None), None)) is None:
                return None
            tables.update(zip(missing, outcome.swapaxes(0, 1), strict=True))
        return np.array([tables[f] @ vectors for f in functions]).swapaxes(0, 1)

    def _errors(self, functions: list[Target], vectors: Numbers, outcome: Numbers, rtol: float) -> Array:
        """For each function, in the sense of ``rtol``. Most pass before their floor need be known."""
        sizes, deviations = np.hypot.reduce(abs(outcome), axis=2)
        errors = (deviations / np.maximum(sizes, 1e-300)).max(axis=1, initial=0)
        if errors.max() <= rtol and sizes.max(initial=0) < np.inf:
            return errors
        floors = np.outer([self._floor(f) for f in functions], np.linalg.norm(vectors, axis=0))
        errors = np.where(sizes < np.inf, deviations / np.maximum(sizes, floors).clip(1e-300), np.inf)
        return np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(axis=1)

    def _floor(self, f: Target) -> float:
        if exponent_of(f):
            return float(f(np.zeros(1))[0])
        if pole_of(f) is not None:
            return 0.0
        eigenvalues = (self._twins if self._pencil.asymmetry else self._eigenvectors).eigenvalues
        return error_floor(f, np.unique(eigenvalues.real))

    @cached_property
    def _eigenvectors(self) -> Eigenvectors:
        logger.info("route: dense, by the eigenvectors of %d unknowns", self._size)
        return Eigenvectors(self._matrix, self._pencil, self._null, self._search_null)

    @cached_property
    def _twins(self) -> Twins:
        logger.info("route: dense, on %d unknowns, checked against a disturbed copy of A", self._size)
        return Twins(self._matrix, self._null)

    @cached_property
    def _matrix(self) -> Numbers:
        A, C = self._restricted(self._pencil.entries()), self._factor
        if C.ndim == 1:
            return A / np.outer(C, C)
        return la.solve_triangular(C, la.solve_triangular(C, A, lower=True).conj().T, lower=True).conj().T

    @cached_property
    def _factor(self) -> Numbers:
        """C, or its diagonal if that is all."""
        pencil = self._pencil
        if pencil.M_is_diagonal:
            return np.sqrt(pencil.diagonal_M[:: 2 if pencil.is_complex else 1][self._used])
        try:
            return np.linalg.cholesky(self._restricted(pencil.as_given(pencil.mass)))
        except np.linalg.LinAlgError:
            raise ValueError("M is not positive definite") from None

    def _restricted(self, matrix: Numbers) -> Numbers:
        return matrix[self._used][:, self._used]

    def _inward(self, block: Array) -> Numbers:
        """Cᴴ v, as columns of the user's own numbers."""
        rows = (np.ascontiguousarray(block).view(complex) if self._pencil.is_complex else block)[
            :, self._used
        ]
        return (rows * self._factor if self._factor.ndim == 1 else rows @ self._factor.conj()).T

    def _outward(self, results: Numbers) -> Array:
        C, rows = self._factor, results.swapaxes(1, 2)
        whole = np.zeros((*rows.shape[:2], self._pencil.unknowns), results.dtype)
        whole[..., self._used] = rows / C if C.ndim == 1 else rows @ self._inverse_factor.conj()
        return whole.view(float)

    @cached_property
    def _inverse_factor(self) -> Numbers:
        return la.solve_triangular(self._factor, np.eye(self._size), lower=True)
