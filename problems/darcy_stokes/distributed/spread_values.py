"""Each rank's part of a solution, and the file that all write together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ratprec._types import Array, Indices, Mask
from ratprec.files.output import FilePath
from ratprec.petsc.parallel.collective import Ranks

from ...meshes import vtu
from ..discretisation.layout import ALL_FIELDS, POROUS_CELLS, VERTICES
from ..discretisation.sampling import Field
from ..discretisation.system import System
from ..model.description import Model
from ..values import Readout, Values, at_vertices, in_cells
from .distributed_partition import DistributedPartition
from .gathered import Gathering
from .patch import Places

_GATHER_FIRST = "call gathered() on all ranks, or solve with gather=True"


@dataclass(frozen=True, eq=False)
class _Rows:
    """The points or the cells of a patch: which are own, and their places among the ``count`` of a file."""

    is_own: Mask
    places: Indices
    count: int

    def pieces(self, values: Array, ranks: Ranks) -> Iterator[Array]:
        """The rows of all ranks in the file's order, piece by piece, on the first rank. It is collective."""
        own, own_places = np.flatnonzero(self.is_own), self.places[self.is_own]
        for start in range(0, self.count, vtu.PIECE):
            rows = own[slice(*np.searchsorted(own_places, [start, start + vtu.PIECE]))]
            places = ranks.gather(self.places[rows])
            piece = ranks.gather(values[rows].ravel()).reshape(-1, *values.shape[1:])
            yield piece[np.argsort(places)].astype(values.dtype)


class SharedReadout:
    """A `Readout` of this rank's patch, and where the patch lies in the whole."""

    def __init__(self, model: Model, system: System, partition: DistributedPartition) -> None:
        self.patch, self.layout, self.ranks = Readout.of(system), system.layout, partition.ranks
        self.functionals, self.geometry = self.patch.functionals, model.geometry
        self.gathering = Gathering(model, system, self.functionals)
        fluid, rock = Places(system.stokes.region), Places(system.darcy.region)
        in_fluid, in_rock = partition.own_vertices(system.stokes.region, system.darcy.region)
        self.points = _Rows(
            np.append(in_fluid, in_rock),
            np.append(fluid.vertices, fluid.whole.nvertices + rock.vertices),
            fluid.whole.nvertices + rock.whole.nvertices,
        )
        self.cells = _Rows(
            np.append(in_fluid[system.stokes.mesh.t[0]], in_rock[system.darcy.mesh.t[0]]),
            np.append(fluid.cells, fluid.whole.nelements + rock.cells),
            fluid.whole.nelements + rock.whole.nelements,
        )

    def values(self, own: Array) -> Values:
        """Every rank holds all unknowns on the boundary, but adds up their fluxes in an order of its own."""
        on_patch = self.patch.values(self.layout.with_ghosts(own, ALL_FIELDS))
        return OwnValues(on_patch, self, self.layout.ranks.max(on_patch.fluxes))


class OwnValues(Values):
    def __init__(self, on_patch: Values, shared: SharedReadout, fluxes: Array) -> None:
        self._on_patch, self._shared, self.fluxes, self.functionals = (
            on_patch,
            shared,
            fluxes,
            shared.functionals,
        )

    @property
    def vector(self) -> NoReturn:
        raise ValueError(f"this solution is spread over the ranks, and has no whole vector; {_GATHER_FIRST}")

    @property
    def readout(self) -> NoReturn:
        raise ValueError(f"this solution is spread over the ranks; {_GATHER_FIRST}")

    def stokes(self) -> Field:
        return _own_points(self._on_patch.stokes(), self._shared.layout.owns(VERTICES))

    def darcy(self) -> Field:
        return _own_points(self._on_patch.darcy(), self._shared.layout.owns(POROUS_CELLS))

    def gathered(self) -> Values:
        shared = self._shared
        return shared.gathering.values(self._on_patch.vector, shared.layout, self.fluxes)

    def save(self, path: FilePath, K: float) -> None:
        shared, ranks, nodal = self._shared, self._shared.ranks, at_vertices(self._on_patch)[2]
        cellwise = in_cells(self._on_patch, nodal, K)
        point_data = {name: shared.points.pieces(values, ranks) for name, values in nodal.items()}
        cell_data = {name: shared.cells.pieces(values, ranks) for name, values in cellwise.items()}
        with ranks.failing_together():
            try:
                if ranks.rank == 0:
                    fluid, rock = shared.geometry.stokes.mesh, shared.geometry.darcy.mesh
                    points = np.concatenate([fluid.p.T, rock.p.T])
                    cells = np.concatenate([fluid.t.T, rock.t.T + fluid.nvertices])
                    vtu.write_vtu(path, points, cells, point_data, cell_data)
            finally:
                # This is how the others send. If writing fails, the first rank too must receive the rest.
                for pieces in (*point_data.values(), *cell_data.values()):
                    for _ in pieces:
                        pass

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a solution that is spread over the ranks cannot be pickled; {_GATHER_FIRST}")


def readout_of(model: Model, system: System, partition: DistributedPartition) -> Readout | SharedReadout:
    return SharedReadout(model, system, partition) if partition.ranks.size > 1 else Readout.of(system)


def _own_points(field: Field, is_own: Mask) -> Field:
    return Field(field.points[is_own], field.velocity[is_own], field.pressure[is_own])
