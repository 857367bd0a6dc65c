"""Functions of any square matrix X, each computed twice: for X, and for X with disturbed entries.

No cheap bound on the rounding errors holds for a matrix that is far from normal. So the twin's entries
are moved by a few units in their last place, which also makes every later rounding fall differently.
The difference of the two results is a sample of the error. All entries move upward: for rates, as in a
master equation, that is the direction in which the result is most sensitive.
"""

from functools import cached_property

import numpy as np
import scipy.linalg as la

from ..._formula import Formula
from ..._types import EPS, Numbers, Target
from ...approximation.targets import evaluate, is_singular_at_zero, undefined_at, value_at_zero
from ...solvers.spectrum.nullspace import NullSpace
from ..definite.expansion import unbounded_at_zero
from .schur_form import SchurForm
from .squaring import Squaring, spared_squarings

# Entries move by up to this many times ε, and the error is taken to be this many times the difference.
DISTURBANCE, SAFETY = 4, 8
# The exponentials of this many steps are kept.
KEPT_STEPS = 4
# More than this of ‖X‖ ‖v‖ in X v outside the range of X is no rounding error.
LARGEST_DROPPED_PART = 1e-10


def exponent_of(f: Target) -> tuple[int, float] | None:
    """k and τ, if f(x) = φ_k(-τx)."""
    if isinstance(f, Formula) and f.is_exponential:
        return f.index[0], f.scales[0]
    return (0, -1.0) if f is np.exp else None


def pole_of(f: Target) -> float | None:
    """b, if f(x) = 1 / (x + b)."""
    if isinstance(f, Formula) and (f.kind, f.orders) in (("power", (-1,)), ("resolvent", (1,))):
        return f.scales[0] if f.scales else 0.0
    return None


