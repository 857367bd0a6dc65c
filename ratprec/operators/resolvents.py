"""The SciPy front end."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, functions
from .._threads import serial_blas
from .._types import Array, Interval, Target
from ..approximation.poles import Poles
from ..approximation.targets import as_family
from ..solvers.choice import UserSolver, check_solver, make_solvers
from ..solvers.matrices import as_numbers, as_vectors
from ..solvers.nullspace import NullSpace
from ..solvers.sparse_pencil import SparsePencil
from .calculus import Calculus
from .columns import map_columns
from .linear import RationalOperator, RationalPreconditioner
from .placement import Request


class Resolvents:
    """Solvers for ``A + b M``, built once, that serve a whole family of functions of ``M⁻¹A``.

    Parameters
    ----------
    A : sparse matrix or array
        Real, symmetric, and positive definite or semidefinite. It is copied.
    M : sparse matrix, array or vector, optional
        A mass matrix, or its diagonal. The default is the identity.
    family : list of functions, optional
        Samples that span the parameters you will visit. The default is ``x**-s`` and
        ``1 / (x**s + k)`` for ``0 < s <= 1``.
    rtol : float
        The error of `apply` and `operator` in the norm of M, inner solves included. It is relative
        to the result; for ``exp``, ``phi`` and functions that vanish, to ``max(1, max|f|) |v|``.
    n_poles : int, optional
        Use this many poles, instead of the fewest that reach ``rtol``.
    poles : Poles or array of shifts, optional
        Use these.
    interval : (float, float), optional
        Bounds on the spectrum. They are checked; by default they are computed.
    nullspace : array, shape (N,) or (N, k), optional
        A basis of the null space of A. Functions that are unbounded at 0 then vanish on it.
    solver : {"auto", "direct", "amg", "pyamg"} or callable
        A callable takes a sparse matrix and returns ``solve(b)``, exact or approximate.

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
        A: Any,
        M: Any = None,
        *,
        family: Iterable[Target] | Target | None = None,
        rtol: float = 1e-6,
        n_poles: int | None = None,
        poles: Poles | ArrayLike | None = None,
        interval: Interval | None = None,
        nullspace: ArrayLike | None = None,
        solver: str | UserSolver = "auto",
    ) -> None:
        request = Request.checked(family, rtol, n_poles, poles, interval)
        check_solver(solver)
        self._pencil, self._claimed = SparsePencil(A, M), request.interval
        with serial_blas():
            null = declared_null_space(self._pencil, nullspace)
            self._calculus = Calculus.build(make_solvers(self._pencil, solver), null, request)

    @property
    def shifts(self) -> Array:
        """The numbers b for which solvers exist."""
        return self._calculus.solvers.shifts.copy()

    @property
    def interval(self) -> Interval:
        """Bounds on the spectrum, apart from a null space that was declared or recognised."""
        return self._claimed or self._calculus.spectrum.interval

    @property
    def solver(self) -> str:
        """The solver in use: "direct", "amg", "pyamg" or "custom"."""
        return self._calculus.solvers.name

    def apply(self, f: Target | Iterable[Target], v: ArrayLike) -> Any:
        """``f(M⁻¹A) v`` for a coefficient vector or an (N, k) block.

        A list of functions adds a leading axis, and shares the solves. Where the sum over the poles
        cannot reach ``rtol``, rational Krylov on the same solvers takes over.
        """
        members = as_family(f, "f")
        results = map_columns(lambda vectors: self._calculus.apply(members, vectors), self._pencil, "v", v)
        return results[0] if callable(f) else results

    def phi_combination(self, tau: float, vectors: Sequence[ArrayLike], s: float = 1) -> Any:
        """``sum(tau**k * phi_k(-tau (M⁻¹A)**s) @ v for k, v in enumerate(vectors))``.

        Each term is accurate to ``rtol * tau**k * |v_k|``.
        """
        tau = _checks.nonnegative("tau", tau)
        block = as_numbers("vectors", vectors)
        if block.ndim < 2 or block.shape[1] != self._pencil.size or not len(block):
            raise ValueError(
                f"vectors must be a list of vectors of length {self._pencil.size}, not {block.shape}"
            )
        return sum(tau**k * self.apply(functions.phi(k, tau, s), v) for k, v in enumerate(block))

    def operator(self, f: Target) -> RationalOperator:
        """The symmetric LinearOperator ``g -> f(M⁻¹A) M⁻¹ g`` on load vectors, accurate to ``rtol``."""
        return RationalOperator(self._calculus, self._pencil, f)

    def preconditioner(self, f: Target) -> RationalPreconditioner:
        """A fixed SPD LinearOperator close to ``operator(f)``, on few poles with one cycle per solve."""
        return RationalPreconditioner(self._calculus, self._pencil, f)

    def extend(self, family: Iterable[Target] | Target) -> None:
        """Add the poles that more functions need. The old solvers, and operators on them, stay."""
        self._calculus.extend(as_family(family))

    def __repr__(self) -> str:
        lower, upper = self.interval
        return (
            f"<Resolvents: {self._pencil.size} unknowns, spectrum in [{lower:.3g}, {upper:.3g}], "
            f"{len(self.shifts)} poles, solver {self.solver!r}, rtol {self._calculus.rtol:g}>"
        )


def declared_null_space(pencil: SparsePencil, nullspace: ArrayLike | None) -> NullSpace:
    if nullspace is None:
        return NullSpace.empty(pencil)
    vectors = as_numbers("nullspace", nullspace)
    if vectors.ndim == 2 and len(vectors) != pencil.size:  # a list of vectors
        vectors = vectors.T
    vectors = as_vectors("nullspace", vectors, pencil.size)
    if np.iscomplexobj(vectors):
        raise TypeError("nullspace must be real")
    return NullSpace.spanned_by(pencil, vectors.reshape(pencil.size, -1).T)
