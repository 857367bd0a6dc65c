"""The LinearOperators that `Resolvents` hands out."""

from __future__ import annotations

from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._types import Array, Target
from ..approximation.targets import evaluate, name_of
from ..solvers.pencils.sparse_pencil import LocalPencil
from .definite.calculus import Calculus
from .vector_blocks import map_columns, values_at_eigenvalues


class ColumnOperator(LinearOperator):
    """Subclasses define ``_matmat``, for one vector and for a block of columns alike.

    From SciPy 1.18 on, ``matvec`` also takes a batch of rows, and ``matmat`` a batch of blocks.
    """

    def _matvec(self, x: Any) -> Any:
        x, (rows, columns) = np.asarray(x), self.shape
        if x.shape in ((columns,), (columns, 1)):
            return self._matmat(x)
        return self._matmat(x.reshape(-1, columns).T).T.reshape(*x.shape[:-1], rows)

    def matmat(self, X: Any) -> Any:
        """The product with a block of columns, or with each of a batch of blocks."""
        if np.ndim(X) > 2 and X.shape[-2] == self.shape[1]:
            return self._matvec(X.swapaxes(-1, -2)).swapaxes(-1, -2)
        return super().matmat(X)

    def _rmatvec(self, x: Any) -> Any:
        return self._adjoint()._matvec(x)

    def _rmatmat(self, X: Any) -> Any:
        return self._adjoint().matmat(X)


class SymmetricOperator(ColumnOperator):
    """A real operator that is its own transpose."""

    def __init__(self, size: int) -> None:
        super().__init__(float, (size, size))

    def _adjoint(self) -> Self:
        return self

    _transpose = _adjoint


class RationalOperator(SymmetricOperator):
    """``g -> f(M⁻¹A) M⁻¹ g``, accurate to ``rtol``. Made by `Resolvents.operator`.

    See Also
    --------
    RationalPreconditioner : A cheaper and rougher operator.

    Examples
    --------
    >>> import numpy as np, ratprec as rp
    >>> from ratprec import functions as fn
    >>> R = rp.Resolvents(np.diag([1.0, 4.0, 16.0]))
    >>> operator = R.operator(fn.power(-0.5))
    >>> operator.update(fn.power(-1))
    >>> (operator @ np.ones(3)).round(4)
    array([1.    , 0.25  , 0.0625])
    """

    def __init__(self, calculus: Calculus, pencil: LocalPencil, f: Target) -> None:
        super().__init__(pencil.size)
        self._calculus, self._pencil = calculus, pencil
        self.update(f)

    def update(self, f: Target) -> None:
        """Change the function in place. Nothing is built; on an error, nothing changes.

        Parameters
        ----------
        f : callable

        Raises
        ------
        AccuracyError
            If the poles do not fit f to ``rtol``.
        """
        self._expansion = self._calculus.accurate_expansion(f)

    @property
    def error(self) -> float:
        """The error of the scalar fit."""
        return self._expansion.fraction.error

    def _matmat(self, X: Any) -> Any:
        expansion = self._expansion

        def factors(eigenvalues: Array, masses: Array) -> Array:
            return values_at_eigenvalues([expansion.function], eigenvalues, masses)[0] / masses

        return map_columns(partial(self._calculus.apply_to_loads, expansion), self._pencil, "g", X, factors)

    def __repr__(self) -> str:
        name, poles = name_of(self._expansion.function), len(self._expansion.fraction.shifts)
        return f"<RationalOperator: {name}, {self.shape[0]} unknowns, {poles} poles, error {self.error:.1e}>"


class RationalPreconditioner(SymmetricOperator):
    """A fixed SPD operator close to ``f(M⁻¹A) M⁻¹``. Made by `Resolvents.preconditioner`.

    See Also
    --------
    RationalOperator : The accurate operator.

    Examples
    --------
    >>> import numpy as np, ratprec as rp
    >>> from ratprec import functions as fn
    >>> R = rp.Resolvents(np.diag([1.0, 4.0, 16.0]))
    >>> P = R.preconditioner(fn.power(-0.5))
    >>> P.update(fn.power(-1))
    >>> np.allclose(P @ np.ones(3), [1, 0.25, 0.0625], rtol=0.1)
    True
    """

    def __init__(self, calculus: Calculus, pencil: LocalPencil, f: Target) -> None:
        super().__init__(pencil.size)
        self._calculus, self._pencil = calculus, pencil
        self.update(f)

    def update(self, f: Target) -> None:
        """Change the function in place. Nothing is built; on an error, nothing changes.

        Parameters
        ----------
        f : callable

        Raises
        ------
        ValueError
            If f is not positive on the spectrum.
        """
        self._plan = self._calculus.preconditioning(f)

    @property
    def condition_number(self) -> float:
        """The condition number of the scalar fit against f; inexact cycles add to it."""
        return self._plan.fit.condition_number

    @property
    def shifts(self) -> Array:
        """The few shifts in use."""
        return self._calculus.solvers.shifts[self._plan.fit.poles]

    def _matmat(self, X: Any) -> Any:
        plan = self._plan

        def factors(eigenvalues: Array, masses: Array) -> Array:
            values = evaluate(plan.function, eigenvalues)
            return np.where((values > 0) & (values < np.inf), values, 1) / masses  # stay definite

        action = partial(self._calculus.precondition, plan)
        return map_columns(action, self._pencil, "g", X, factors, constrained=False)

    def __repr__(self) -> str:
        return (
            f"<RationalPreconditioner: {name_of(self._plan.function)} on {self.shape[0]} unknowns, "
            f"{len(self.shifts)} poles, condition number {self.condition_number:.2f}>"
        )