class Twins:
    """Each method gives the results and their deviations, or None if it is not made for the functions.

    If ``null`` is declared, a function that is unbounded at 0 is to vanish on all the null space.
    """

    def __init__(self, matrix: Numbers, null: NullSpace) -> None:
        # Ill-matched units would inflate the norm, and with it the squarings and the rounding errors.
        (balance,) = la.get_lapack_funcs(["gebal"], [matrix])
        balanced, _, _, units, _ = balance(matrix, scale=1)
        if not 2 * _norm(balanced) < _norm(matrix):
            balanced, units = matrix, np.ones(len(matrix))
        self._matrix = balanced
        self._units, self._norm, self._null = units[:, None], _norm(balanced), null
        self._squarings: dict[tuple[float, int], Squaring] = {}

    def by_squaring(self, functions: list[Target], vectors: Numbers) -> Numbers:
        """For exponentials only."""
        exponents = [exponent for f in functions if (exponent := exponent_of(f))]
        highest = {tau: k for k, tau in sorted(exponents)}
        spared = spared_squarings(*vectors.shape)
        phis = {tau: self._squaring(tau, spared).phis(k, vectors / self._units) for tau, k in highest.items()}
        return self._compared([phis[tau][k] for k, tau in exponents])

    def by_elimination(self, functions: list[Target], vectors: Numbers) -> Numbers | None:
        poles = [pole for f in functions if (pole := pole_of(f)) is not None]
        if len(poles) < len(functions) or self._null.declared:
            return None
        pairs = [self._solved(pole, vectors / self._units) for pole in poles]
        return self._compared(pairs) if np.isfinite(pairs).all() else None

    def by_schur_form(self, functions: list[Target], vectors: Numbers) -> Numbers | None:
        if self._null.dimension > self.nullity * (2 if np.iscomplexobj(self._matrix) else 1):
            return None  # rounded data have moved the null space
        outcome = self._compared([self._of_schur_forms(f, vectors / self._units) for f in functions])
        outcome[1] += np.array([self._doubt(f) for f in functions])[:, None, None] * vectors
        return outcome

    @property
    def eigenvalues(self) -> Numbers:
        return self._forms[0].eigenvalues

    @property
    def nullity(self) -> int:
        """The number of eigenvalues that count as 0."""
        return int(np.count_nonzero(abs(self.eigenvalues) <= self._noise))

    def _compared(self, pairs: list[Numbers]) -> Numbers:
        results, others = self._units * np.swapaxes(pairs, 0, 1)
        deviations = SAFETY * (others - results) + 2 * EPS * results
        if np.iscomplexobj(self._matrix):
            return np.array([results, deviations])
        return np.array([results.real, deviations.real + results.imag])

    def _squaring(self, tau: float, spared: int) -> Squaring:
        if (squaring := self._squarings.get((tau, spared))) is None:
            squaring = Squaring(_with_twin(-tau * self._matrix), abs(tau) * self._norm, spared)
            self._squarings = dict([*self._squarings.items(), ((tau, spared), squaring)][-KEPT_STEPS:])
        return squaring

    def _solved(self, shift: float, loads: Numbers) -> Numbers:
        """One step of refinement towards the twin's solution spares a second factorisation."""
        factorise, solve = la.get_lapack_funcs(["getrf", "getrs"], [self._matrix])
        shifted = np.array(self._matrix, order="F")
        np.fill_diagonal(shifted, shifted.diagonal() + shift)
        factors = factorise(shifted, overwrite_a=True)[:2]
        solution = solve(*factors, loads)[0]
        residual = loads - self._twins[1] @ solution - shift * solution
        return np.array([solution, solution + solve(*factors, residual)[0]])

    @cached_property
    def _twins(self) -> Numbers:
        return _with_twin(self._matrix)

    @cached_property
    def _noise(self) -> float:
        """Eigenvalues up to this size count as 0. A tiny one that the twin has too is no rounding error."""
        noise = 100 * EPS * self._norm
        tiny = self.eigenvalues[(abs(self.eigenvalues) <= noise) & (self.eigenvalues != 0)]
        return min([noise, *(abs(value) / 2 for value in tiny if self._is_reproduced(value))])

    @cached_property
    def _forms(self) -> list[SchurForm]:
        return [SchurForm(matrix, seed=seed) for seed, matrix in enumerate(self._twins)]

    @cached_property
    def _forms_on_range(self) -> list[SchurForm]:
        return [SchurForm(matrix, self._noise, seed) for seed, matrix in enumerate(self._twins)]

    def _of_schur_forms(self, f: Target, vectors: Numbers) -> Numbers:
        """On a singular X, f(X) v = f(0) v + g(X) X v with g(x) = (f(x) - f(0)) / x never meets 0."""
        is_null = abs(self.eigenvalues) <= self._noise
        self._require_defined(f, self.eigenvalues[~is_null])
        if not (is_null.any() and is_singular_at_zero(f)):
            return np.array([form.apply(f, vectors) for form in self._forms])
        if not np.isfinite(at_zero := value_at_zero(f)):
            if not self._null.declared:
                raise unbounded_at_zero(f)
            at_zero = 0.0
        pairs = list(zip(self._forms_on_range, self._twins @ vectors, strict=True))
        dropped = max(form.dropped_part(image) for form, image in pairs)
        if dropped > LARGEST_DROPPED_PART * self._norm * np.linalg.norm(vectors):
            raise undefined_at(f, 0.0)  # a Jordan block there would need the derivatives of f
        return at_zero * vectors + np.array([form.apply_quotient(f, at_zero, image) for form, image in pairs])

    def _doubt(self, f: Target) -> float:
        """What f changes by if the eigenvalues that are mere rounding errors are 0.

        The twins cannot tell, if a steady state dies of its rounding error in both.
        """
        sizes = abs(self.eigenvalues)
        is_tiny = (sizes <= 100 * EPS * self._norm) & (sizes > (self._noise if is_singular_at_zero(f) else 0))
        errors = [abs(value) for value in self.eigenvalues[is_tiny] if not self._is_reproduced(value, 0.1)]
        return float(abs(evaluate(f, np.array(errors)) - value_at_zero(f)).max()) if errors else 0.0

    def _require_defined(self, f: Target, eigenvalues: Numbers) -> None:
        """An eigenvalue is named only if the twin has it too. Others are left to the comparison."""
        real = eigenvalues[abs(eigenvalues.imag) <= self._noise].real
        for eigenvalue in real[~np.isfinite(evaluate(f, real))] if len(real) else []:
            if self._is_reproduced(eigenvalue):
                raise undefined_at(f, eigenvalue)

    def _is_reproduced(self, eigenvalue: complex, within: float = 1e-6) -> bool:
        return bool(abs(self._forms[1].eigenvalues - eigenvalue).min() <= within * abs(eigenvalue))


def _with_twin(matrix: Numbers) -> Numbers:
    moves = DISTURBANCE * EPS * np.random.default_rng(0).random(matrix.shape)
    return np.array([matrix, matrix + moves * abs(matrix)])


def _norm(matrix: Numbers) -> float:
    sizes = abs(matrix)
    return float(min(sizes.sum(axis=0).max(), sizes.sum(axis=1).max()))
