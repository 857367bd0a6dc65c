"""The problem before it is discretised."""

from dataclasses import dataclass, replace

from .conditions import Forcing
from .geometry import Geometry
from .permeability import Permeability


@dataclass(frozen=True, eq=False)
class Model:
    geometry: Geometry
    on_stokes: Forcing
    on_darcy: Forcing
    permeability: Permeability
    alpha: float

    def without_data(self) -> "Model":
        """Enough to number the unknowns. It has none of the user's functions, so it can be pickled."""
        return replace(self, on_stokes=self.on_stokes.without_data(), on_darcy=self.on_darcy.without_data())
