"""The fewest poles for a family of functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .. import _checks, functions
from .._errors import AccuracyError
from .._formula import Formula
from .._threads import serial_blas
from .._types import Array, Interval, Target
from . import minimax
from .families import distinct, fill_gaps
from .grids import fitting_points, positive_part, sample_points, zolotarev_rate, zolotarev_shifts
from .optimisation import misfit, optimise
from .poles import Poles
from .reim import MOST_POLES, reim
from .targets import Samples, as_family, sample

# A family may only bend the distribution of its shifts: free ones would settle on the samples.
FAMILY_MODES = 4
# Room for the functions between those that were tried.
FAMILY_MARGIN = 2.0
HARDEST_MEMBERS = 6


def select_poles(
    interval: Interval,
    family: Iterable[Target] | Target | None = None,
    *,
    rtol: float | None = None,
    n: int | None = None,
) -> Poles:
    """Choose poles on which `Poles.fit` approximates every function of a family.

    Parameters
    ----------
    interval : (float, float)
        Any positive interval.
    family : list of functions, optional
        Samples that span the parameters of interest; those between are served too. One function
        gets poles of its own, about half as many. The default is ``x**-s`` and ``1 / (x**s + k)``
        for ``0 < s <= 1``.
    rtol : float, optional
        Use the fewest poles that reach this error (1e-6 if ``n`` is not given either).
    n : int, optional
        Use this many poles. With ``rtol`` as well, they must reach it.

    Returns
    -------
    Poles

    Raises
    ------
    AccuracyError
        If real poles do not reach ``rtol``.

    See Also
    --------
    reim : Nested poles by a greedy algorithm.
    Resolvents : It chooses poles in this way, and builds their solvers.

    Examples
    --------
    >>> import ratprec as rp
    >>> from ratprec import functions as fn
    >>> poles = rp.select_poles((1e-6, 1.0), [fn.power(-0.25), fn.power(-0.75)], rtol=1e-6)
    >>> poles.fit(fn.power(-0.4)).error < 1e-6
    True
    """
    interval = _checks.interval(interval)
    members = default_family(interval) if family is None else as_family(family)
    search = ShiftSearch(interval, members)
    if n is None:
        rtol = _checks.tolerance(1e-6 if rtol is None else rtol)
        shifts, error = search.fewest(rtol)
    else:
        shifts, error = search.best(_checks.integer("n", n, most=MOST_POLES))
    callables = [f for f in members if not isinstance(f, Formula)]
    error = max([error] + [minimax.scanned(minimax.fit(f, shifts, interval), f).error for f in callables])
    if rtol is not None and not error <= _checks.tolerance(rtol):
        advice = "raise n or rtol" if n else "raise rtol, or use Resolvents.apply, which has no such limit"
        raise AccuracyError(f"{len(shifts)} real poles reach an error of {error:.1e}, not {rtol:g}; {advice}")
    return reim(interval, len(shifts), shifts=shifts)


def default_family(interval: Interval) -> list[Target]:
    """Resolvents across the whole interval, of which all Stieltjes functions are positive sums."""
    lower, upper = positive_part(interval)
    resolvents = [functions.fractional_resolvent(1, k) for k in (0, *np.geomspace(lower / 9, upper * 9, 4))]
    return [*resolvents, functions.power(-0.01), functions.power(-0.99)]


def default_shifts(interval: Interval, rtol: float, n: int | None = None) -> Array:
    """Shifts for the default family from Zolotarev's error bound, with no search."""
    n = n or int(np.ceil(np.log(6 / rtol) / zolotarev_rate(interval)))
    return zolotarev_shifts(interval, min(n, MOST_POLES))


