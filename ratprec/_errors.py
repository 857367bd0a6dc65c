"""The errors that say what to do about them.

A message reads "cause; remedy". The remedy is worded for Python. The command line and PETSc's options
have other words for it, which they look up by the error's class.
"""

import math
from collections.abc import Mapping


class Remediable(Exception):
    """An error that keeps its ``cause`` apart from its ``remedy``, which a class may provide."""

    remedy = ""

    def __init__(self, cause: object = "", remedy: str | None = None) -> None:
        super().__init__(cause)
        self.cause = str(cause)
        self.advise(self.remedy if remedy is None else remedy)

    def advise(self, remedy: str) -> None:
        """Replace the remedy."""
        self.remedy = remedy
        self.args = (f"{self.cause}; {remedy}" if remedy else self.cause,)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.cause, self.remedy), vars(self)


def look_up_remedy(error: BaseException, remedies: Mapping[type, str]) -> str | None:
    """The entry for the error's class, or else for its nearest base class that has one."""
    return next((remedies[kind] for kind in type(error).__mro__ if kind in remedies), None)


class AccuracyError(Remediable, RuntimeError):
    """A result would miss the requested tolerance."""

    __module__ = "ratprec"


class ConvergenceError(Remediable, RuntimeError):
    """A solver failed."""

    __module__ = "ratprec"


class ToleranceTooTight(AccuracyError):
    """A looser tolerance would be reached. ``goal`` names it, as in " to 1e-06", if it is known."""

    def __init__(self, cause: str, remedy: str | None = None, enough: float | None = None) -> None:
        self.goal = "" if enough is None else f" to {enough:g}"
        super().__init__(cause, remedy or f"raise rtol{self.goal}")


def shortfall(cause: str, reached: float, otherwise: str = "") -> AccuracyError:
    """The error for a result that ``reached`` too few digits. ``otherwise`` is the remedy if it has none."""
    if reached < 1e-2:
        return ToleranceTooTight(cause, enough=10.0 ** math.ceil(math.log10(2 * reached)))
    return AccuracyError(cause, otherwise)


class TooFewPoles(AccuracyError):
    """The poles at hand do not fit a function."""

    remedy = (
        "add poles for it with extend or family, raise rtol, or use apply, which is not limited by the fit"
    )


class FactorsTooLarge(Remediable, MemoryError):
    """A factorisation does not fit in memory."""

    remedy = "use solver='amg'"


class Singular(Remediable, ValueError):
    """A has a null space on which a function is unbounded."""

    remedy = (
        "to work on the complement of the null space, pass a basis of all of it as nullspace "
        '(with SciPy, "auto" finds one)'
    )


class NullSpaceTooLarge(Remediable, ValueError):
    """The search for a null space gave up."""

    remedy = "pass a basis as nullspace"


class ImplicitSchurComplement(Remediable, TypeError):
    """The entries of a matrix are needed, but PETSc holds it as a product of others."""
