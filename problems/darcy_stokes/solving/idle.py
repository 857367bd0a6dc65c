"""Separate pieces of a domain that nothing drives.

Their solution is exactly zero. The preconditioner's dense parts leak rounding errors into them, and
refinement would chase a flux there that has no size to be accurate against.
"""

import numpy as np

from ratprec._types import Indices

from ..discretisation.layout import ALL_FIELDS
from ..discretisation.system import System


def idle_unknowns(system: System) -> Indices:
    """Their positions among the own ones."""
    stokes, darcy, bodies, layout = system.stokes, system.darcy, system.bodies, system.layout
    if not bodies.parts.any():
        return np.empty(0, dtype=int)
    of_nodes = np.empty(stokes.space.size, dtype=int)
    of_nodes[stokes.space.cell_nodes] = stokes.bodies[stokes.mesh.t[0]]
    of_velocities = np.repeat(of_nodes[stokes.free_nodes], stokes.dim)[stokes.is_allowed]
    owners = np.concatenate([of_velocities, bodies.fluids + darcy.bodies_behind(darcy.free), bodies.owners])
    in_fluid = abs(stokes.load) + abs(stokes.energy_lift) + abs(stokes.slip_lift)
    loads = np.concatenate([in_fluid, abs(darcy.load) + abs(darcy.energy_lift), abs(bodies.sources)])

    parts = layout.own(bodies.parts[owners], ALL_FIELDS)
    is_driven = layout.ranks.sum(np.bincount(parts, layout.own(loads, ALL_FIELDS), bodies.count)) > 0
    is_driven[bodies.parts[np.flatnonzero(stokes.references)]] = True
    return np.flatnonzero(~is_driven[parts])
