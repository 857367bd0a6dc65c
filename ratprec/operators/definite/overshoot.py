"""The spectral interval is wider than the spectrum, and a steep f is far larger in the excess.

An absolute error is measured against max|f|. Taken over the whole interval, that would let exp(x) be
wrong in every digit. So the tolerance is divided by the factor by which the excess raises max|f|.
"""

from functools import cached_property, partial

import numpy as np

from ..._formula import Formula
from ..._types import Target
from ...approximation.grids import sample_points
from ...approximation.targets import Samples, evaluate
from ...solvers.pencils.mass import solve_mass
from ...solvers.pencils.pencil import Pencil
from ...solvers.spectrum.bounds import SAFETY, Spectrum
from ...solvers.spectrum.ritz_values import ritz_intervals
from .expansion import sample_on_spectrum

# Up to this factor, as for a logarithm, the tolerance is left alone.
HARMLESS = 2
# Fewer steps would only make the tolerance tighter than it need be.
LANCZOS_STEPS = 30


class Overshoot:
    """Gives that factor for each function."""

    def __init__(self, pencil: Pencil, spectrum: Spectrum) -> None:
        self._pencil, self._interval = pencil, spectrum.interval

    def __call__(self, f: Target, samples: Samples | None = None) -> float:
        if isinstance(f, Formula) and f.decays:
            return 1.0
        samples = samples or sample_on_spectrum(f, self._interval)
        if samples.relative or self._beyond(f, samples, self._greatest_quotient) <= HARMLESS:
            return 1.0
        factor = self._beyond(f, samples, self._greatest_ritz_value)
        return factor if factor > HARMLESS else 1.0

    def _beyond(self, f: Target, samples: Samples, reached: float) -> float:
        """The factor for a spectrum that is known to extend up to ``reached``."""
        least = min(SAFETY * self._interval[0], reached)
        points = sample_points((least, reached), 100) if least < reached else np.array([reached])
        inside = (least <= samples.points) & (samples.points <= reached)
        values = np.append(evaluate(f, points), samples.values[inside])
        return float(samples.sizes[0] / np.nanmax(abs(values), initial=1))

    @cached_property
    def _greatest_quotient(self) -> float:
        return float(self._pencil.max(self._pencil.diagonal_A / self._pencil.diagonal_M))

    @cached_property
    def _greatest_ritz_value(self) -> float:
        inverse = partial(solve_mass, self._pencil, rtol=1e-8)
        _, (_, greatest), _ = next(ritz_intervals(self._pencil, inverse, lambda x: x, [LANCZOS_STEPS]))
        return min(greatest, self._interval[1])
