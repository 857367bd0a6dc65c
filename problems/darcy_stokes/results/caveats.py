"""Warnings about numbers that are right for the discrete system, but that mesh or model does not support."""

from ratprec._warnings import warn

from ..model.description import Model
from ..solution import DarcyStokesSolution
from .exchange import ExchangeCheck
from .inertia import inertia_in_fluid, inertia_in_pores

# Inertia matters from these shares of the viscous force. In the fluid it is out of phase with that force,
# so over ripples half of it raises the exchange by a sixth. In the pores it adds to the drag.
IN_FLUID, IN_PORES = 0.5, 0.1


class Caveats:
    """Each is given once for a problem, at the first point to which it applies. All ranks decide alike."""

    def __init__(self, model: Model, density: float | None) -> None:
        self._exchange: ExchangeCheck | None = ExchangeCheck(model)
        self._density = density

    def check(self, run: DarcyStokesSolution) -> None:
        exchange, density, point = self._exchange, self._density, f"for mu={run.mu:g} and K={run.K:g}"
        if exchange and run.exchange_flux and (doubt := exchange.doubt(run._flow)):
            self._exchange = None
            warn(f"{point} the exchange flux depends on the mesh: {doubt}")
        if density and (doubt := _inertia(run, density)):
            self._density = None
            warn(
                f"{point} inertia would matter, and the model has none: {doubt}; the results hold only "
                "for a slower or more viscous flow"
            )

    def silence(self) -> None:
        self._exchange = self._density = None


def flux_changes(coarse: DarcyStokesSolution, fine: DarcyStokesSolution) -> dict[str, float]:
    """For each flux of the summary, its change over the larger of its two values."""
    before, after = coarse.summary(), fine.summary()
    return {
        name: abs(after[name] - flux) / (max(abs(flux), abs(after[name])) or 1)
        for name, flux in before.items()
        if "flux" in name
    }


def _inertia(run: DarcyStokesSolution, density: float) -> str | None:
    flow = run._flow
    if (share := density * inertia_in_fluid(flow, run._details.width)) > IN_FLUID:
        return f"at a Reynolds number of {run.reynolds:.3g} it is {share:.2g} times the viscous force"
    if (share := density * inertia_in_pores(flow)) > IN_PORES:
        return f"in the pores it is {share:.2g} times Darcy's drag"
    return None
