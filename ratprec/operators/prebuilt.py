"""What `Resolvents` builds for one pencil, and the order in which it tries those routes."""

from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._log import logger
from .._threads import serial_blas
from .._types import Array, Target
from ..functions import exp
from ..solvers.choice import UserSolver, make_solvers
from ..solvers.krylov.cg import Breakdown
from ..solvers.pencils.mass import mass_bounds
from ..solvers.pencils.pencil import Indefinite
from ..solvers.pencils.sparse_pencil import LocalPencil, SparsePencil
from ..solvers.spectrum.null_search import NullSpaceArgument, bound_with_null_space, declared_null_space
from .definite.calculus import Calculus
from .definite.placement import Request
from .dense.dense_calculus import DenseCalculus
from .fallbacks import Route, beside_dense, first_that_succeeds
from .general.balanced import Balanced
from .general.general_calculus import GeneralCalculus
from .routes import (
    ARNOLDI_SECONDS,
    TRIAL_STEPS,
    Routes,
    allow_indefinite,
    general_calculus,
    has_cheap_solvers,
)

# A rough time for one use of solvers that are already built, on a small matrix.
SOLVES_SECONDS = 0.005


class Prebuilt:
    """The solvers and the dense route of a pencil. A small matrix may never need solvers, so they wait.

    Attributes
    ----------
    indefinite
        Once the solvers are built, the evidence that a symmetric A is not semidefinite, if there is any.
    """

    def __init__(
        self, pencil: LocalPencil, request: Request, nullspace: NullSpaceArgument, solver: str | UserSolver
    ) -> None:
        self.pencil, self._request, self._nullspace, self._solver = pencil, request, nullspace, solver
        self._null = declared_null_space(pencil, nullspace)
        self.indefinite: Exception | None = None
        is_small = self.dense is not None and self.dense.competes and isinstance(pencil, SparsePencil)
        if is_small and request.family is None and request.interval is None:
            mass_bounds(pencil)  # all that is left to check
        else:
            _ = self.calculus
        self._request = replace(request, family=None)  # a lambda in it could not be pickled

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "dense"}

    @cached_property
    def dense(self) -> DenseCalculus | None:
        return DenseCalculus.if_allowed(self.pencil, self._nullspace, self._solver)

    @cached_property
    def calculus(self) -> Calculus | GeneralCalculus:
        with serial_blas():
            pencil = self._balanced.pencil if self._balanced else self.pencil
            if isinstance(pencil, SparsePencil) and not self.pencil.asymmetry:
                try:
                    return self._definite_calculus(pencil)
                except (Indefinite, Breakdown) as error:
                    if self._request.interval or not allow_indefinite(pencil, self._request.family or []):
                        raise
                    logger.info("fall-back: %s", error)
                    self.indefinite = error.with_traceback(None)
            elif self._request.interval is not None:
                raise ValueError("interval is for symmetric matrices with stored entries; leave it out")
            return general_calculus(pencil, self._null, self._solver, self._request)

    def apply(self, dense: DenseCalculus | None, functions: list[Target], block: Array, rtol: float) -> Array:
        """f(M⁻¹A) v, where ``dense`` is this pencil's dense route, or one that is set for a run."""
        routes: list[Route] = [self._sparse, self._reflected]
        if dense is not None:
            trial = self._trial if self._is_worth_a_trial(dense, functions, len(block)) else None
            routes = beside_dense(dense.apply, dense.competes, trial, routes)
        return first_that_succeeds(routes, functions, block, rtol)

    @cached_property
    def _balanced(self) -> Balanced | None:
        return Balanced.if_allowed(self.pencil, self._nullspace, self._solver)

    def _definite_calculus(self, pencil: SparsePencil) -> Calculus:
        pencil.check_diagonals()
        solvers, search = make_solvers(pencil, self._solver), isinstance(self._nullspace, str)
        spectrum = bound_with_null_space(pencil, solvers, self._null, search, self._request.interval)
        return Calculus.on_spectrum(solvers, spectrum, self._request)

    def _is_worth_a_trial(self, dense: DenseCalculus, functions: list[Target], vectors: int) -> bool:
        """Eigenvectors serve every later function too, so a symmetric matrix goes straight to them."""
        pencil = self.pencil
        if not (
            pencil.asymmetry and isinstance(pencil, SparsePencil) and has_cheap_solvers(pencil, functions)
        ):
            return False
        return dense.seconds(functions) > vectors * (SOLVES_SECONDS + ARNOLDI_SECONDS / dense.uses)

    @serial_blas()
    def _trial(self, functions: list[Target], block: Array, rtol: float) -> Array:
        action = partial(self._on_solvers, most_steps=TRIAL_STEPS)
        return (
            self._balanced.apply(action, functions, block, rtol)
            if self._balanced
            else action(functions, block, rtol)
        )

    @serial_blas()
    def _sparse(self, functions: list[Target], block: Array, rtol: float) -> Array:
        if (balanced := self._balanced) is None:
            return self._on_solvers_or_by_series(functions, block, rtol)
        as_given = Routes(self.pencil, self._nullspace, self._solver).apply  # it suits very short steps
        routes: list[Route] = [partial(balanced.apply, self._on_solvers_or_by_series), as_given]
        return first_that_succeeds(routes, functions, block, rtol)

    @serial_blas()
    def _reflected(self, functions: list[Target], block: Array, rtol: float) -> Array | None:
        """exp(x) as the decay of -A, whose routes do not need it to be of one size on all the spectrum."""
        if not (isinstance(self.pencil, SparsePencil) and all(f is np.exp for f in functions)):
            return None
        negated = copy(self.pencil)
        negated.negate()
        decays: list[Target] = [replace(exp(1), name="exp")] * len(functions)
        return first_that_succeeds(Routes(negated, None, "auto").long_series, decays, block, rtol)

    def _on_solvers_or_by_series(self, functions: list[Target], block: Array, rtol: float) -> Array:
        def by_series(functions: list[Target], block: Array, rtol: float) -> Array:
            pencil = self._balanced.pencil if self._balanced else self.pencil
            series = Routes(pencil, self._nullspace, self._solver).long_series
            return first_that_succeeds(series, functions, block, rtol)

        return first_that_succeeds([self._on_solvers, by_series], functions, block, rtol)

    def _on_solvers(
        self, functions: list[Target], block: Array, rtol: float, most_steps: int | None = None
    ) -> Array:
        calculus = self.calculus
        if self.indefinite is not None and not allow_indefinite(self.pencil, functions):
            raise copy(self.indefinite)
        if rtol != calculus.rtol or most_steps:
            calculus = copy(calculus)
            calculus.rtol = rtol
        if most_steps and isinstance(calculus, GeneralCalculus):
            calculus.most_steps = most_steps
        return calculus.apply(functions, block)
