"""The coupled system for any μ and K, from matrices that are assembled once."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ratprec._types import Array, Map, Sparse

from ..preconditioner.blocks import Blocks
from ..preconditioner.deflation import floating_constants, polynomials
from .conditions import Forcing
from .darcy import DarcyFlow
from .geometry import Geometry
from .stokes import StokesFlow

# Interpolating balanced boundary data leaves a far smaller imbalance than this share of all flow.
LARGEST_IMBALANCE = 0.01


class System:
    """The unknowns are those of `Blocks`. Velocities balance when both regions' outflows add up to zero."""

    def __init__(self, geometry: Geometry, on_stokes: Forcing, on_darcy: Forcing, alpha: float) -> None:
        self.geometry = geometry
        stokes = self.stokes = StokesFlow(geometry.stokes, on_stokes)
        darcy = self.darcy = DarcyFlow(geometry.darcy, on_darcy)
        self.constraints = sp.csr_array(
            sp.block_array([[stokes.divergence, None], [None, darcy.divergence], [stokes.trace, darcy.trace]])
        )
        self.gradients = self.constraints.T.tocsr()
        stiffness, mass = geometry.interface_laplacian()
        volumes = darcy.pressure_mass.diagonal()
        matrices = {
            "viscous": _held(stokes, geometry.length),
            "slip": stokes.slip,
            "darcy_mass": darcy.energy,
            "div_div": darcy.divergence.T @ sp.diags_array(1 / volumes) @ darcy.divergence,
            "stokes_pressure_mass": sp.csr_array(stokes.pressure_mass),
            "darcy_pressure_mass": darcy.pressure_mass,
            "interface_stiffness": stiffness,
            "interface_mass": mass,
        }
        centres = geometry.stokes.corners_of(geometry.stokes.interface).mean(axis=1)
        in_fluid, on_interface = np.split(polynomials(np.vstack([stokes.mesh.p.T, centres])), [-len(centres)])
        smooth = np.vstack([in_fluid, np.zeros((len(volumes), in_fluid.shape[1])), on_interface])
        self.blocks = Blocks(matrices, self.constraints, geometry.length, alpha, smooth)

        # Parts of the domain whose pressure is fixed only up to a constant.
        self._constants = floating_constants(self.constraints)
        self._volumes = np.concatenate(
            [stokes.pressure_mass @ np.ones(self.blocks.sizes[2]), volumes, 0 * mass.diagonal()]
        )
        self._sources = self._balanced(
            np.concatenate(
                [stokes.divergence_lift, darcy.divergence_lift, stokes.trace_lift + darcy.trace_lift]
            )
        )
        self.forces = np.concatenate([stokes.load, darcy.load, np.zeros(len(self._sources))])

    def matrix(self, mu: float, K: float) -> Sparse:
        viscous = mu * (self.stokes.energy + self.blocks.slip_weight(K) * self.stokes.slip)
        momentum = sp.block_diag([viscous, mu / K * self.darcy.energy])
        return sp.csr_array(sp.block_array([[momentum, self.gradients], [self.constraints, None]]))

    def product(self, K: float) -> Map:
        """The action of the matrix for μ = 1, without forming it."""
        beta, stokes, (middle, end) = self.blocks.slip_weight(K), self.stokes, self.blocks.starts[1:3]

        def multiply(x: Array) -> Array:
            y = np.concatenate([self.gradients @ x[end:], self.constraints @ x[:end]])
            y[:middle] += stokes.energy @ x[:middle] + beta * (stokes.slip @ x[:middle])
            y[middle:end] += self.darcy.energy @ x[middle:end] / K
            return y

        return multiply

    def flows(self, K: float) -> Array:
        """The part of the right-hand side, for μ = 1, that sources and prescribed velocities make."""
        viscous = self.stokes.energy_lift + self.blocks.slip_weight(K) * self.stokes.slip_lift
        return np.concatenate([viscous, self.darcy.energy_lift / K, self._sources])

    def on_velocities(self, factor: float) -> Array:
        """``factor`` for each velocity unknown, and 1 for the rest."""
        return np.where(np.arange(self.blocks.starts[-1]) < self.blocks.starts[2], factor, 1.0)

    def with_zero_means(self, x: Array) -> Array:
        first = self.blocks.starts[2]
        return np.concatenate([x[:first], x[first:] - self._spread(self._volumes * x[first:])])

    def _spread(self, amounts: Array) -> Array:
        """Each floating part's total, per volume."""
        return self._constants @ (self._constants.T @ amounts / (self._constants.T @ self._volumes))

    def _balanced(self, sources: Array) -> Array:
        net, gross = self._constants.T @ sources, self._constants.T @ abs(sources)
        alone = self._constants.sum(axis=0) == 1  # a corner whose velocities are all prescribed
        if (unbalanced := ~alone & (abs(net) > LARGEST_IMBALANCE * gross)).any():
            raise ValueError(
                "with no pressure boundary the inflows and sources must add up to zero, "
                f"not {-net[unbalanced][0]:.3g}"
            )
        return sources - self._volumes * self._spread(sources)


def _held(stokes: StokesFlow, length: float) -> Sparse:
    """The viscous form, plus a mass term in those parts of the fluid that no wall holds."""
    vertices = np.zeros(stokes.mesh.nvertices, dtype=bool)
    vertices[stokes.free_nodes[stokes.free_nodes < len(vertices)]] = True
    _, parts = connected_components(stokes.pressure_mass, directed=False)
    loose = ~np.isin(parts, parts[~vertices])
    if not loose.any():
        return stokes.energy
    volumes = np.zeros((len(stokes.prescribed) // stokes.dim, stokes.dim))
    volumes[: len(loose)] = (stokes.pressure_mass @ loose)[:, None]
    return sp.csr_array(stokes.energy + sp.diags_array(volumes.ravel()[stokes.free] / length**2))
