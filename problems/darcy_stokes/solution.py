"""The result of one solve."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ratprec._types import Array, Mask
from ratprec.files.output import FilePath

from .discretisation.sampling import Field
from .values import Readout as Readout  # pickles of version 0.2 look for it here
from .values import Values


class _Vector:
    """The field ``vector``. The solution's `Values` keep it, and may put it in order only when asked."""

    def __get__(self, solution: "DarcyStokesSolution | None", owner: type) -> Array:
        if solution is None:
            raise AttributeError("vector")  # tells dataclass that there is no default
        return solution._values.vector

    def __set__(self, solution: "DarcyStokesSolution", vector: Array | None) -> None:
        if vector is not None:  # from dataclasses.replace
            vars(solution)["_values"] = solution._values.readout.values(vector)


@dataclass(frozen=True, eq=False, repr=False)
class DarcyStokesSolution:
    """The flow for one viscosity and permeability.

    Attributes
    ----------
    mu, K : float
    iterations : int
        The Krylov steps that were spent on this point.
    converged : bool
        Whether both ``rtol`` and ``accuracy`` are met.
    failure : str or None
        Why it did not converge, and what to try.
    residual : float
        The relative residual in the preconditioner's norm, recomputed at the end.
    seconds : float
    vector : ndarray
        The unknowns, in the order of `DarcyStokes.system`.
    error : float
        The largest estimated relative error of a field or flux, against the exact solution of the
        discrete system. It is NaN with ``accuracy=None``.
    mass_balance : float
        What the bodies of fluid, or those of rock, gain or lose, over all that passes their boundaries.
    predicted : bool
        Whether it was predicted from earlier solutions and only checked, and not solved for.
    """

    mu: float
    K: float
    iterations: int
    converged: bool
    failure: str | None
    residual: float
    seconds: float
    error: float
    mass_balance: float
    predicted: bool
    _values: Values = field(repr=False)
    _zero_fluxes: Mask = field(repr=False)
    vector: _Vector = _Vector()

    @property
    def stokes(self) -> Field:
        """``points``, ``velocity`` and ``pressure`` at the vertices of the free-flow region."""
        return self._values.stokes()

    @property
    def darcy(self) -> Field:
        """``points``, ``velocity`` (the flux) and ``pressure`` at the centres of the porous cells."""
        return self._values.darcy()

    @property
    def boundary_fluxes(self) -> dict[str, float]:
        """The volume that leaves through each tagged boundary in unit time."""
        return dict(zip(self._values.functionals.labels, self._fluxes[2:], strict=True))

    @property
    def interface_flux(self) -> float:
        """The net flux into the porous region."""
        return self._fluxes[1]

    @property
    def exchange_flux(self) -> float:
        """The flux into the porous region, without taking off what comes back."""
        return self._fluxes[0]

    def summary(self) -> dict[str, float]:
        """All the numbers above, for a table.

        Returns
        -------
        dict
            By the attributes' names, with ``flux_TAG`` for each boundary.
        """
        first = "mu", "K", "iterations", "converged", "residual", "seconds", "interface_flux", "exchange_flux"
        fluxes = {f"flux_{label}": flux for label, flux in self.boundary_fluxes.items()}
        fluxes |= {
            f"flux_{old}": fluxes[f"flux_{label}"] for old, label in self._values.functionals.aliases.items()
        }
        last = {name: getattr(self, name) for name in ("error", "mass_balance", "predicted")}
        return {name: getattr(self, name) for name in first} | fluxes | last

    def save(self, path: FilePath) -> None:
        """Write velocity, pressure, permeability and region (1 for Stokes, 2 for Darcy).

        After ``gather=False``, all ranks must call this. The first writes the one file, piece by piece.

        Parameters
        ----------
        path : path
            A ``.vtu`` file. Its permeability is K times the given field, and 0 in the fluid.

        Raises
        ------
        ValueError
            If the file cannot be written.
        """
        self._values.save(path, self.K)

    def gathered(self) -> "DarcyStokesSolution":
        """The whole solution on every rank, after ``gather=False``. All ranks must call this.

        Returns
        -------
        DarcyStokesSolution
        """
        return replace(self, _values=self._values.gathered(), vector=None)

    @property
    def _fluxes(self) -> list[float]:
        return (np.where(self._zero_fluxes, 0, self._values.fluxes) + 0.0).tolist()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In version 0.2, a solution had its vector and its readout side by side."""
        if "_readout" in state:
            state = state | {"_values": state["_readout"].values(state["vector"])}
        vars(self).update({each.name: state[each.name] for each in fields(self) if each.name != "vector"})

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else "did not converge"
        error = "" if np.isnan(self.error) else f", error {self.error:.1e}"
        return (
            f"<DarcyStokesSolution: mu={self.mu:g}, K={self.K:g}, {outcome} in {self.iterations} iterations, "
            f"residual {self.residual:.1e}{error}>"
        )
