"""The result of every scalar approximation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Interval, Numbers


@dataclass(frozen=True, eq=False, repr=False)
class PartialFraction:
    """The rational function ``r(x) = sum(residues / (x + shifts))``.

    Attributes
    ----------
    shifts, residues : ndarray
        The poles are ``-shifts``.
    interval : (float, float)
        Where ``r`` approximates its target.
    error : float
        The largest error on a grid finer than the one used for fitting.
    relative : bool
        Whether ``error`` is pointwise relative. If not, it is absolute, over ``max(1, max|f|)``.

    See Also
    --------
    Poles.fit, oga : They make such fractions.

    Examples
    --------
    >>> import ratprec as rp
    >>> from ratprec import functions as fn
    >>> poles = rp.reim((1, 100), 12)
    >>> r = poles.fit(fn.power(-0.5))
    >>> round(float(r(4.0)), 4), round(float(sum(r.residues / (4 + r.shifts))), 4)
    (0.5, 0.5)
    """

    shifts: Array
    residues: Array
    interval: Interval
    error: float
    relative: bool

    def __call__(self, x: ArrayLike) -> Numbers:
        """Evaluate ``r``.

        Parameters
        ----------
        x : float or array
            Real or complex.

        Returns
        -------
        ndarray
            Of the shape of ``x``; a NumPy scalar for a number.
        """
        return resolvent_basis(np.asarray(x), self.shifts) @ self.residues

    def __repr__(self) -> str:
        lower, upper = self.interval
        kind = "relative" if self.relative else "absolute"
        return (
            f"<PartialFraction: {len(self.shifts)} poles on [{lower:g}, {upper:g}], "
            f"{kind} error {self.error:.1e}>"
        )


def resolvent_basis(points: Array, shifts: Array) -> Array:
    return 1 / (points[..., None] + shifts)
