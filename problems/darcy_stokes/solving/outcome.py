"""What solving one point gave."""

from dataclasses import dataclass, replace

import numpy as np

from ratprec._types import Mask

from .equations import Equations, Iterate
from .quantities import Quantities
from .refinement import Refinement

# A solution that leaves this share of the flow unaccounted for is a failure, whatever its residual.
LOST_MASS = 1e-3
# The same where only the residual was asked for. A rough accuracy excuses this many times itself, up to that.
LOST_MASS_UNCHECKED, EXCUSED = 0.1, 10


@dataclass(frozen=True, eq=False)
class Outcome:
    """For μ = 1, and above the background. ``zero_fluxes`` follows the order of `FluxFunctionals`."""

    iterate: Iterate
    iterations: int
    residual: float
    error: float
    mass_balance: float
    zero_fluxes: Mask
    failure: str | None
    predicted: bool = False
    seconds: float = 0.0

    @classmethod
    def of(
        cls, work: Refinement, equations: Equations, quantities: Quantities, failure: str | None
    ) -> "Outcome":
        iterate, is_zero = work.current.iterate.in_precision(float), work.is_zero
        if work.noise is not None and is_zero[:5].any():
            iterate = quantities.without_zero_fields(iterate, is_zero, work.noise)
        error = np.nan if work.limits.accuracy is None else float(work.errors.max())
        balance = _mass_balance(equations, work.point.weight, iterate)
        outcome = cls(
            iterate, work.steps, work.relative_residual, error, balance, is_zero[quantities.fluxes], failure
        )
        if failure is not None:
            return outcome
        if is_zero[:2].any() and balance > LOST_MASS:  # so the field that was set to zero is not zero
            field = quantities.names[np.argmax(is_zero[:2])]
            lost = (
                f"the {field} is lost in the rounding of forces that all but cancel; "
                "give a constant force to both regions, or a pressure drop in its place"
            )
            return replace(outcome, failure=lost, error=1.0)
        if balance > _tolerated_loss(work.limits.accuracy):
            advice = "lower rtol" if work.limits.accuracy is None else "try the other solver"
            lost = f"the mass balance is off by {balance:.1e} of the flow; {advice}"
            return replace(outcome, failure=lost, error=max(error, balance))
        return outcome

    @classmethod
    def of_breakdown(cls, equations: Equations, quantities: Quantities, cause: str) -> "Outcome":
        nothing = Iterate(np.full(equations.starts[-1], np.nan), equations.rest.low)
        fluxes = np.zeros(len(quantities.names), dtype=bool)[quantities.fluxes]
        return cls(nothing, 0, np.inf, np.inf, np.nan, fluxes, f"{cause}; try the other solver")


def _tolerated_loss(accuracy: float | None) -> float:
    return float(np.clip(EXCUSED * (accuracy or 1), LOST_MASS, LOST_MASS_UNCHECKED))


def _mass_balance(equations: Equations, weight: float, iterate: Iterate) -> float:
    """What the bodies gain or lose, over all that passes their boundaries, in the worse region."""
    lost, passing = abs(equations.imbalances(weight, iterate.x)), equations.throughputs(weight, iterate.x)
    regions = np.split(np.arange(len(lost)), [equations.bodies.fluids])
    return max(float(lost[region].sum() / (passing[region].sum() or 1)) for region in regions)
