"""The coupled system for any μ and K, from matrices that are assembled once."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Mask, Sparse
from ratprec.darcy_stokes.blocks import slip_weight
from ratprec.darcy_stokes.forms.discretisation import Discretisation
from ratprec.darcy_stokes.forms.velocity_space import VelocitySpace

from ..model.description import Model
from .background import Background, force_reach
from .bodies import Bodies
from .darcy import DarcyFlow
from .free_flow.stokes import StokesFlow
from .layout import POROUS_CELLS, VERTICES
from .partition import Partition, local_sizes
from .source_check import check_source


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
            stokes, darcy = StokesFlow(model, background), DarcyFlow(model, background)
        self.stokes, self.darcy, self.layout = stokes, darcy, partition.layout(stokes, darcy)
        for flow, forcing, is_own in zip(
            (stokes, darcy), (model.on_stokes, model.on_darcy), self.own_cells, strict=True
        ):
            check_source(forcing.source, flow.region, is_own, self.layout.ranks)
        self.bodies = Bodies(stokes, darcy, self.layout)
        self.sizes = local_sizes(stokes, darcy)
        self.gravity = background.gravity
        self.ambient = background.ambient[self.bodies.parts]  # for each body
        centres = geometry.stokes.corners_of(geometry.stokes.interface).mean(axis=1)
        self.potential = background.potential(np.vstack([stokes.mesh.p.T, darcy.region.centres, centres]))

    @property
    def own_cells(self) -> tuple[Mask, Mask]:
        """The cells of the fluid and of the rock that this process counts in sums."""
        return self.layout.owns(VERTICES)[self.stokes.mesh.t[0]], self.layout.owns(POROUS_CELLS)

    def total_source(self) -> float:
        own = self.layout.own(np.append(self.stokes.source, self.darcy.source), VERTICES + POROUS_CELLS)
        return float(self.layout.ranks.sum(own.sum()))

    def for_preconditioner(self) -> Discretisation:
        stokes, darcy, layout = self.stokes, self.darcy, self.layout
        return Discretisation(
            fluid=stokes.region,
            rock=darcy.region,
            velocity=VelocitySpace(stokes.space, stokes.free_nodes, stokes.directions),
            fluid_openings=stokes.open_facets,
            sliding_walls=stokes.symmetric_facets,
            flux_facets=darcy.free,
            permeability=self.permeability.in_cells,
            alpha=self.alpha,
            viscous=stokes.energy,
            slip=stokes.slip,
            darcy_mass=darcy.energy,
            trace=stokes.trace,
            stokes_pressure_mass=stokes.pressure_mass,
            ranks=layout.ranks,
            own_cells=self.own_cells,
        )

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
        ambient_on_rock = constraints.T[self.sizes[0] :] @ self.ambient[self.bodies.owners]
        loads = [
            stokes.load
            + stokes.openings @ (stokes.references + self.ambient[: self.bodies.fluids])
            + mu * (stokes.energy_lift + beta * stokes.slip_lift),
            darcy.load + ambient_on_rock + mu / K * darcy.energy_lift,
        ]
        forces = np.concatenate(loads) + constraints.T @ self.potential
        return Assembled(matrix, np.concatenate([forces, self.bodies.sources]))


class Assembled(NamedTuple):
    matrix: Sparse
    rhs: Array
