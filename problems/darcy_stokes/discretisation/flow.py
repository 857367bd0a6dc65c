"""What the two regions' discretisations have in common."""

from abc import ABC, abstractmethod

import scipy.sparse as sp

from ratprec._types import Array, Indices, Sparse
from ratprec.solvers.matrices import with_int32

from .geometry import Region


class Flow(ABC):
    """One region's matrices and loads for μ = K = 1, with the prescribed velocities eliminated."""

    region: Region
    open_facets: Indices  # those with a pressure or a traction
    bodies: Indices  # the connected part that each pressure unknown lies in

    free: Indices  # the degrees of freedom that are not prescribed
    expansion: Sparse | None = None  # from the unknowns to these, where only some directions are allowed
    prescribed: Array  # for all degrees of freedom; zero where they are free
    load: Array  # from forces, pressures and tractions, less the background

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
    def sampling(self) -> Sparse:
        """From all degrees of freedom to the velocities that users see, component by component."""

    @abstractmethod
    def bodies_behind(self, facets: Indices) -> Indices: ...

    def on_unknowns(self, weights: Array) -> Array:
        """A linear form on all degrees of freedom, as one on the unknowns."""
        return weights[self.free] if self.expansion is None else self.expansion.T @ weights[self.free]

    def eliminate(self, matrix: Sparse, square: bool = False) -> tuple[Sparse, Array]:
        """The columns (and rows, if ``square``) of the unknowns, and the lift of what is prescribed."""
        rows = sp.csr_array(matrix)
        lift = -(rows @ self.prescribed)
        reduced = (rows[self.free] if square else rows)[:, self.free]
        if self.expansion is not None:
            reduced = reduced @ self.expansion
            reduced = self.expansion.T.tocsr() @ reduced if square else reduced
        reduced.sort_indices()
        return with_int32(reduced), self.on_unknowns(lift) if square else lift
