"""The five blocks (section 3.4 of Li and Li): their matrices, and how K and μ scale them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import functions
from .._types import Array, Sparse, Target
from .flow_network import Network

FIELD_NAMES = "Stokes velocity", "Darcy flux", "Stokes pressure", "Darcy pressure", "multiplier"
# The field that each of the user's matrices acts on.
FIELDS = {
    "viscous": 0,
    "slip": 0,
    "darcy_mass": 1,
    "div_div": 1,
    "stokes_pressure_mass": 2,
    "darcy_pressure_mass": 3,
    "interface_stiffness": 4,
    "interface_mass": 4,
}


@dataclass(frozen=True, eq=False)
class Blocks:
    """The fields are Stokes velocity, Darcy flux, Stokes pressure, Darcy pressure, multiplier.

    For μ = 1 the blocks are these, with L the interface operator::

        viscous + alpha K^-½ slip,  h_div / K,  stokes_mass / 2,  K darcy_mass / length²,  (L^-½ + K L^½) / 2
    """

    viscous: Sparse
    slip: Sparse
    h_div: Sparse
    pressure_masses: tuple[Sparse, Sparse]
    interface_operator: Sparse
    interface_mass: Sparse
    length: float
    alpha: float
    network: Network | None = None
    constraints: Sparse | None = None

    @property
    def sizes(self) -> tuple[int, ...]:
        matrices = self.viscous, self.h_div, *self.pressure_masses, self.interface_mass
        return tuple(int(matrix.shape[0]) for matrix in matrices)


def slip_weight(alpha: float, K: float) -> float:
    """β in the Beavers–Joseph–Saffman law: the shear stress is -μ β times the tangential velocity."""
    return alpha / float(np.sqrt(K))


def inverse_weights(K: float, length: float) -> tuple[float, ...]:
    """The factors on the inverses of the first four blocks' matrices, and of `interface_function`."""
    return 1.0, K, 2.0, length**2 / K, 2.0


def interface_function(K: float) -> Target:
    return functions.darcy_stokes(1.0, K)


def viscosity_scales(mu: float, velocities: int, size: int) -> Array:
    """The matrix for μ is D S D, with S that for μ = 1 and D = diag(√μ on velocities, 1/√μ on pressures).

    So the preconditioner for μ is that for 1, with these factors D⁻² on its two diagonal parts.
    """
    return np.where(np.arange(size) < velocities, 1 / mu, mu)


def field_sizes(rows: Mapping[str, int]) -> tuple[int, ...]:
    """From the number of rows of each of the user's matrices, which must agree within a field."""
    sizes: dict[int, tuple[str, int]] = {}
    for name, field in FIELDS.items():
        first, size = sizes.setdefault(field, (name, rows[name]))
        if rows[name] != size:
            raise ValueError(f"{name} has {rows[name]} rows, but {first} has {size}")
    return tuple(size for _, size in sizes.values())
