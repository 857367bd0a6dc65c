"""The coupled system for any μ and K, from matrices that are assembled once."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Sparse

from .background import Background, force_reach
from .bodies import Bodies
from .darcy import DarcyFlow
from .model import Model
from .partition import Partition, local_sizes
from .stokes import StokesFlow


class System:
    """The unknowns are Stokes velocity, Darcy flux, Stokes pressure, Darcy pressure and multiplier.

    Velocities balance on the interface when both regions' outflows add up to zero. All here is about
    this process's share; ``sizes`` counts the unknowns that it holds.
    """

    def __init__(self, model: Model, partition: Partition) -> None:
        model = partition.restricted(model)
        geometry, permeability = model.geometry, model.permeability
        self.geometry, self.permeability, self.alpha = geometry, permeability, model.alpha
        with partition.ranks.failing_together():
            reach = force_reach(model)
        background = Background.of(model, partition.ranks.max(reach))
        with partition.ranks.failing_together():
            stokes = StokesFlow(geometry.stokes, model.on_stokes, background, permeability)
            darcy = DarcyFlow(geometry.darcy, model.on_darcy, background, permeability)
        self.stokes, self.darcy, self.layout = stokes, darcy, partition.layout(stokes, darcy)
        self.bodies = Bodies(stokes, darcy, self.layout)
        self.sizes = local_sizes(stokes, darcy)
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
