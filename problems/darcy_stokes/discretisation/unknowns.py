"""Which degrees of freedom of each region's velocity are unknown, and in what order. Nothing is assembled."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Indices, Mask, Sparse
from ratprec.solvers.pencils.matrices import with_int32

from ..model.conditions import Forcing
from ..model.geometry import Region
from .free_flow.directions import allowed_directions
from .free_flow.loads import free_nodes
from .free_flow.taylor_hood import TaylorHood


class Unknowns(ABC):
    region: Region
    open_facets: Indices  # those with a pressure or a traction
    free: Indices  # the degrees of freedom that are not prescribed
    expansion: Sparse | None = None  # from the unknowns to these, where only some directions are allowed
    prescribed: Array  # for all degrees of freedom; zero where they are free

    @abstractmethod
    def sampling(self) -> Sparse:
        """From all degrees of freedom to the velocities that users see, component by component."""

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


class StokesUnknowns(Unknowns):
    """The allowed directions of each free node in turn."""

    def __init__(self, region: Region, forcing: Forcing) -> None:
        self.region, self.mesh, self.dim = region, region.mesh, region.mesh.dim()
        self.space = TaylorHood(region)
        self.open_facets = forcing.facets("pressure", "traction")
        self.symmetric_facets = forcing.facets("symmetry")
        self.free_nodes = free_nodes(self.space, forcing)
        self.free = (self.dim * self.free_nodes[:, None] + np.arange(self.dim)).ravel()
        self.directions = allowed_directions(self.space, forcing, self.free_nodes)
        self.expansion = self.directions.expansion(len(self.free_nodes))
        self.prescribed = np.zeros(self.dim * self.space.size)

    @property
    def is_allowed(self) -> Mask:
        """Which of ``free`` stand for an unknown."""
        return self.directions.allowed_of(len(self.free_nodes)).ravel()

    def sampling(self) -> Sparse:
        """All nodes: the vertices, the midpoints of the edges and, in 3D, the bubbles."""
        return sp.eye_array(len(self.prescribed), format="csr")


class DarcyUnknowns(Unknowns):
    """Each degree of freedom is the flux out of a facet's first cell."""

    def __init__(self, region: Region, forcing: Forcing) -> None:
        self.region, self.mesh = region, region.mesh
        self.open_facets = forcing.facets("pressure")
        self.walls = np.setdiff1d(region.outer, self.open_facets)
        self.free = np.delete(np.arange(self.mesh.nfacets), self.walls)
        self.prescribed = np.zeros(self.mesh.nfacets)

    def sampling(self) -> Sparse:
        """Each cell's mean. As div u is constant, ∫u is ∫(u·n)(x - centre) over the cell's boundary."""
        mesh, region, facets = self.mesh, self.region, self.mesh.t2f.T
        signs = np.where(mesh.f2t[0, facets] == np.arange(len(facets))[:, None], 1, -1)
        weights = mesh.p[:, mesh.facets].mean(axis=1)[:, facets].swapaxes(0, 1)  # by cell, axis and facet
        weights -= region.centres[:, :, None]
        weights *= (signs / region.volumes[:, None])[:, None]
        columns = np.repeat(facets, mesh.dim(), axis=0)
        starts = np.arange(len(columns) + 1, dtype=columns.dtype) * columns.shape[1]
        return sp.csr_array((weights.ravel(), columns.ravel(), starts), (len(columns), mesh.nfacets))
