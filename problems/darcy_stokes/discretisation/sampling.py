"""The fields that users see."""

from dataclasses import dataclass

import numpy as np

from ratprec._types import Array, Indices, Sparse

from .unknowns import Unknowns


@dataclass(frozen=True, eq=False)
class Field:
    """One region's flow, with one row for each of ``points``.

    These are the vertices in the Stokes region, and the cells' centres in the Darcy region.
    """

    points: Array
    velocity: Array
    pressure: Array


@dataclass(frozen=True, eq=False)
class Sampler:
    """One region's mesh, and how its visible velocities follow from the unknowns. It holds no form."""

    vertices: Array
    cells: Indices
    weights: Sparse
    prescribed: Array

    @classmethod
    def of(cls, flow: Unknowns) -> "Sampler":
        weights, lift = flow.eliminate(flow.sampling())
        mesh = flow.region.mesh
        return cls(mesh.p.T.copy(), mesh.t.T.astype(np.int32), weights, -lift)

    def velocity(self, unknowns: Array) -> Array:
        return (self.weights @ unknowns + self.prescribed).reshape(-1, self.vertices.shape[1])
