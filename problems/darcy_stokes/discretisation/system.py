"""The coupled system for any μ and K, from matrices that are assembled once."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Sparse

from .background import Background
from .bodies import Bodies
from .conditions import Forcing
from .darcy import DarcyFlow
from .geometry import Geometry
from .permeability import Permeability
from .share import Share
from .stokes import StokesFlow


class System:
    """The unknowns are Stokes velocity, Darcy flux, Stokes pressure, Darcy pressure and multiplier.

    Velocities balance on the interface when both regions' outflows add up to zero.
    """

    def __init__(
        self,
        geometry: Geometry,
        on_stokes: Forcing,
        on_darcy: Forcing,
        permeability: Permeability,
        alpha: float,
        share: Share,
    ) -> None:
        self.geometry, self.permeability, self.alpha = geometry, permeability, alpha
        background = Background.of(geometry, on_stokes, on_darcy)
        with share.failing_together():
            stokes = StokesFlow(geometry.stokes, on_stokes, background, permeability, share.stokes_cells)
            darcy = DarcyFlow(geometry.darcy, on_darcy, background, permeability, share.darcy_cells)
        share.complete(stokes, darcy)
        self.stokes, self.darcy = stokes, darcy
        self.bodies = Bodies(stokes, darcy)
        self.sizes: tuple[int, ...] = tuple(
            int(matrix.shape[0])
            for matrix in (stokes.energy, darcy.energy, stokes.divergence, darcy.divergence, stokes.trace)
        )
        self.ambient = background.ambient
        centres = geometry.stokes.corners_of(geometry.stokes.interface).mean(axis=1)
        self.potential = background.potential(np.vstack([stokes.mesh.p.T, darcy.region.centres, centres]))

    def constraints(self) -> Sparse:
        stokes, darcy = self.stokes, self.darcy
        rows = [[stokes.divergence, None], [None, darcy.divergence], [stokes.trace, darcy.trace]]
        return sp.csr_array(sp.block_array(rows))

    def assembled(self, mu: float, K: float) -> "Assembled":
        """For the whole pressure: the background's load is put back, with its constants treated exactly."""
        stokes, darcy, constraints = self.stokes, self.darcy, self.constraints()
        beta = slip_weight(self.alpha, K)
        momentum = sp.block_diag([mu * (stokes.energy + beta * stokes.slip), mu / K * darcy.energy])
        matrix = sp.csr_array(sp.block_array([[momentum, constraints.T], [constraints, None]]))
        on_openings = darcy.divergence.sum(axis=0) + darcy.trace.sum(axis=0)
        loads = [
            stokes.load
            + stokes.openings @ (stokes.references + self.ambient)
            + mu * (stokes.energy_lift + beta * stokes.slip_lift),
            darcy.load + self.ambient * on_openings + mu / K * darcy.energy_lift,
        ]
        forces = np.concatenate(loads) + constraints.T @ self.potential
        return Assembled(matrix, np.concatenate([forces, self.bodies.sources]))


class Assembled(NamedTuple):
    matrix: Sparse
    rhs: Array


def slip_weight(alpha: float, K: float) -> float:
    """β in the Beavers–Joseph–Saffman law: the shear stress is -μ β times the tangential velocity."""
    return alpha / float(np.sqrt(K))
