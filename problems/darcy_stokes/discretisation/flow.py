"""What the two regions' discretisations have in common."""

from abc import abstractmethod

from ratprec._types import Array, Indices, Sparse

from .unknowns import Unknowns


class Flow(Unknowns):
    """One region's matrices and loads for μ = K = 1, with the prescribed velocities eliminated."""

    bodies: Indices  # the connected part that each pressure unknown lies in
    load: Array  # from forces, pressures and tractions, less the background
    source: Array  # what the sources add to the mass balance of each pressure unknown

    energy: Sparse
    divergence: Sparse  # -(div u, q)
    trace: Sparse  # (u·n, λ), with n pointing out of the region
    pressure_mass: Sparse

    # What the sources and the prescribed velocities put on the right-hand side of each matrix's rows.
    energy_lift: Array
    divergence_lift: Array
    trace_lift: Array

    @abstractmethod
    def outflow(self, facets: Indices) -> Array:
        """The weights that give the flux through some boundary facets from all degrees of freedom."""

    @abstractmethod
    def bodies_behind(self, facets: Indices) -> Indices: ...
