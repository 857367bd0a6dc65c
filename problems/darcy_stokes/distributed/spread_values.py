"""Each rank's part of a solution, and the file that all write together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ratprec._types import Array, Indices, Mask
from ratprec.darcy_stokes.forms.simplex_geometry import edges_of
from ratprec.files.output import FilePath
from ratprec.petsc.parallel.collective import Ranks

from ...meshes import vtu
from ..discretisation.layout import ALL_FIELDS, POROUS_CELLS, VERTICES
from ..discretisation.sampling import Field
from ..discretisation.system import System
from ..model.description import Model
from ..results.details import Details
from ..results.elements import FlowFields, Holding
from ..results.vtu_fields import cell_arrays, file_mesh, point_arrays
from ..values import Readout, Values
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

    @classmethod
    def joined(cls, parts: list["_Rows"]) -> "_Rows":
        starts = np.cumsum([0, *(part.count for part in parts)])
        places = [start + part.places for start, part in zip(starts[:-1], parts, strict=True)]
        return cls(np.concatenate([part.is_own for part in parts]), np.concatenate(places), int(starts[-1]))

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
        self.patch, self.layout, self.ranks = Readout.of(model, system), system.layout, partition.ranks
        self.functionals = self.patch.functionals
        self.places = Places(system.stokes.region), Places(system.darcy.region)
        self.holdings = [
            Holding(at.cells, own) for at, own in zip(self.places, system.own_cells, strict=True)
        ]
        self.gathering = Gathering(model, system, self.patch, self.holdings[1])
        self._own_vertices = partition.own_vertices(system.stokes.region, system.darcy.region)

    def point_rows(self, quadratic: bool) -> _Rows:
        """The midpoint of an edge belongs to the owner of its first vertex."""
        parts, samplers = [], (self.patch.stokes, self.patch.darcy)
        for places, is_own, sampler in zip(self.places, self._own_vertices, samplers, strict=True):
            parts.append(_Rows(is_own, places.vertices, places.whole.nvertices))
            if quadratic:
                edges = places.facets if places.whole.dim() == 2 else places.edges
                parts.append(_Rows(is_own[sampler.edges[0]], edges, edges_of(places.whole).shape[1]))
        return _Rows.joined(parts)

    def cell_rows(self) -> _Rows:
        pairs = zip(self.holdings, self.places, strict=True)
        return _Rows.joined(
            [_Rows(held.is_own, held.numbers, places.whole.nelements) for held, places in pairs]
        )

    def values(self, own: Array) -> Values:
        """Every rank holds all unknowns on the boundary, but adds up their fluxes in an order of its own."""
        on_patch = self.patch.values(self.layout.with_ghosts(own, ALL_FIELDS))
        return OwnValues(on_patch, self, self.layout.ranks.max(on_patch.fluxes))


class OwnValues(Values):
    def __init__(self, on_patch: Values, shared: SharedReadout, fluxes: Array) -> None:
        self._on_patch, self._shared = on_patch, shared
        self.fluxes, self.functionals = fluxes, shared.functionals

    @property
    def vector(self) -> NoReturn:
        raise ValueError(f"this solution is spread over the ranks, and has no whole vector; {_GATHER_FIRST}")

    @property
    def readout(self) -> NoReturn:
        raise ValueError(f"this solution is spread over the ranks; {_GATHER_FIRST}")

    @property
    def details(self) -> Details | None:
        return self._on_patch.details

    def fields(self, mu: float, K: float) -> FlowFields:
        shared = self._shared
        return shared.patch.fields(self._on_patch.vector, mu, K, shared.holdings, shared.ranks)

    def stokes(self) -> Field:
        return _own_points(self._on_patch.stokes(), self._shared.layout.owns(VERTICES))

    def darcy(self) -> Field:
        return _own_points(self._on_patch.darcy(), self._shared.layout.owns(POROUS_CELLS))

    def gathered(self) -> Values:
        shared = self._shared
        return shared.gathering.values(self._on_patch.vector, shared.layout, self.fluxes)

    def save(self, path: FilePath, flow: FlowFields, quadratic: bool) -> None:
        shared, ranks = self._shared, self._shared.ranks
        points, cells = shared.point_rows(quadratic), shared.cell_rows()
        point_data = {
            name: points.pieces(rows, ranks) for name, rows in point_arrays(flow, quadratic).items()
        }
        cell_data = {name: cells.pieces(rows, ranks) for name, rows in cell_arrays(flow).items()}
        with ranks.failing_together():
            try:
                if ranks.rank == 0:
                    regions = [(places.whole.p.T, places.whole.t.T) for places in shared.places]
                    vtu.write_vtu(path, *file_mesh(regions, quadratic), point_data, cell_data)
            finally:
                # This is how the others send. If writing fails, the first rank too must receive the rest.
                for pieces in (*point_data.values(), *cell_data.values()):
                    for _ in pieces:
                        pass

    def __reduce__(self) -> NoReturn:
        raise TypeError(f"a solution that is spread over the ranks cannot be pickled; {_GATHER_FIRST}")


def readout_of(model: Model, system: System, partition: DistributedPartition) -> Readout | SharedReadout:
    return SharedReadout(model, system, partition) if partition.ranks.size > 1 else Readout.of(model, system)


def _own_points(field: Field, is_own: Mask) -> Field:
    return Field(field.points[is_own], field.velocity[is_own], field.pressure[is_own])
