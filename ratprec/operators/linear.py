"""The LinearOperators that `Resolvents` hands out."""

from typing import Any, Self

from scipy.sparse.linalg import LinearOperator

from .._types import Target
from ..approximation.targets import name_of
from ..solvers.sparse_pencil import SparsePencil
from .calculus import Calculus
from .columns import map_columns


class SymmetricOperator(LinearOperator):
    """Subclasses define ``_matmat``, for vectors and blocks alike."""

    def __init__(self, size: int) -> None:
        super().__init__(float, (size, size))

    def _matvec(self, x: Any) -> Any:
        return self._matmat(x)

    def _adjoint(self) -> Self:
        return self

    _rmatvec = _rmatmat = _matvec
    _transpose = _adjoint


class RationalOperator(SymmetricOperator):
    """``g -> f(M⁻¹A) M⁻¹ g``, accurate to ``rtol``. Made by `Resolvents.operator`."""

    def __init__(self, calculus: Calculus, pencil: SparsePencil, f: Target) -> None:
        super().__init__(pencil.size)
        self._calculus, self._pencil = calculus, pencil
        self.update(f)

    def update(self, f: Target) -> None:
        """Change the function in place. Nothing is built; on an error, nothing changes."""
        self._expansion = self._calculus.accurate_expansion(f)

    @property
    def error(self) -> float:
        """The error of the scalar fit."""
        return self._expansion.fraction.error

    def _matmat(self, X: Any) -> Any:
        expansion = self._expansion
        return map_columns(
            lambda loads: self._calculus.apply_to_loads(expansion, loads), self._pencil, "g", X
        )

    def __repr__(self) -> str:
        name, poles = name_of(self._expansion.function), len(self._expansion.fraction.shifts)
        return f"<RationalOperator: {name}, {self.shape[0]} unknowns, {poles} poles, error {self.error:.1e}>"


class RationalPreconditioner(SymmetricOperator):
    """A fixed SPD operator close to ``f(M⁻¹A) M⁻¹``. Made by `Resolvents.preconditioner`."""

    def __init__(self, calculus: Calculus, pencil: SparsePencil, f: Target) -> None:
        super().__init__(pencil.size)
        self._calculus, self._pencil = calculus, pencil
        self.update(f)

    def update(self, f: Target) -> None:
        """Change the function in place. Nothing is built; on an error, nothing changes."""
        self._plan = self._calculus.preconditioning(f)

    @property
    def condition_number(self) -> float:
        """The condition number of the scalar fit against f; inexact cycles add to it."""
        return self._plan.fit.condition_number

    @property
    def shifts(self) -> Any:
        """The few shifts in use."""
        return self._calculus.solvers.shifts[self._plan.fit.poles]

    def _matmat(self, X: Any) -> Any:
        plan = self._plan
        return map_columns(
            lambda loads: self._calculus.precondition(plan, loads), self._pencil, "g", X, constrained=False
        )

    def __repr__(self) -> str:
        return (
            f"<RationalPreconditioner: {name_of(self._plan.function)} on {self.shape[0]} unknowns, "
            f"{len(self.shifts)} poles, condition number {self.condition_number:.2f}>"
        )
