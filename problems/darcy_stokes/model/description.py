"""The problem before it is discretised: as the user states it, and checked against its mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratprec._types import Array

from ...meshes.subdivision import subdivided
from ...meshes.tagged import Tag, TaggedMesh, listing
from .conditions import ByTag, Datum, Forcing, parallel_facets, sort_conditions
from .geometry import Geometry
from .permeability import Permeability
from .slip import slip_coefficients
from .volume_data import VolumeData, WellList, Wells

DEFAULT_PRESSURES = {"inlet": 1.0, "outlet": 0.0, "aquifer": 0.0}


@dataclass(frozen=True, eq=False)
class Model:
    """``alphas`` has the slip coefficient of each interface facet."""

    geometry: Geometry
    on_stokes: Forcing
    on_darcy: Forcing
    wells: Wells
    permeability: Permeability
    alphas: Array

    @property
    def alpha(self) -> float:
        return float(self.alphas.max())

    def friction(self, normals: Array) -> Array:
        """The slip law's α κ^-½ on each interface facet, over the largest α."""
        shares = self.alphas / self.alpha if self.alpha else np.ones(len(self.alphas))
        return shares[:, None, None] * self.permeability.friction(normals)

    def without_data(self) -> "Model":
        """Enough to number the unknowns. It has none of the user's functions, so it can be pickled."""
        return replace(self, on_stokes=self.on_stokes.without_data(), on_darcy=self.on_darcy.without_data())


@dataclass(frozen=True, eq=False)
class Statement:
    """The arguments of `DarcyStokes`. The mesh has all tags, and of solid regions only their faces."""

    mesh: TaggedMesh
    stokes: list[Tag]
    darcy: list[Tag]
    solid_faces: list[Tag]
    conditions: dict[str, ByTag | None]  # by kind
    parallel: list[Tag]
    symmetry: list[Tag]
    forces: tuple[Any, Any]  # in the fluid and in the rock
    sources: tuple[Any, Any]
    wells: WellList | None
    permeability: Any
    alpha: float | ByTag

    def model(self) -> Model:
        geometry = Geometry(self.mesh, self.stokes, self.darcy, self.solid_faces)
        conditions = self.conditions | {"symmetry": dict.fromkeys(self.symmetry, 0.0)}
        if all(data is None for data in (*self.conditions.values(), *self.forces, *self.sources, self.wells)):
            conditions["pressure"] = self._default_pressures()
        on_stokes, on_darcy = sort_conditions(geometry, conditions)
        forces, sources = (
            [
                VolumeData.of(f"stokes_{kind}", in_fluid, self.mesh, geometry.stokes),
                VolumeData.of(f"darcy_{kind}", in_rock, self.mesh, geometry.darcy),
            ]
            for kind, (in_fluid, in_rock) in (("force", self.forces), ("source", self.sources))
        )
        return Model(
            geometry,
            Forcing(on_stokes, forces[0], sources[0], parallel_facets(geometry, self.parallel, on_stokes)),
            Forcing(on_darcy, forces[1], sources[1]),
            Wells.of(self.wells, geometry.darcy),
            Permeability.of(self.permeability, geometry),
            slip_coefficients(self.alpha, geometry),
        )

    def refined(self, model: Model, times: int) -> "Statement":
        """Functions are read anew on the finer mesh. Other permeabilities pass from the model's cells."""
        mesh, permeability = self.mesh, self.permeability
        for _ in range(times):
            mesh = subdivided(mesh)
        if not (callable(permeability) or isinstance(permeability, Mapping)):
            permeability = np.repeat(model.permeability.in_cells, 2 ** (mesh.dim * times), axis=0)
        return replace(self, mesh=mesh, permeability=permeability)

    def _default_pressures(self) -> dict[Tag, Datum]:
        tags = self.mesh.boundaries
        names = {group.label.casefold() for group in tags if not any(map(group.answers_to, self.symmetry))}
        if "inlet" not in names:
            raise ValueError(
                f"nothing drives the flow; give a condition on some of the tags: {listing(tags)}"
            )
        return {name: value for name, value in DEFAULT_PRESSURES.items() if name in names}
