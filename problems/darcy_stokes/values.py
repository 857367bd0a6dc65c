"""A solution's unknowns, and the fields that users see in them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ratprec._types import Array, Indices
from ratprec.files.output import FilePath

from ..meshes.tagged import simplex_mesh
from ..meshes.vtu import write_vtu
from .discretisation.flux_functionals import FluxFunctionals
from .discretisation.sampling import Field, Sampler
from .discretisation.system import System


class _Renamed:
    def __setstate__(self, state: dict[str, Any]) -> None:
        """Up to version 0.3, the flux functionals were stored as ``gauges``."""
        vars(self).update({"functionals" if name == "gauges" else name: item for name, item in state.items()})


@dataclass(frozen=True, eq=False)
class Readout(_Renamed):
    """The little of a problem that its solutions need."""

    stokes: Sampler
    darcy: Sampler
    functionals: FluxFunctionals
    permeability: Array

    @classmethod
    def of(cls, system: System) -> Self:
        samplers = Sampler.of(system.stokes), Sampler.of(system.darcy)
        return cls(*samplers, FluxFunctionals.of(system), system.permeability.in_cells)

    def values(self, vector: Array) -> "Values":
        return Values(vector, self, self.functionals(vector))

    def split(self, vector: Array) -> list[Array]:
        """Into the five fields."""
        fluid, rock = self.stokes, self.darcy
        sizes = fluid.weights.shape[1], rock.weights.shape[1], len(fluid.vertices), len(rock.cells)
        return np.split(vector, np.cumsum(sizes))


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

    def gathered(self) -> "Values":
        return self

    def stokes(self) -> Field:
        sampler, parts = self.readout.stokes, self.readout.split(self.vector)
        at_vertices = sampler.velocity(parts[0])[: len(sampler.vertices)]
        return Field(sampler.vertices.copy(), at_vertices.copy(), parts[2])

    def darcy(self) -> Field:
        sampler, parts = self.readout.darcy, self.readout.split(self.vector)
        return Field(sampler.vertices[sampler.cells].mean(axis=1), sampler.velocity(parts[1]), parts[3])

    def save(self, path: FilePath, K: float) -> None:
        points, cells, nodal = at_vertices(self)
        write_vtu(path, points, cells, nodal, in_cells(self, nodal, K))


def at_vertices(values: Values) -> tuple[Array, Indices, dict[str, Array]]:
    """Points, cells and fields. The fluid comes first; the regions share no vertex, since fields jump."""
    fluid, rock = values.readout.stokes, values.readout.darcy
    stokes, darcy, nodal = values.stokes(), values.darcy(), {}
    for name in ("velocity", "pressure"):
        cellwise = getattr(darcy, name)
        totals = np.zeros((len(rock.vertices), *cellwise.shape[1:]))
        np.add.at(totals, rock.cells, cellwise[:, None])
        nodal[name] = np.concatenate([getattr(stokes, name), (totals.T / np.bincount(rock.cells.ravel())).T])
    cells = np.concatenate([fluid.cells, rock.cells + len(fluid.vertices)])
    return np.concatenate([fluid.vertices, rock.vertices]), cells, nodal


def in_cells(values: Values, nodal: dict[str, Array], K: float) -> dict[str, Array]:
    """The cell arrays of a file, given the fields of `at_vertices`."""
    fluid_cells, darcy = values.readout.stokes.cells, values.darcy()
    cellwise = {
        name: np.concatenate([nodal[name][fluid_cells].mean(axis=1), getattr(darcy, name)]) for name in nodal
    }
    cellwise["region"] = np.repeat(np.array([1, 2], dtype=np.int32), [len(fluid_cells), len(darcy.points)])
    permeability = K * values.readout.permeability
    in_fluid = np.zeros((len(fluid_cells), *permeability.shape[1:]))
    cellwise["permeability"] = np.concatenate([in_fluid, permeability])
    return cellwise


def at_quadratic_nodes(values: Values, pressure: Array) -> tuple[Array, Indices, Array]:
    """The fluid's mesh, refined once, with rows of pressure and velocity. ``pressure`` is on its vertices.

    The velocity is quadratic. The vertices alone would show no flow where one cell spans a gap.
    """
    fluid = values.readout.stokes
    mesh = simplex_mesh(fluid.vertices, fluid.cells)
    fine = mesh.refined()  # its new points are the midpoints, in the order of the quadratic nodes
    edges = mesh.facets if mesh.dim() == 2 else mesh.edges
    pressure = np.append(pressure[: len(fluid.vertices)], pressure[edges].mean(axis=0))
    velocity = fluid.velocity(values.readout.split(values.vector)[0])
    return fine.p.T, fine.t.T, np.column_stack([pressure, velocity])
