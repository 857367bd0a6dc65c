"""How much the inertia that the model leaves out would matter. All numbers are for a unit density."""

import numpy as np

from ratprec.darcy_stokes.forms.discretisation import as_scalars

from .elements import FlowFields, quadrature

# In Forchheimer's law, inertia adds this multiple of ρ |u| √k / μ to the drag of a packed bed.
FORCHHEIMER = 0.55
# On a coarse mesh of a straight duct, u·∇u is up to this share of |u| |∇u|.
STRAIGHT = 0.1


def reynolds_number(flow: FlowFields, width: float) -> float:
    """From the free fluid's mean speed and mean width."""
    fluid = flow.fluid
    cells = np.flatnonzero(fluid.holding.is_own)
    speeds = [np.linalg.norm(fluid.velocity(cells, point), axis=1) for point in quadrature(fluid.dim + 1)]
    volumes = fluid.mesh.volumes[cells]
    total, volume = flow.ranks.sum(np.array([volumes @ np.mean(speeds, axis=0), volumes.sum()]))
    return float(total / volume * width / fluid.mu)


def inertia_in_fluid(flow: FlowFields, width: float) -> float:
    """The force ρ u·∇u over the viscous force, in the root mean square. In a straight channel it is zero.

    The viscous force is taken as the dissipation over the speed, which needs no second derivative. The
    errors of the elements give even a straight duct some u·∇u. That is small beside |u| |∇u|, and varies
    within a cell by more than its mean there, so what has both marks is taken off.
    """
    fluid = flow.fluid
    cells, points = np.flatnonzero(fluid.holding.is_own), quadrature(fluid.dim + 1)
    velocity = np.array([fluid.velocity(cells, point) for point in points])
    gradient = np.array([fluid.velocity_gradient(cells, point) for point in points])
    acceleration = np.einsum("pcij,pcj->pci", gradient, velocity)
    # Mean squares in each cell.
    forces, speeds = (np.sum(field**2, axis=2).mean(axis=0) for field in (acceleration, velocity))
    shears = np.sum((gradient + gradient.swapaxes(2, 3)) ** 2, axis=(2, 3)).mean(axis=0) / 2
    noise = np.minimum(2 * acceleration.var(axis=0).sum(axis=1), STRAIGHT**2 * speeds * shears)
    integrals = flow.ranks.sum(np.array([forces - noise, speeds, shears]) @ fluid.mesh.volumes[cells])
    force, speed, shear = np.sqrt(integrals.clip(min=0))
    shear = max(shear, speed / width)  # that of a uniform flow is only rounding
    return float(force / shear * speed / shear / fluid.mu) if shear else 0.0


def inertia_in_pores(flow: FlowFields) -> float:
    """Forchheimer's drag over Darcy's, weighted by the dissipation."""
    rock, is_own = flow.rock, flow.rock.holding.is_own
    dissipation = is_own * rock.mesh.volumes * np.sum(rock.drag * rock.sampled, axis=1)
    shares = (
        FORCHHEIMER * np.linalg.norm(rock.sampled, axis=1) * np.sqrt(as_scalars(rock.permeability)) / rock.mu
    )
    added, total = flow.ranks.sum(np.array([shares @ dissipation, dissipation.sum()]))
    return float(added / total) if total else 0.0
