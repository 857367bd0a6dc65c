"""The result of one solve."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ratprec._types import Array, Indices
from ratprec.files.output import FilePath

from ..meshes.fields import write_vtu
from .discretisation.flow import Field
from .discretisation.system import System


class Gauges:
    """Fluxes through the tagged boundaries."""

    def __init__(self, system: System) -> None:
        geometry = system.geometry
        sides = (geometry.stokes, system.stokes), (geometry.darcy, system.darcy)
        self._weights: dict[str, list[tuple[int, Indices, Array]]] = {}
        for group in geometry.mesh.boundaries:
            for side, (region, flow) in enumerate(sides):
                if len(facets := region.outer_facets_in(group)):
                    weights = flow.outflow(facets)
                    used = np.flatnonzero(weights)
                    self._weights.setdefault(group.label, []).append((side, used, weights[used]))

    def __call__(self, velocities: list[Array]) -> dict[str, float]:
        return {
            label: float(sum(weights @ velocities[side][used] for side, used, weights in parts))
            for label, parts in self._weights.items()
        }


@dataclass(frozen=True, eq=False, repr=False)
class DarcyStokesSolution:
    """The flow for one viscosity and permeability.

    Attributes
    ----------
    mu, K : float
    iterations : int
    converged : bool
    failure : str or None
        Why it did not converge.
    residual : float
        The relative residual in the preconditioner's norm, recomputed at the end.
    seconds : float
    vector : ndarray
        The unknowns, in the order of `DarcyStokes.system`.
    """

    mu: float
    K: float
    iterations: int
    converged: bool
    failure: str | None
    residual: float
    seconds: float
    vector: Array
    _system: System = field(repr=False)
    _gauges: Gauges = field(repr=False)

    @property
    def stokes(self) -> Field:
        """``points``, ``velocity`` and ``pressure`` at the vertices of the free-flow region."""
        return self._system.stokes.field(self._velocities[0], self._parts[2])

    @property
    def darcy(self) -> Field:
        """``points``, ``velocity`` (the flux) and ``pressure`` at the centres of the porous cells."""
        return self._system.darcy.field(self._velocities[1], self._parts[3])

    @property
    def boundary_fluxes(self) -> dict[str, float]:
        """The volume that leaves through each tagged boundary in unit time."""
        return self._gauges(self._velocities)

    @property
    def interface_flux(self) -> float:
        """The net flux into the porous region."""
        return float(self._infiltration.sum())

    @property
    def exchange_flux(self) -> float:
        """The flux into the porous region, without taking off what comes back."""
        return float(self._infiltration.clip(0).sum())

    def summary(self) -> dict[str, Any]:
        """All the numbers above, for a table."""
        names = "mu", "K", "iterations", "converged", "residual", "seconds", "interface_flux", "exchange_flux"
        fluxes = {f"flux_{label}": flux for label, flux in self.boundary_fluxes.items()}
        return {name: getattr(self, name) for name in names} | fluxes

    def save(self, path: FilePath) -> None:
        """Write velocity, pressure and region (1 for Stokes, 2 for Darcy) to a ``.vtu`` file."""
        points, cells, nodal = self._at_vertices()
        stokes_cells, darcy = self._system.stokes.mesh.t.T, self.darcy
        cellwise = {
            name: np.concatenate([nodal[name][stokes_cells].mean(axis=1), getattr(darcy, name)])
            for name in nodal
        }
        cellwise["region"] = np.repeat(
            np.array([1, 2], dtype=np.int32), [len(stokes_cells), len(darcy.points)]
        )
        write_vtu(path, points, cells, nodal, cellwise)

    def _at_vertices(self) -> tuple[Array, Indices, dict[str, Array]]:
        """Each region has its own vertices, since the fields jump at the interface."""
        stokes, darcy, porous = self.stokes, self.darcy, self._system.darcy.mesh
        nodal = {}
        for name in ("velocity", "pressure"):
            values = getattr(darcy, name)
            totals = np.zeros((porous.nvertices, *values.shape[1:]))
            np.add.at(totals, porous.t, np.broadcast_to(values, (len(porous.t), *values.shape)))
            nodal[name] = np.concatenate(
                [getattr(stokes, name), (totals.T / np.bincount(porous.t.ravel())).T]
            )
        cells = np.concatenate([self._system.stokes.mesh.t.T, porous.t.T + len(stokes.points)])
        return np.concatenate([stokes.points, porous.p.T]), cells, nodal

    @property
    def _parts(self) -> list[Array]:
        return np.split(self.vector, self._system.blocks.starts[1:-1])

    @cached_property
    def _velocities(self) -> list[Array]:
        return [self._system.stokes.completed(self._parts[0]), self._system.darcy.completed(self._parts[1])]

    @property
    def _infiltration(self) -> Array:
        """From the porous side, which resolves it however small it is."""
        return -self._velocities[1][self._system.geometry.darcy.interface]

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else "did not converge"
        return (
            f"<DarcyStokesSolution: mu={self.mu:g}, K={self.K:g}, {outcome} in {self.iterations} iterations, "
            f"residual {self.residual:.1e}>"
        )
