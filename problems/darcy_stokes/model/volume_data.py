"""What acts inside the regions: forces, sources and wells."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ratprec import _checks
from ratprec._types import Array, Indices, Mask
from ratprec.darcy_stokes.forms.simplex_geometry import place

from ...meshes.fields import values_at
from ...meshes.locating import Locator, checked_points
from ...meshes.tagged import TaggedMesh
from .geometry import Region, covered

WellList: TypeAlias = Iterable[tuple[ArrayLike, float]]


@dataclass(frozen=True, eq=False)
class Piece:
    """A constant or a function, in the cells of the whole mesh that ``covers`` marks."""

    name: str
    data: Any
    covers: Mask

    def within(self, region: Region) -> Mask:
        return self.covers[region.cells]


@dataclass(frozen=True, eq=False)
class VolumeData:
    """A force or a source in one region. It is zero outside its pieces."""

    pieces: list[Piece]
    is_vector: bool

    @classmethod
    def of(cls, name: str, given: Any, mesh: TaggedMesh, region: Region) -> "VolumeData | None":
        if given is None:
            return None
        is_vector, count = name.endswith("force"), len(mesh.cells)
        if not isinstance(given, Mapping):
            return cls([Piece(name, given, np.ones(count, dtype=bool))], is_vector)
        pieces: list[Piece] = []
        for tag, data in given.items():
            piece = Piece(f"{name} in {tag}", data, covered([mesh.region(tag)], count))
            if not piece.within(region).any():
                raise ValueError(
                    f"{piece.name}: that group has no cell in the {name.partition('_')[0]} region"
                )
            for other in pieces:
                if (piece.within(region) & other.within(region)).any():
                    raise ValueError(f"{other.name} and {piece.name} apply to the same cells")
            pieces.append(piece)
        return cls(pieces, is_vector)

    def at(self, x: Array, region: Region, cells: Indices | None = None) -> Array:
        """At points of shape (dim, cells, ...) in some of the region's cells, by default all."""
        values = np.zeros(x.shape)  # a scalar has only the first row
        for piece in self.pieces:
            inside = piece.within(region) if cells is None else piece.within(region)[cells]
            if inside.any():
                values[:, inside] = values_at(piece.name, piece.data, x[:, inside], self.is_vector)
        return values if self.is_vector else values[0]


@dataclass(frozen=True, eq=False)
class Wells:
    """Rates in some cells of the whole mesh. The cells around a facet or a vertex share a well there."""

    cells: Indices
    rates: Array

    @classmethod
    def of(cls, given: WellList | None, rock: Region) -> "Wells":
        if given is None:
            return cls(np.empty(0, dtype=int), np.empty(0))
        try:
            pairs: list[tuple[Any, Any]] = [
                (point, rate) for point, rate in (given.items() if isinstance(given, Mapping) else given)
            ]
        except (TypeError, ValueError):
            raise TypeError(
                f"wells must list points with their rates, as in [((10, -5), -1e-4)], not {given!r}"
            ) from None
        if not pairs:
            return cls.of(None, rock)
        points = checked_points("wells", [point for point, _ in pairs], rock.mesh.dim())
        rates = np.array([_checks.real("the rate of a well", rate) for _, rate in pairs])
        hits = Locator(rock.mesh.p.T, rock.mesh.t.T)(points)
        sharers = np.bincount(hits.points, minlength=len(points))
        if not sharers.all():
            raise ValueError(f"the well at {place(points[np.argmin(sharers)])} is not in the porous region")
        return cls(rock.cells[hits.cells], (rates / sharers)[hits.points])

    def in_cells(self, region: Region) -> Array:
        here = np.isin(self.cells, region.cells)
        cells = np.searchsorted(region.cells, self.cells[here])
        return np.bincount(cells, self.rates[here], len(region.cells)).astype(float)
