"""The matrices that define the preconditioner, checked."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec import _checks
from ratprec.solvers.matrices import as_matrix, symmetric_part

from .deflation import NearKernel

# The field that each matrix acts on.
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


class Blocks:
    """The fields are Stokes velocity, Darcy flux, Stokes pressure, Darcy pressure, multiplier."""

    def __init__(
        self, matrices: dict[str, Any], constraints: Any, length: float, alpha: float, smooth: Any = None
    ) -> None:
        self.length, self.alpha = _checks.positive("length", length), _checks.nonnegative("alpha", alpha)
        sizes: dict[int, tuple[str, int]] = {}
        for name, field in FIELDS.items():
            first, size = sizes.setdefault(field, (name, matrices[name].shape[0]))
            if matrices[name].shape[0] != size:
                raise ValueError(f"{name} has {matrices[name].shape[0]} rows, but {first} has {size}")
        self.sizes = tuple(size for _, size in sizes.values())
        self.starts = np.cumsum([0, *self.sizes])
        self.viscous, self.slip = matrices["viscous"], matrices["slip"]
        self.h_div = sp.csr_array(matrices["darcy_mass"] + self.length**2 * matrices["div_div"])
        self.pressure_masses = matrices["stokes_pressure_mass"], matrices["darcy_pressure_mass"]
        self.interface_mass = matrices["interface_mass"]
        self.interface_operator = sp.csr_array(
            matrices["interface_stiffness"] + self.interface_mass / self.length**2
        )
        if constraints is not None and constraints.shape != (
            shape := (sum(self.sizes[2:]), sum(self.sizes[:2]))
        ):
            raise ValueError(f"constraints must have shape {shape}, not {constraints.shape}")
        self.near_kernel = None if constraints is None else NearKernel(constraints, self.sizes, smooth)

    @classmethod
    def checked(cls, matrices: dict[str, Any], constraints: Any, length: float, alpha: float) -> "Blocks":
        own = {name: symmetric_part(name, as_matrix(name, matrix)) for name, matrix in matrices.items()}
        return cls(
            own, None if constraints is None else as_matrix("constraints", constraints, False), length, alpha
        )

    def slip_weight(self, K: float) -> float:
        return self.alpha / float(np.sqrt(K))
