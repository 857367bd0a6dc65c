"""Which shifts to build solvers for."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks
from ..._formula import Formula
from ..._types import Array, Interval, Target
from ...approximation.grids import decades, positive_part
from ...approximation.poles import Poles
from ...approximation.reim import MOST_POLES
from ...approximation.selection import ShiftSearch, default_shifts
from ...approximation.targets import as_family, with_limit_at_zero
from ...solvers.spectrum.bounds import Spectrum
from .expansion import divided_by_x, grows, sample_on_spectrum, value_on_null_space

# The share of rtol that new poles aim for; the inner solves get what the fit leaves.
FIT_SHARE = 0.7
# Poles this accurate for the default family give any preconditioner a condition number near 1.1.
PRECONDITIONING_RTOL = 1e-2
# With more decades than this for each pole, Krylov steps cost more than a further factorisation.
DECADES_PER_POLE = 2.2


@dataclass(frozen=True)
class Request:
    """The checked arguments of `Resolvents` that concern the poles."""

    family: list[Target] | None
    rtol: float
    n_poles: int | None = None
    shifts: Array | None = None
    interval: Interval | None = None

    @classmethod
    def checked(
        cls,
        family: Iterable[Target] | Target | None,
        rtol: float,
        n_poles: int | None,
        poles: Any,
        interval: Any,
    ) -> "Request":
        if poles is not None and n_poles is not None:
            raise ValueError("give poles or n_poles, not both")
        if poles is not None and family is not None:
            _checks.no_effect("family", "poles are given; extend(family) adds poles for it")
        if interval is not None:
            interval = _checks.pair("interval", interval)
            if not 0 <= interval[0] < interval[1]:
                raise ValueError(f"interval must satisfy 0 <= lower < upper, not {interval}")
        if isinstance(poles, Poles):
            poles = poles.shifts
        elif poles is not None:
            poles = np.unique(_checks.positive_values("poles (the shifts b of A + b M)", poles))
        return cls(
            None if family is None else [with_limit_at_zero(f) for f in as_family(family)],
            _checks.tolerance(rtol),
            None if n_poles is None else _checks.integer("n_poles", n_poles, most=MOST_POLES),
            poles,
            interval,
        )


def place_shifts(request: Request, spectrum: Spectrum) -> Array:
    """The best shifts there are: only `operator` is held to what their sum can reach."""
    if request.shifts is not None:
        return request.shifts
    lower, upper = spectrum.interval
    rtol, n = FIT_SHARE * request.rtol, request.n_poles
    for f in request.family or []:
        value_on_null_space(f, spectrum)
        sample_on_spectrum(f, spectrum.interval)
    if request.family is None:
        return default_shifts((lower or 1e-8 * upper, upper), rtol, n)

    def suited(f: Target) -> Target:
        return divided_by_x(f) if grows(sample_on_spectrum(f, spectrum.interval)) else f

    search = ShiftSearch(spectrum.interval, request.family, suited)
    return (search.fewest(rtol) if n is None else search.best(n))[0]


def time_steps(functions: list[Target]) -> list[float]:
    """The values of tau if all functions are exp or phi with s = 1, and otherwise none."""
    steps = [f.scales[0] for f in functions if isinstance(f, Formula) and f.is_exponential]
    return steps if len(steps) == len(functions) else []


def few_shifts(interval: Interval, count: int | None = None) -> Array:
    """Shifts for a Krylov method, which uses each many times: the middles of equal logarithmic parts."""
    count = count or max(1, int(np.ceil(decades(interval) / DECADES_PER_POLE)))
    return np.geomspace(*positive_part(interval), 2 * count + 1)[1::2]


def exponential_shifts(taus: Array, rtol: float) -> Array:
    """The few shifts on which rational Krylov is quick for exp and phi, whatever the spectrum.

    The best shift for one τ is about the number of steps over √2 τ (van den Eshof and Hochbruck, SIAM
    J. Sci. Comput. 27, 2006), and the steps grow with the digits. One shift serves 1.3 decades of τ.
    """
    count = 1 + int(np.log10(taus.max() / taus.min()) / 1.3)
    return (1 - np.log10(rtol)) / np.geomspace(taus.max(), taus.min(), 2 * count + 1)[1::2]


def shifts_between(old: Array, wanted: Array, least_distance: float = 1e-3) -> Array:
    """Those of the wanted shifts that the old ones do not stand in for, the farthest first."""
    distances = abs(np.log(wanted)[:, None] - np.log(old)).min(axis=1)
    new = distances > least_distance
    return wanted[new][np.argsort(-distances[new])]
