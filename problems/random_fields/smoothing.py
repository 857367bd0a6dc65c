"""The operators (1 + M⁻¹A / κ²)^-β M⁻¹ for all κ and β, on one multigrid hierarchy.

`Resolvents` keeps one set of poles for a whole family. Here a call has one function and many vectors,
so it pays to give each function the few poles that suit it best. The hierarchy serves any shift as it is.
"""

import logging
from copy import copy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ratprec import _checks, functions, select_poles
from ratprec._formula import Formula
from ratprec._threads import serial_blas
from ratprec._types import Array, Interval, Sparse
from ratprec.operators.definite.calculus import Calculus
from ratprec.operators.definite.placement import FIT_SHARE
from ratprec.operators.linear import RationalOperator
from ratprec.solvers.choice import make_solvers
from ratprec.solvers.pencils.sparse_pencil import SparsePencil
from ratprec.solvers.shifted import ShiftedSolvers
from ratprec.solvers.spectrum.bounds import bound_spectrum
from ratprec.solvers.spectrum.nullspace import NullSpace

SOLVERS = ("amg", "direct")
# The whole and the fractional part of β, each for the samples and for the covariance.
MOST_KEPT = 4
logger = logging.getLogger("ratprec")


@dataclass(frozen=True)
class Smoothing:
    """A product of factors of order at most 1, which maps loads (columns) to coefficients.

    One sum of simple poles could follow a decay faster than 1/x only by cancelling, which costs both
    poles and digits in the solves. A factor of order 1 is a single pole.
    """

    factors: list[RationalOperator]
    mass: Sparse

    def __call__(self, loads: Array) -> Array:
        result = self.factors[0] @ loads
        for factor in self.factors[1:]:
            result = factor @ (self.mass @ result)
        return result


class Smoothers:
    """What does not depend on κ and β: the pencil, the bounds on its spectrum and the hierarchy."""

    def __init__(self, A: Sparse, M: Sparse, solver: str) -> None:
        self.solver = _checks.choice("solver", solver, SOLVERS)
        self._pencil = SparsePencil(A, M)
        with serial_blas():
            solvers = make_solvers(self._pencil, solver)
            self._spectrum = bound_spectrum(
                self._pencil, solvers.probe(), NullSpace.empty(self._pencil), None
            )
        self._multigrid = solvers if solver == "amg" else None
        self._factorised: dict[tuple[float, ...], ShiftedSolvers] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_factorised": {}}

    def smoothing(self, kappa: float, beta: float, rtol: float) -> Smoothing:
        """The factors share ``rtol`` equally, each relative to its own result.

        Those of order 1 come first: a factor damps the errors before it least on smooth modes, so it
        is best that the results are smooth from the start.
        """
        whole, fraction = divmod(round(beta, 12), 1)
        share = _checks.tolerance(rtol / (whole + (fraction > 0)))
        factors = [self._factor(kappa, 1.0, np.zeros(1), share)] * int(whole) if whole else []
        poles = 0
        if fraction:
            lower, upper = self._spectrum.interval
            offsets = _fewest_shifts(fraction, (lower + kappa**2, upper + kappa**2), FIT_SHARE * share)
            factors.append(self._factor(kappa, fraction, offsets, share))
            poles = len(offsets)
        logger.info(
            "(κ² - Δ)^-%g with κ = %.4g: %d solves at κ², then %d poles for the order %.3g; solver %s",
            *(beta, kappa, whole, poles, fraction, self.solver),
        )
        return Smoothing(factors, self._pencil.mass)

    def _factor(self, kappa: float, order: float, offsets: Array, rtol: float) -> RationalOperator:
        with serial_blas():
            solvers = self._solvers(kappa, offsets)
        f = Formula(f"(1 + x / {kappa**2:g})**-{order:g}", _damping, orders=(order,), scales=(kappa,))
        return RationalOperator(Calculus(solvers, self._spectrum, rtol), self._pencil, f)

    def _solvers(self, kappa: float, offsets: Array) -> ShiftedSolvers:
        """A factorisation serves one shift only, so those of the last κ are kept for further calls.

        Poles that served every κ and β would be several times as many, to store and to solve with.
        """
        shifts, key = kappa**2 + offsets, (kappa, *offsets)
        if self._multigrid:
            solvers = copy(self._multigrid)  # it shares the hierarchy, and has shifts of its own
            solvers.add(shifts)
            return solvers
        if (kept := self._factorised.get(key)) is not None:
            return kept
        current = [item for item in list(self._factorised.items()) if item[0][0] == kappa]
        self._factorised = dict(current[1 - MOST_KEPT :])
        solvers = make_solvers(self._pencil, self.solver)
        solvers.add(shifts)
        self._factorised[key] = solvers
        return solvers


@lru_cache(maxsize=64)
def _fewest_shifts(order: float, interval: Interval, rtol: float) -> Array:
    return select_poles(interval, functions.power(-order), rtol=rtol).shifts


def _damping(x: Array, order: float, kappa: float) -> Array:
    return (1 + x / kappa**2) ** -order
