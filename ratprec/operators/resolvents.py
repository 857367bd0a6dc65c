"""The SciPy front end."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .. import _checks, functions
from .._types import Array, Interval, Matrix, Numbers, Target
from ..approximation.poles import Poles
from ..approximation.targets import as_family, is_complex_valued
from ..solvers.choice import UserSolver, check_solver
from ..solvers.pencils.matrices import as_numbers, as_vectors
from ..solvers.pencils.operator_pencil import make_pencil
from ..solvers.spectrum.null_search import NullSpaceArgument
from .definite.calculus import Calculus
from .definite.placement import Request
from .general.general_calculus import GeneralCalculus
from .linear import RationalOperator, RationalPreconditioner
from .prebuilt import Prebuilt
from .vector_blocks import Action, apply_to_columns, violates_constraints

Applier = Callable[[list[Target], Numbers], Numbers]


class Resolvents:
    """Solvers for ``A + b M``, built once, that serve a whole family of functions of ``M⁻¹A``.

    Parameters
    ----------
    A : sparse matrix, array or LinearOperator
        Real or complex, with its spectrum in or near the right half-plane. `operator` and `preconditioner`
        need it symmetric and semidefinite. A matrix is copied. A LinearOperator needs a callable ``solver``.
    M : sparse matrix, array or vector, optional
        A mass matrix, or its diagonal. The default is the identity.
    family : list of functions, optional
        Samples that span the parameters you will visit. The default is ``x**-s`` and
        ``1 / (x**s + k)`` for ``0 < s <= 1``.
    rtol : float
        The error of `apply` and `operator` in the norm of M, inner solves included. It is relative
        to the result; for ``exp``, ``phi`` and functions that vanish, to the larger of the result and v.
    n_poles : int, optional
        Use this many poles, instead of the fewest that reach ``rtol``.
    poles : Poles or array of shifts, optional
        Use these, whatever the ``family``.
    interval : (float, float), optional
        Bounds on the spectrum of a symmetric A. They are checked; by default they are computed.
    nullspace : "auto" or array, shape (N,) or (N, k), optional
        A basis of the null space of A. Functions that are unbounded at 0 then vanish on it.
    solver : {"auto", "direct", "amg", "pyamg"} or callable
        A callable takes a sparse matrix and returns ``solve(b)``, exact or approximate.

    Raises
    ------
    ValueError, TypeError
        If an argument is malformed, or a function of ``family`` is not defined on the spectrum.
    ConvergenceError
        If a solver fails.

    See Also
    --------
    funm_multiply : One use, for which fewer solvers are built.
    select_poles : The poles alone, for solvers of your own.

    Notes
    -----
    With ``solver="auto"``, `apply` takes a dense method on a small matrix wherever that is cheaper. The
    solvers of such a matrix are built when they are first needed.

    A pickle or a deep copy holds the matrices and the poles, and factorises again.

    Examples
    --------
    >>> import numpy as np, ratprec as rp
    >>> from ratprec import functions as fn
    >>> R = rp.Resolvents(np.diag([1.0, 4.0, 16.0]))
    >>> R.apply([fn.power(-0.5), fn.power(-1)], np.ones(3)).round(4)
    array([[1.    , 0.5   , 0.25  ],
           [1.    , 0.25  , 0.0625]])
    """

    def __init__(
        self,
        A: Matrix,
        M: Matrix | None = None,
        *,
        family: Iterable[Target] | Target | None = None,
        rtol: float = 1e-6,
        n_poles: int | None = None,
        poles: Poles | ArrayLike | None = None,
        interval: Interval | None = None,
        nullspace: NullSpaceArgument = None,
        solver: str | UserSolver = "auto",
    ) -> None:
        self._request = Request.checked(family, rtol, n_poles, poles, interval)
        check_solver(solver)
        self._solver, self._nullspace = solver, copy(nullspace)
        self._pencil = pencil = make_pencil(A, M)
        # Should a vector not vanish on the Dirichlet rows, they are rows of a non-symmetric matrix.
        may_be_unconstrained = pencil.constrained.any() and not pencil.needs_constraints
        self._whole_pencil = make_pencil(A, M, dirichlet=False) if may_be_unconstrained else None
        self._prebuilt = Prebuilt(pencil, self._request, self._nullspace, solver)
        self._request = replace(self._request, family=None)  # a lambda in it could not be pickled

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self._pencil.unknowns

    @property
    def rtol(self) -> float:
        """The tolerance of `apply` and `operator`."""
        return self._request.rtol

    @property
    def mass(self) -> csr_array:
        """A copy of M, as a sparse matrix."""
        pencil = self._pencil
        return (
            pencil.mass if pencil.needs_constraints and not pencil.is_complex else pencil.given_mass
        ).copy()

    @property
    def shifts(self) -> Array:
        """The numbers b for which solvers exist."""
        assert self._calculus.solvers is not None
        return self._calculus.solvers.shifts.copy()

    @property
    def interval(self) -> Interval:
        """Bounds on the spectrum, apart from a null space; if A is not symmetric, rough ones on |λ|."""
        if isinstance(self._calculus, GeneralCalculus):
            return self._calculus.origin.lower, self._calculus.upper
        return self._request.interval or self._calculus.spectrum.interval

    @property
    def solver(self) -> str:
        """The solver in use: "direct", "amg", "pyamg", "ilu" or "custom"."""
        assert self._calculus.solvers is not None
        return self._calculus.solvers.name

    def apply(self, f: Target | Iterable[Target], v: ArrayLike) -> Numbers:
        """``f(M⁻¹A) v``.

        Where the sum over the poles cannot reach ``rtol``, rational Krylov on the same solvers takes
        over, and after that a polynomial. If A is not symmetric and semidefinite, the method is rational
        Arnoldi. A small matrix may take a dense method instead.

        Parameters
        ----------
        f : callable or list of callables
            The functions of a list share their solves.
        v : array, shape (N,) or (N, k)
            Coefficient vectors.

        Returns
        -------
        ndarray
            Shaped like ``v``. A list of functions adds a leading axis.

        Raises
        ------
        ValueError
            If f is not defined on the spectrum.
        AccuracyError
            If the result would miss ``rtol``.

        See Also
        --------
        operator : The same on load vectors, as a LinearOperator.

        Examples
        --------
        >>> import numpy as np, ratprec as rp
        >>> from ratprec import functions as fn
        >>> R = rp.Resolvents(np.diag([1.0, 4.0, 16.0]))
        >>> R.apply(fn.power(0.5), np.ones(3)).round(4)
        array([1., 2., 4.])
        """
        members, vectors = as_family(f, "f"), as_vectors("v", v, self.size)
        prebuilt = self._prebuilt_for(vectors)
        action = partial(prebuilt.apply, prebuilt.dense)
        results = apply_to_columns(action, prebuilt.pencil, members, vectors, self.rtol)
        return results[0] if callable(f) else results

    def phi_combination(self, tau: float, vectors: Sequence[ArrayLike], s: float = 1) -> Numbers:
        """``sum(tau**k * phi_k(-tau (M⁻¹A)**s) @ v for k, v in enumerate(vectors))``.

        Parameters
        ----------
        tau : float
            The step, not negative.
        vectors : sequence of arrays
        s : float
            The order, in (0, 1].

        Returns
        -------
        ndarray
            Each term is accurate to ``rtol * tau**k * |v_k|``.

        Raises
        ------
        AccuracyError
            If a term would miss that.

        See Also
        --------
        ratprec.integrators.solve_semilinear : Whole runs of such steps.

        Examples
        --------
        >>> import numpy as np, ratprec as rp
        >>> from ratprec import functions as fn
        >>> R = rp.Resolvents(np.diag([1.0, 4.0, 16.0]))
        >>> R.phi_combination(100, [np.zeros(3), np.ones(3)]).round(4)  # the steady state of u' + A u = 1
        array([1.    , 0.25  , 0.0625])
        """
        tau = _checks.nonnegative("tau", tau)
        block = as_numbers("vectors", vectors)
        if block.ndim < 2 or block.shape[1] != self.size or not len(block):
            raise ValueError(f"vectors must be a list of vectors of length {self.size}, not {block.shape}")
        return np.sum([tau**k * self.apply(functions.phi(k, tau, s), v) for k, v in enumerate(block)], axis=0)

    def operator(self, f: Target) -> RationalOperator:
        """The symmetric LinearOperator ``g -> f(M⁻¹A) M⁻¹ g`` on load vectors.

        Parameters
        ----------
        f : callable
            With real values.

        Returns
        -------
        RationalOperator
            It is accurate to ``rtol``.

        Raises
        ------
        ValueError
            If A is not a real symmetric matrix.
        AccuracyError
            If the poles do not fit f to ``rtol``.

        See Also
        --------
        preconditioner : A cheaper and rougher operator.

        Examples
        --------
        >>> import numpy as np, ratprec as rp
        >>> from ratprec import functions as fn
        >>> R = rp.Resolvents(np.diag([1.0, 4.0, 16.0]))
        >>> (R.operator(fn.power(-0.5)) @ np.ones(3)).round(4)
        array([1.  , 0.5 , 0.25])
        """
        return RationalOperator(self._symmetric_calculus("operator", f), self._pencil, f)

    def preconditioner(self, f: Target) -> RationalPreconditioner:
        """A fixed SPD LinearOperator close to ``operator(f)``, on few poles with one cycle per solve.

        Parameters
        ----------
        f : callable
            Positive on the spectrum.

        Returns
        -------
        RationalPreconditioner

        Raises
        ------
        ValueError
            If A is not a real symmetric matrix, or f is not positive.

        See Also
        --------
        operator : The accurate operator.
        block_diagonal : Several preconditioners as one.

        Examples
        --------
        >>> import numpy as np, ratprec as rp
        >>> from ratprec import functions as fn
        >>> R = rp.Resolvents(np.diag([1.0, 4.0, 16.0]))
        >>> R.preconditioner(fn.power(-0.5)).condition_number < 1.2
        True
        """
        return RationalPreconditioner(self._symmetric_calculus("preconditioner", f), self._pencil, f)

    def extend(self, family: Iterable[Target] | Target) -> None:
        """Add the poles that more functions need. The old solvers, and operators on them, stay.

        Parameters
        ----------
        family : callable or list of callables
            Samples that span the parameters you will visit.

        Raises
        ------
        ValueError
            If a function is not finite on the spectrum.

        See Also
        --------
        select_poles : How poles are chosen for a family.

        Examples
        --------
        >>> import numpy as np, ratprec as rp
        >>> from ratprec import functions as fn
        >>> R = rp.Resolvents(np.diag([1.0, 4.0, 16.0]))
        >>> R.extend([fn.exp(0.5), fn.exp(2)])
        >>> (R.operator(fn.exp(1)) @ np.ones(3)).round(4)[:2]
        array([0.3679, 0.0183])
        """
        self._calculus.extend(as_family(family))

    def __repr__(self) -> str:
        if isinstance(self._calculus, GeneralCalculus):
            spectrum = "rational Arnoldi"
        else:
            spectrum = "spectrum in [{:.3g}, {:.3g}]".format(*self.interval)
        return (
            f"<Resolvents: {self.size} unknowns, {spectrum}, "
            f"{len(self.shifts)} poles, solver {self.solver!r}, rtol {self.rtol:g}>"
        )

    @property
    def _calculus(self) -> Calculus | GeneralCalculus:
        return self._prebuilt.calculus

    @cached_property
    def _whole_prebuilt(self) -> Prebuilt:
        assert self._whole_pencil is not None
        return Prebuilt(
            self._whole_pencil, replace(self._request, interval=None), self._nullspace, self._solver
        )

    def _prebuilt_for(self, vectors: Numbers) -> Prebuilt:
        is_unconstrained = self._whole_pencil is not None and violates_constraints(self._pencil, vectors)
        return self._whole_prebuilt if is_unconstrained else self._prebuilt

    def _for_run(self, steps: int, repeats: int) -> Applier:
        """`apply` for a run of so many steps, of which ``repeats`` have the same size."""

        @cache
        def action(prebuilt: Prebuilt) -> Action:
            return partial(prebuilt.apply, prebuilt.dense and prebuilt.dense.for_run(steps, repeats))

        def apply(members: list[Target], vector: Numbers) -> Numbers:
            prebuilt = self._prebuilt_for(vector)
            return apply_to_columns(action(prebuilt), prebuilt.pencil, members, vector, self.rtol)

        return apply

    def _symmetric_calculus(self, method: str, f: Target) -> Calculus:
        if isinstance(self._calculus, Calculus) and not self._pencil.is_complex:
            if is_complex_valued(f):
                raise TypeError(f"{method} needs a function that returns real numbers; apply does not")
            return self._calculus
        if self._prebuilt.indefinite is not None:
            raise copy(self._prebuilt.indefinite)
        cause = self._pencil.asymmetry or (
            "A is complex" if self._pencil.is_complex else "A is a LinearOperator"
        )
        raise ValueError(f"{method} needs a real symmetric matrix, but {cause}; use apply")
