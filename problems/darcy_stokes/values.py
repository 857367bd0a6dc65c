"""A solution's unknowns, and the fields that users see in them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ratprec._communicator import ONE_PROCESS, Communicator
from ratprec._types import Array
from ratprec.files.output import FilePath

from ..meshes.vtu import write_vtu
from .discretisation.flux_functionals import FluxFunctionals
from .discretisation.sampling import Field, Sampler
from .discretisation.system import System
from .model.description import Model
from .results.details import Details
from .results.elements import FlowFields, FluidFields, Holding, RockFields
from .results.vtu_fields import cell_arrays, file_mesh, point_arrays


class _Renamed:
    def __setstate__(self, state: dict[str, Any]) -> None:
        """Up to version 0.3, the flux functionals were stored as ``gauges``."""
        vars(self).update({"functionals" if name == "gauges" else name: item for name, item in state.items()})


@dataclass(frozen=True, eq=False)
class Readout(_Renamed):
    """The little of a problem that its solutions need. Up to version 0.3, they had no ``details``."""

    stokes: Sampler
    darcy: Sampler
    functionals: FluxFunctionals
    permeability: Array
    details: Details | None = None

    @classmethod
    def of(cls, model: Model, system: System) -> Self:
        samplers = Sampler.of(system.stokes), Sampler.of(system.darcy)
        return cls(
            *samplers, FluxFunctionals.of(system), system.permeability.in_cells, Details.of(model, system)
        )

    def values(self, vector: Array) -> "Values":
        return Values(vector, self, self.functionals(vector))

    def split(self, vector: Array) -> list[Array]:
        """Into the five fields."""
        fluid, rock = self.stokes, self.darcy
        sizes = fluid.weights.shape[1], rock.weights.shape[1], len(fluid.vertices), len(rock.cells)
        return np.split(vector, np.cumsum(sizes))

    def fields(
        self, vector: Array, mu: float, K: float, holdings: list[Holding], ranks: Communicator
    ) -> FlowFields:
        velocity, flux, in_fluid, in_rock, multiplier = self.split(vector)
        gravity, loads = (self.details.gravity, self.details.rock_loads) if self.details else (None, None)
        return FlowFields(
            FluidFields(self.stokes, holdings[0], velocity, in_fluid, mu),
            RockFields(self.darcy, holdings[1], flux, in_rock, mu, K * self.permeability, gravity, loads),
            multiplier,
            -vector[self.functionals.interface],
            ranks,
        )


class Values(_Renamed):
    """All unknowns, on one process. `distributed.spread_values` has those that are shared among ranks."""

    def __init__(self, vector: Array, readout: Readout, fluxes: Array) -> None:
        self._vector, self._readout, self.fluxes = vector, readout, fluxes
        self.functionals = readout.functionals  # for the names of the fluxes

    @property
    def vector(self) -> Array:
        return self._vector

    @property
    def readout(self) -> Readout:
        return self._readout

    @property
    def details(self) -> Details | None:
        return self.readout.details

    def gathered(self) -> "Values":
        return self

    def fields(self, mu: float, K: float) -> FlowFields:
        holdings = [Holding.of_all(self.readout.stokes), Holding.of_all(self.readout.darcy)]
        return self.readout.fields(self.vector, mu, K, holdings, ONE_PROCESS)

    def stokes(self) -> Field:
        sampler, parts = self.readout.stokes, self.readout.split(self.vector)
        at_vertices = sampler.velocity(parts[0])[: len(sampler.vertices)]
        return Field(sampler.vertices.copy(), at_vertices.copy(), parts[2])

    def darcy(self) -> Field:
        sampler, parts = self.readout.darcy, self.readout.split(self.vector)
        return Field(sampler.vertices[sampler.cells].mean(axis=1), sampler.velocity(parts[1]), parts[3])

    def save(self, path: FilePath, flow: FlowFields, quadratic: bool) -> None:
        regions = [(region.mesh.vertices, region.mesh.cells) for region in (flow.fluid, flow.rock)]
        write_vtu(path, *file_mesh(regions, quadratic), point_arrays(flow, quadratic), cell_arrays(flow))
