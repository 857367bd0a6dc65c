"""A set of poles that many functions share."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from .._types import Array, Interval, Target
from . import minimax
from .fraction import PartialFraction
from .grids import checking_points
from .targets import sample


class Poles:
    """Shifts with their interpolation points, as returned by `reim` and `select_poles`.

    They are nested: ``poles[:m]`` holds the first ``m`` that the greedy algorithm chose.

    Attributes
    ----------
    shifts : ndarray
        Positive numbers ``b``; the poles are ``-b``.
    points : ndarray
        As many interpolation points.
    interval : (float, float)

    See Also
    --------
    select_poles, reim : They make poles.
    PartialFraction : A function on them.

    Examples
    --------
    >>> import ratprec as rp
    >>> from ratprec import functions as fn
    >>> poles = rp.reim((1, 100), 12)
    >>> len(poles.shifts), poles.fit(fn.power(-0.5)).error < 1e-5
    (12, True)
    """

    def __init__(self, shifts: Array, points: Array, interval: Interval) -> None:
        self.shifts, self.points, self.interval = np.array(shifts), np.array(points), interval
        self.shifts.flags.writeable = self.points.flags.writeable = False

    def fit(self, f: Target) -> PartialFraction:
        """Approximate ``f`` on these poles with nearly the least maximum error.

        Parameters
        ----------
        f : callable
            Vectorised, with real values.

        Returns
        -------
        PartialFraction
            Its ``error`` tells what was reached.

        Raises
        ------
        ValueError
            If f is not finite on the interval.

        See Also
        --------
        interpolate : The paper's interpolant on the same poles.

        Examples
        --------
        >>> import ratprec as rp
        >>> from ratprec import functions as fn
        >>> poles = rp.reim((1, 100), 12)
        >>> round(float(poles.fit(fn.power(-0.5))(4.0)), 4)
        0.5
        """
        return minimax.scanned(minimax.fit(f, self.shifts, self.interval), f)

    def interpolate(self, f: Target) -> PartialFraction:
        """Interpolate ``f`` at ``points``; the residues cost O(n²) for each function.

        Parameters
        ----------
        f : callable
            Vectorised, with real values.

        Returns
        -------
        PartialFraction
            Its ``error`` tells what was reached.

        Raises
        ------
        ValueError
            If f is not finite on the interval.

        See Also
        --------
        fit : A smaller error on the same poles.

        Examples
        --------
        >>> import ratprec as rp
        >>> from ratprec import functions as fn
        >>> poles = rp.reim((1, 100), 12)
        >>> round(float(poles.interpolate(fn.power(-0.5))(4.0)), 4)
        0.5
        """
        check = sample(f, checking_points(self.interval, len(self)))
        values = sample(f, self.points, check.relative).values
        residues = np.sqrt(self.shifts) * lu_solve(self._cauchy_factors, np.sqrt(self.points) * values)
        return minimax.scanned(minimax.measure(self.shifts, residues, self.interval, check), f)

    @cached_property
    def lebesgue_constants(self) -> Array:
        """Entry ``m - 1`` is the maximum norm of interpolation on the first ``m`` poles."""
        x = np.concatenate([self.points, checking_points(self.interval, len(self))])
        cardinal = np.empty((0, len(x)))
        nodal = np.ones(len(x))
        constants = []
        for m, (shift, point) in enumerate(zip(self.shifts, self.points, strict=True)):
            newest = nodal / (x + shift)
            newest /= newest[m]
            cardinal = np.vstack([cardinal - np.outer(cardinal[:, m], newest), newest])
            constants.append(abs(cardinal).sum(axis=0).max())
            nodal = newest * (x - point)
        return np.array(constants)

    @cached_property
    def _cauchy_factors(self) -> tuple[Array, Array]:
        return lu_factor(balanced_dictionary(self.points, self.shifts))

    def __len__(self) -> int:
        return len(self.shifts)

    def __getitem__(self, part: slice) -> Poles:
        if not isinstance(part, slice):
            raise TypeError("poles take a slice, as in poles[:10]; the numbers are in poles.shifts")
        if not len(self.shifts[part]):
            raise ValueError("the slice selects no pole")
        return Poles(self.shifts[part], self.points[part], self.interval)

    def __repr__(self) -> str:
        return f"<Poles: {len(self)} on [{self.interval[0]:g}, {self.interval[1]:g}]>"


def balanced_dictionary(points: Array, shifts: Array) -> Array:
    """``sqrt(x b) / (x + b)``, which depends on x / b alone."""
    return np.outer(np.sqrt(points), np.sqrt(shifts)) / (points[:, None] + shifts)
