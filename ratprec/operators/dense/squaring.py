"""exp(X) and φ_k(X) by scaling and squaring (Higham, Functions of Matrices, SIAM, 2008, chapter 10).

A stiff X is halved so often that a slow decay rate is lost beside the 1 on the diagonal of exp(X / 2ˢ).
So that diagonal is also kept less 1, and is squared in whichever form holds more digits. The slow
members of a decay chain then keep theirs, in any order of the unknowns.

Every array holds twins along its first axis: one for X, and one for X with disturbed entries.
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import ceil, factorial, log2

import numpy as np

from ..._types import Numbers

# Up to this norm, the terms that Taylor's polynomial omits are below ε‖X‖ / 4. Its degree is 4 times 4.
LARGEST_NORM, TAYLOR_DEGREE = 0.75, 16
# Twins that have drifted this far apart may both go on to a wrong limit, such as 0, and agree on it.
LARGEST_DRIFT = 1e-3
# The squares are kept for later vectors if they take no more than this.
KEPT_BYTES = 2**27

_TAYLOR = np.reshape([1 / factorial(k) for k in range(1, TAYLOR_DEGREE + 1)], (4, 4))


def halvings(norm: float) -> int:
    return ceil(log2(min(max(norm / LARGEST_NORM, 1), 1e300)))


def spared_squarings(size: int, columns: int) -> int:
    """The last j squarings can give way to 2ʲ products with the vectors, which is cheaper if they are few."""
    return int(log2(max(size / (6 * max(columns, 1)), 1)))


class Squaring:
    """The exponential of twins X, whose norm is at most ``norm``. The last squarings are ``spared``."""

    def __init__(self, twins: Numbers, norm: float, spared: int) -> None:
        self._halvings = halvings(norm)
        self._scaled, self._spared = twins * 0.5**self._halvings, min(spared, self._halvings)
        fits = (self._halvings + 1 - self._spared) * twins.nbytes <= KEPT_BYTES
        self._kept = list(self._squares()) if fits else None

    def phis(self, order: int, vectors: Numbers) -> list[Numbers]:
        """φ_k(X) V up to k = order, by φ_k(2X) = (exp(X) φ_k(X) + Σ_{j=1..k} φ_j(X) / (k-j)!) / 2ᵏ."""
        exponentials = self._exponentials()
        times, phis = next(exponentials), self._taylor_phis(order, vectors)
        for following in exponentials:
            phis = {
                k: (times(phi) + sum(phis[j] / float(factorial(k - j)) for j in range(1, k + 1))) / 2**k
                for k, phi in phis.items()
            }
            times = following
        return [times(vectors), *(phis[k] for k in range(1, order + 1))]

    def _exponentials(self) -> Iterator[Callable[[Numbers], Numbers]]:
        """Multiplication by exp(X / 2ʲ), with j falling to 0."""
        for power in self._kept or self._squares():
            yield partial(_repeatedly, power, 1)
        for j in range(1, self._spared + 1):
            yield partial(_repeatedly, power, 2**j)

    def _taylor_phis(self, order: int, vectors: Numbers) -> dict[int, Numbers]:
        """Horner's rule for the highest order passes through the lower ones, as φ_k = X φ_{k+1} + 1 / k!."""
        phis, value = {}, np.zeros_like(vectors)
        for k in range(order + TAYLOR_DEGREE if order else 0, 0, -1):
            value = self._scaled @ value + vectors / float(factorial(k))
            if k <= order:
                phis[k] = value
        return phis

    def _squares(self) -> Iterator[Numbers]:
        """exp(X / 2ʲ), with j falling to the number that is spared."""
        power = _exp_less_one(self._scaled)
        less_one = _diagonals(power).copy()
        _diagonals(power)[:] += 1
        for remaining in range(self._halvings, self._spared, -1):
            if (remaining - self._spared) % 4 == 1:
                _tidy(power, remaining)
            yield power
            power, less_one = _square(power, less_one)
        yield power


def _repeatedly(matrix: Numbers, count: int, vectors: Numbers) -> Numbers:
    for _ in range(count):
        vectors = matrix @ vectors
    return vectors


def _exp_less_one(X: Numbers) -> Numbers:
    """Taylor's polynomial in six products, as one in X⁴ whose coefficients are sums of X to X⁴."""
    powers = np.empty((4, *X.shape), X.dtype)
    powers[0] = X
    for k in (1, 2, 3):
        np.matmul(powers[k - 1], X, out=powers[k])
    *lower, result = (_TAYLOR @ powers.reshape(4, -1)).reshape(powers.shape)
    for coefficient in reversed(lower):
        result = powers[3] @ result + coefficient
    return result


def _square(power: Numbers, less_one: Numbers) -> tuple[Numbers, Numbers]:
    """A diagonal entry d = 1 + e becomes d² + r, and e becomes e (2 + e) + r; r comes from the others."""
    squared, kept = power @ power, _diagonals(power).copy()
    _diagonals(power)[:] = 0
    less_one = less_one * (2 + less_one) + np.einsum("tij,tji->ti", power, power)
    _diagonals(power)[:] = kept
    diagonals, is_near_one = _diagonals(squared), abs(less_one) < 0.5
    np.copyto(diagonals, 1 + less_one, where=is_near_one)
    return squared, np.where(is_near_one, less_one, diagonals - 1)


def _tidy(power: Numbers, remaining: int) -> None:
    """Remove entries that would turn subnormal, which is slow, and make twins NaN that have drifted apart.

    One twin loses those entries and the other has them raised, so that it shows if they grow to matter.
    """
    sizes, least = abs(power), 0.5 ** (400 + remaining)
    np.copyto(power, [[[0.0]], [[least]]], where=(sizes < least) & (sizes > 0))
    if not (abs(power[0] - power[1]).max(axis=0) <= LARGEST_DRIFT * sizes[0].max(axis=0, initial=1)).all():
        power[:] = np.nan


def _diagonals(twins: Numbers) -> Numbers:
    """A view that can be written to."""
    return np.einsum("tii->ti", twins)
