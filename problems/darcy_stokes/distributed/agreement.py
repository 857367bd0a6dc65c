"""Checks that all ranks pose one problem. If they did not, each would solve its own rows of another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ratprec._types import Array
from ratprec.darcy_stokes.forms.discretisation import as_scalars
from ratprec.petsc.parallel.collective import Ranks

from ...meshes.fields import values_at
from ..model.description import Model
from ..model.geometry import Region
from ..model.volume_data import VolumeData

# Different processors, and different lengths of an array, round a formula differently.
ROUNDING = 1e-12
# A function may differ this much with the company of a point: it may cancel, and BLAS rounds by blocks.
NEGLIGIBLE = 1e-8
# Forces and sources are read in about so many cells, besides those along the boundary, and again in slices.
SAMPLES, SLICES = 2000, 8


def require_same(arguments: Mapping[str, Sequence[Any]], ranks: Ranks) -> None:
    """Each argument is a list of arrays, and is compared by a weighted sum."""
    sums = ranks.table([_weighted_sums(arrays) for arrays in arguments.values()])
    for name, (values, magnitudes) in zip(arguments, sums.transpose(1, 2, 0), strict=True):
        if (differs := abs(values - values[0]) > ROUNDING * magnitudes.max()).any():
            raise ValueError(
                f"rank {np.argmax(differs)} has another {name} than rank 0; "
                "all ranks must pass the same arguments, so seed any random numbers"
            )


def require_one_model(model: Model, ranks: Ranks) -> None:
    geometry, permeability = model.geometry, model.permeability.in_cells
    sizes = as_scalars(permeability)
    arguments: dict[str, list[Any]] = {
        "mesh": [geometry.mesh.points[geometry.mesh.vertices()], geometry.mesh.cells, geometry.stokes.cells],
        "permeability": [np.log(sizes), permeability.T / sizes],
        "alpha": [model.alphas],
        "list of wells": [model.wells.in_cells(geometry.darcy)],
    }
    sides = ("stokes", geometry.stokes, model.on_stokes), ("darcy", geometry.darcy, model.on_darcy)
    with ranks.failing_together():
        for kind in ("pressure", "traction", "velocity", "inflow", "flux", "symmetry"):
            given = [(region, c) for _, region, forcing in sides for c in forcing.of_kind(kind)]
            arguments[f"set of facets for {kind}"] = [condition.facets for _, condition in given]
            arguments[kind] = [
                values_at(
                    c.name, c.data, _inside(region.corners_of(c.facets)), kind in ("traction", "velocity")
                )
                for region, c in given
            ]
        arguments["parallel"] = [model.on_stokes.parallel]
        for side, region, forcing in sides:
            for name, data in ((f"{side}_force", forcing.force), (f"{side}_source", forcing.source)):
                arguments[name] = [] if data is None else _samples(name, data, region)
    require_same(arguments, ranks)


def _samples(name: str, data: VolumeData, region: Region) -> list[Any]:
    """A force or source in some cells. Noise is let pass, since each row has only one owner."""
    count = len(region.cells)
    cells = np.union1d(region.cells_behind(region.boundary), np.arange(0, count, 1 + count // SAMPLES))
    x = _inside(region.mesh.p.T[region.mesh.t.T[cells]])
    values, again = (data.at(x, region, cells) for _ in range(2))
    if not np.array_equal(values, again):
        return []
    # Slices across the diagonal differ from the whole in the range and the mean of each coordinate.
    along_diagonal = (x / np.ptp(region.mesh.p, axis=1, keepdims=True)).sum(axis=0)
    for some in np.array_split(np.argsort(along_diagonal), min(SLICES, len(cells))):
        alone = data.at(x[:, some], region, cells[some])
        if abs(alone - values[..., some]).max() > NEGLIGIBLE * abs(values).max():
            raise ValueError(
                f"{name} gives other values at some points when they come without the rest. Each rank passes "
                "only its own points, so the function must not use all of x, as x[0].max() does"
            )
    return [values, *(piece.covers for piece in data.pieces)]


def _inside(corners: Array) -> Array:
    """A point in each simplex, as a column. It is off the centre, where a formula may be singular."""
    weights = np.sqrt([2, 3, 5, 7][: corners.shape[1]])
    return (weights / weights.sum() @ corners).T


def _weighted_sums(arrays: Sequence[Any]) -> tuple[float, float]:
    """With weights that notice a change of order; and the sum of the terms' magnitudes."""
    total = magnitude = 0.0
    for number, array in enumerate(arrays):
        terms = np.ravel(array) * (2 + np.cos(number + np.arange(np.size(array))))
        total, magnitude = total + terms.sum(), magnitude + abs(terms).sum()
    return total, magnitude
