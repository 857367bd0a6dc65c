"""One-off actions of a matrix function."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._formula import Formula
from .._log import logger
from .._threads import serial_blas
from .._types import Array, Matrix, Numbers, Target
from ..approximation.targets import Reflected, as_family, is_defined_at
from ..functions import exp
from ..solvers.choice import UserSolver, check_solver
from ..solvers.pencils.matrices import as_vectors
from ..solvers.pencils.operator_pencil import make_pencil
from ..solvers.pencils.sparse_pencil import LocalPencil
from ..solvers.spectrum.null_search import NullSpaceArgument
from .definite.placement import time_steps
from .dense.dense_calculus import DenseCalculus
from .fallbacks import Route, beside_dense, first_that_succeeds
from .general.balanced import Balanced
from .routes import SERIES_SECONDS, Routes
from .vector_blocks import apply_to_columns, violates_constraints


class Outcome(NamedTuple):
    """The results, and what was built for them."""

    results: Numbers
    poles: int
    solver: str


def funm_multiply(
    f: Target | Iterable[Target],
    A: Matrix,
    v: ArrayLike,
    M: Matrix | None = None,
    rtol: float = 1e-6,
    *,
    nullspace: NullSpaceArgument = None,
    solver: str | UserSolver = "auto",
) -> Numbers:
    """``f(M⁻¹A) v`` by the cheapest route: a dense method, a polynomial, or the solvers that pay off.

    Parameters
    ----------
    f : callable or list of callables
        From `ratprec.functions`, or vectorised, with real or complex values. If A is not Hermitian,
        f must be analytic on the spectrum and accept complex numbers.
    A : sparse matrix, array or LinearOperator
        Any square matrix, real or complex.
    v : array, shape (N,) or (N, k)
    M : sparse matrix, array or vector, optional
        A positive definite mass matrix, or its diagonal. The default is the identity.
    rtol : float
        The error in the norm of M. It is relative to the result; for ``exp``, ``phi`` and functions
        that vanish, to the larger of the result and v.
    nullspace : "auto" or array, shape (N,) or (N, k), optional
        A basis of the null space of A. Functions that are unbounded at 0 then vanish on it.
    solver : {"auto", "direct", "amg", "pyamg"} or callable
        As in `Resolvents`. With any but "auto", solvers come first, and no dense method is used.

    Returns
    -------
    ndarray
        Shaped like ``v``. A list of functions adds a leading axis.

    Raises
    ------
    ValueError, TypeError
        If an argument is malformed, or f is not defined on the spectrum.
    AccuracyError
        If no route reaches ``rtol``.
    ConvergenceError
        If a solver fails.

    See Also
    --------
    Resolvents : Solvers that are built once, for many functions or vectors.
    ratprec.functions : Functions by name.

    Examples
    --------
    >>> import numpy as np, ratprec as rp
    >>> from ratprec import functions as fn
    >>> rp.funm_multiply(fn.exp(1), np.diag([0.0, 1.0]), [1, 1], rtol=1e-10).round(6)
    array([1.      , 0.367879])
    >>> rp.funm_multiply(fn.power(0.5), [[4, 5], [0, 9]], [0, 1]).round(6)
    array([1., 3.])
    """
    results = apply_once(as_family(f, "f"), A, v, M, rtol, nullspace, solver).results
    return results[0] if callable(f) else results


def apply_once(
    functions: list[Target],
    A: Matrix,
    v: ArrayLike,
    M: Matrix | None,
    rtol: float,
    nullspace: NullSpaceArgument,
    solver: str | UserSolver,
) -> Outcome:
    """`funm_multiply` for a list of functions, with a record of what it built."""
    rtol = _checks.tolerance(rtol)
    check_solver(solver)
    # An exponential does not mind a slightly negative eigenvalue, so it gets the data as they are.
    mend = nullspace is not None or not (time_steps(functions) or all(f is np.exp for f in functions))
    pencil = make_pencil(A, M, mend)
    vectors = as_vectors("v", v, pencil.unknowns)
    if violates_constraints(pencil, vectors) and not pencil.needs_constraints:
        pencil = make_pencil(A, M, mend, dirichlet=False)
    if _is_better_reflected(pencil, functions, solver):
        logger.info("f(A) is taken as g(-A) with g(x) = f(-x), to have the spectrum on the right")
        pencil.negate()
        functions = [replace(exp(1), name="exp") if f is np.exp else Reflected(f) for f in functions]
    choice = _Choice(pencil, nullspace, solver)
    results = apply_to_columns(choice.apply, pencil, functions, vectors, rtol)
    return Outcome(results, *choice.used)


class _Choice:
    """The dense route and the others, which take a balanced pencil first. ``used`` tells which served."""

    def __init__(self, pencil: LocalPencil, nullspace: NullSpaceArgument, solver: str | UserSolver) -> None:
        self._pencil, self._options = pencil, (nullspace, solver)
        self.used = 0, "dense"

    def apply(self, functions: list[Target], block: Array, rtol: float) -> Array:
        routes: list[Route] = [partial(self._sparse, None)]
        if dense := DenseCalculus.if_allowed(self._pencil, *self._options):
            seconds = dense.seconds(functions)
            trial = partial(self._sparse, seconds) if seconds > SERIES_SECONDS else None
            routes = beside_dense(partial(self._dense, dense), dense.competes, trial, routes)
        return first_that_succeeds(routes, functions, block, rtol)

    def _dense(
        self, dense: DenseCalculus, functions: list[Target], block: Array, rtol: float
    ) -> Array | None:
        self.used = 0, "dense"
        return dense.apply(functions, block, rtol)

    @serial_blas()
    def _sparse(self, seconds: float | None, functions: list[Target], block: Array, rtol: float) -> Array:
        """Given the ``seconds`` of the dense route, this is only a trial of what may be quicker."""

        def on(pencil: LocalPencil, functions: list[Target], block: Array, rtol: float) -> Array:
            routes = Routes(pencil, *self._options)
            results = (routes.apply if seconds is None else partial(routes.within, seconds))(
                functions, block, rtol
            )
            self.used = routes.poles, routes.method
            return results

        options: list[Route] = [partial(on, self._pencil)]
        if balanced := Balanced.if_allowed(self._pencil, *self._options):
            first = partial(balanced.apply, partial(on, balanced.pencil))
            options = [first, *options] if seconds is None else [first]
        return first_that_succeeds(options, functions, block, rtol)


def _is_better_reflected(pencil: LocalPencil, functions: list[Target], solver: str | UserSolver) -> bool:
    """The poles are negative, but users of ``expm`` have their spectrum there."""
    if callable(solver) or any(isinstance(f, Formula) for f in functions):
        return False
    if all(f is np.exp for f in functions):
        return True
    return pencil.looks_negative() and all(is_defined_at(f, -1e-6 * pencil.gershgorin) for f in functions)