class ShiftSearch:
    """Optimised shifts for one family. ``rewrite`` gives what is fitted for a member."""

    def __init__(
        self, interval: Interval, family: list[Target], rewrite: Callable[[Target], Target] = lambda f: f
    ) -> None:
        members = distinct(family, interval)
        self._interval, self._single = interval, len(members) == 1
        self._members = [rewrite(f) for f in fill_gaps(members, interval)]
        self._found: dict[int, tuple[Array, float]] = {}

    @serial_blas()
    def best(self, n: int, good_enough: float = 0.0) -> tuple[Array, float]:
        """n shifts, and the error of the hardest member on them."""
        points = fitting_points(self._interval, n)
        family = [sample(f, points) for f in self._members]
        starts = self._starts(n, family)
        errors = [misfit(shifts, family).errors for shifts in starts]
        start = int(np.argmin(np.max(errors, axis=1)))
        # Few members need steer the search; those measured absolutely come almost free.
        hardest = np.argsort(-errors[start])[:HARDEST_MEMBERS]
        steering = [samples for j, samples in enumerate(family) if j in hardest or not samples.relative]
        modes: Any = np.eye(n)
        if not self._single:
            modes = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, n), min(n, FAMILY_MODES) - 1)
        shifts = optimise(starts[start], steering, modes, good_enough, steps=60 if self._single else 12)
        final = misfit(shifts, family).errors
        if final.max() > errors[start].max():
            shifts, final = starts[start], errors[start]
        hardest = np.argsort(-final)[:HARDEST_MEMBERS]
        error = max(minimax.fit(self._members[j], shifts, self._interval).error for j in hardest)
        self._found[n] = shifts, error
        return shifts, error

    def fewest(self, rtol: float) -> tuple[Array, float]:
        """The fewest shifts that reach rtol or, failing that, those that come closest.

        The count is bracketed between ``too_few`` and ``enough``. Each next trial is where the error
        would meet the goal if it fell by exp(-rate) a pole, as Zolotarev's bound does. Errors level off
        at rounding, and for exponentials near 1e-7, so the search ends after two stalls: trials that
        added several poles without reducing the least error by a third.
        """
        goal = rtol / (1.02 if self._single else FAMILY_MARGIN)
        rate = zolotarev_rate(self._active_range()) * (2 if self._single else 1)
        too_few, enough = 0, MOST_POLES + 1
        n = int(np.clip(np.ceil(np.log(4 / goal) / rate), 1, MOST_POLES))
        stalls, least = 0, np.inf
        while too_few + 1 < enough and stalls < 2:
            error = max(self.best(n, goal / 2)[1], 1e-17)
            if error <= goal:
                enough = n
            else:
                added_several, barely_improved = n > too_few + 1, error > least / 1.5
                if enough > MOST_POLES and added_several and barely_improved:
                    stalls += 1
                too_few, least = n, min(least, error)
            change = int(np.ceil(np.log(error / goal) / rate))
            slower_than_forecast = error > goal and enough > MOST_POLES and len(self._found) > 2
            one_fewer_would_fail = error <= goal and change == 0 and error * np.exp(rate) > 1.3 * goal
            if slower_than_forecast:
                change = max(change, n // 8, 2)
            elif one_fewer_would_fail:
                break
            n = int(np.clip(n + min(change, n + 4), too_few + 1, enough - 1))
        if enough <= MOST_POLES:
            return self._found[enough]
        return min(self._found.values(), key=lambda found: found[1] * 1.05 ** len(found[0]))

    def _starts(self, n: int, family: list[Samples]) -> list[Array]:
        lower, upper = self._active_range()
        starts = [zolotarev_shifts((lower, upper), n)]
        if not all(samples.relative for samples in family):
            # Exponentials want their poles at the scale of 1 / tau, with no tails.
            starts += [
                sample_points((lower * low, upper * high), n + 2)[1:-1]
                for low in (0.3, 2, 8)
                for high in (3, 10, 40)
            ]
        if self._found and n > 1:
            nearest = self._found[min(self._found, key=lambda m: abs(m - n))][0]
            if len(nearest) > 1:
                starts.append(
                    np.exp(
                        np.interp(np.linspace(0, len(nearest) - 1, n), range(len(nearest)), np.log(nearest))
                    )
                )
        return starts

    def _active_range(self) -> Interval:
        """The part of the interval in which some member is neither level nor negligible."""
        points = sample_points(self._interval, 80)
        active = np.zeros(len(points), dtype=bool)
        for f in self._members:
            samples = sample(f, points)
            size, change = abs(samples.values), abs(samples.values - samples.values[0])
            if samples.relative and points[0] > 0:
                return self._interval
            active |= (change >= 0.3 * change.max()) & (size >= 0.05 * size.max())
        lower, upper = positive_part(self._interval)
        found = points[active & (points > 0)]
        return (found[0], max(found[-1], 4 * found[0])) if len(found) else (lower, upper)
