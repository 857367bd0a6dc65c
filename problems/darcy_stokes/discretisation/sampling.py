"""The fields that users see."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ratprec._types import Array, Indices, Sparse
from ratprec.darcy_stokes.forms.simplex_geometry import barycentric_gradients, cell_volumes
from ratprec.darcy_stokes.forms.vertex_sets import numbered_parts

from ...meshes.locating import Locator
from ...meshes.simplices import EDGES
from .unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class Field:
    """The flow at some points, with one row for each.

    Attributes
    ----------
    points : ndarray
        The vertices of the Stokes region, the cells' centres in the Darcy region, or points of your own.
    velocity : ndarray
        In the Darcy region, this is the flux.
    pressure : ndarray

    See Also
    --------
    DarcyStokesSolution.at : The flow at points of your own.

    Examples
    --------
    >>> from ratprec.problems import DarcyStokes
    >>> field = DarcyStokes(cells=4, pressure={"lid": 1, "aquifer": 0}).solve(mu=1, K=1e-9).darcy
    >>> field.points.shape, field.velocity.shape, field.pressure.shape
    ((16, 2), (16, 2), (16,))
    """

    points: Array
    velocity: Array
    pressure: Array


@dataclass(frozen=True, eq=False)
class Sampler:
    """One region's mesh, and how its visible velocities follow from the unknowns. It holds no form.

    All solutions of a problem share it, and with it the tables that are made when they are first needed.
    """

    vertices: Array
    cells: Indices
    weights: Sparse
    prescribed: Array

    @classmethod
    def of(cls, flow: Unknowns) -> Sampler:
        weights, lift = flow.eliminate(flow.sampling())
        mesh = flow.region.mesh
        return cls(mesh.p.T.copy(), mesh.t.T.astype(np.int32), weights, -lift)

    def velocity(self, unknowns: Array) -> Array:
        return (self.weights @ unknowns + self.prescribed).reshape(-1, self.vertices.shape[1])

    @property
    def edges(self) -> Indices:
        return self._edge_tables[0]

    @property
    def quadratic_nodes(self) -> Indices:
        """For each cell, its corners and then its edges, which are numbered after the vertices."""
        return np.hstack([self.cells, len(self.vertices) + self._edge_tables[1].T])

    @cached_property
    def cell_nodes(self) -> Indices:
        """In the fluid, the rows of `velocity` for each cell: the quadratic nodes, and any bubbles."""
        plain = len(self.vertices) + self.edges.shape[1]
        if len(self.prescribed) == plain * self.vertices.shape[1]:  # in 2D, or stored by version 0.3
            return self.quadratic_nodes
        faces = numbered_parts(self.cells.T, combinations(range(4), 3))[1].T
        return np.hstack([self.quadratic_nodes, plain + faces])

    @cached_property
    def volumes(self) -> Array:
        return cell_volumes(self.vertices, self.cells)

    @cached_property
    def slopes(self) -> Array:
        """The gradients of the barycentric coordinates, by cell, corner and axis."""
        return barycentric_gradients(self.vertices, self.cells)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.vertices, self.cells)

    @cached_property
    def _edge_tables(self) -> tuple[Indices, Indices]:
        return numbered_parts(self.cells.T, EDGES[self.vertices.shape[1]])

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}
