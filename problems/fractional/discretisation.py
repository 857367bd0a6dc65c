"""Stiffness and mass matrices of -∇·a∇ + c on all vertices, with natural boundary conditions."""

from functools import reduce
from math import factorial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from skfem.quadrature import get_quadrature
from skfem.refdom import RefTet, RefTri

from ratprec._types import Array, Indices, Sparse
from ratprec.darcy_stokes.forms.simplex_geometry import measures

from ..meshes.fields import values_at
from .coefficients import Coefficient, sites_between, sites_in_cells
from .domain import Data, Domain


class Discretisation(NamedTuple):
    stiffness: Sparse
    mass: Sparse
    reactive: Array  # the integrals of c against each vertex's function
    has_elements: bool

    def load(self, name: str, f: Data, domain: Domain) -> Array:
        """The integrals of f against each vertex's function."""
        if not (self.has_elements and callable(f)):
            return self.mass @ values_at(name, f, domain.points.T)
        rule = _Quadrature(domain)
        return rule.against_hats(values_at(name, f, rule.points))


class _Quadrature:
    """A rule on each cell that is exact for quadratics."""

    def __init__(self, domain: Domain) -> None:
        nodes, weights = get_quadrature(RefTri if domain.dim == 2 else RefTet, 2)
        corners = domain.points[domain.cells]
        self._cells = domain.cells
        self.hats = np.vstack([1 - nodes.sum(axis=0), nodes])  # (corners, nodes)
        self.points = np.moveaxis(corners, 2, 0) @ self.hats  # (coordinates, cells, nodes)
        self.weights = np.outer(measures(corners), factorial(domain.dim) * weights)  # (cells, nodes)

    def against_hats(self, values: Array) -> Array:
        return np.bincount(self._cells.ravel(), ((self.weights * values) @ self.hats.T).ravel()).astype(float)

    def against_pairs_of_hats(self, values: Array | float) -> Array:
        return np.tensordot(self.weights * values, self.hats[:, None] * self.hats, axes=(1, 2))


def finite_elements(
    domain: Domain, diffusion: Coefficient = 1.0, reaction: Coefficient = 0.0
) -> Discretisation:
    """Linear elements. On a surface the gradients are tangential: this is the Laplace–Beltrami operator.

    scikit-fem maps only cells of full dimension, so the element matrices are formed here.
    """
    rule = _Quadrature(domain)
    sites = sites_in_cells(domain, rule.hats)
    a, c = sites.diffusion(diffusion), sites.reaction(reaction).reshape(rule.weights.shape)
    gradients = _hat_gradients(domain.points[domain.cells])
    integrals_of_a = np.einsum("cn,cn...->c...", rule.weights, a.reshape(*c.shape, *a.shape[1:]))
    fluxes = gradients @ integrals_of_a if a.ndim > 1 else gradients * integrals_of_a[:, None, None]
    stiffness = fluxes @ gradients.swapaxes(1, 2)
    stiffness += rule.against_pairs_of_hats(c)
    mass = rule.against_pairs_of_hats(1.0)
    return Discretisation(
        _assemble(stiffness, domain.cells), _assemble(mass, domain.cells), rule.against_hats(c), True
    )


def _hat_gradients(corners: Array) -> Array:
    """The gradients of the barycentric coordinates, with shape (cells, corners, coordinates).

    Those of corners 1, 2, … are the dual basis of the edges from corner 0, and all add up to zero.
    On a surface the normal completes the edges to a basis, which makes their duals tangential.
    """
    edges = corners[:, 1:] - corners[:, :1]
    dim = edges.shape[1]
    if dim < edges.shape[2]:
        normals = np.cross(edges[:, :1], edges[:, 1:])
        edges = np.concatenate([edges, normals / np.linalg.norm(normals, axis=2, keepdims=True) ** 0.5], 1)
    duals = np.linalg.inv(edges).swapaxes(1, 2)[:, :dim]
    return np.concatenate([-duals.sum(axis=1, keepdims=True), duals], axis=1)


def _assemble(local: Array, cells: Indices) -> Sparse:
    cells, corners = cells.astype(np.int32), cells.shape[1]
    rows, columns = np.repeat(cells, corners), np.tile(cells, corners)
    matrix = sp.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))
    matrix.eliminate_zeros()
    return matrix


def finite_differences(
    domain: Domain, cells: int, diffusion: Coefficient, reaction: Coefficient
) -> Discretisation:
    """The five- or seven-point stencil on a cube's grid, in flux form, which keeps it symmetric."""
    points, dim, h = domain.points, domain.dim, np.ptp(domain.points) / cells
    order = np.ravel_multi_index(
        tuple(np.rint((points - points.min()) / h).astype(int).T), (cells + 1,) * dim
    )
    widths = h * np.concatenate([[0.5], np.ones(cells - 1), [0.5]])
    difference = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(cells, cells + 1))
    volumes = _outer([widths] * dim)[order]
    reactive = sites_between(domain, sp.eye_array(len(points), format="csr")).reaction(reaction) * volumes
    stiffness = sp.diags_array(reactive)
    for axis in range(dim):
        along = [difference if k == axis else sp.eye_array(cells + 1) for k in range(dim)]
        jumps = sp.csr_array(reduce(lambda a, b: sp.kron(a, b, "csr"), along))[:, order]
        areas = _outer([np.ones(cells) if k == axis else widths for k in range(dim)])
        a = _along(axis, sites_between(domain, abs(jumps) / 2).diffusion(diffusion))
        stiffness += jumps.T @ sp.diags_array(a * areas / h) @ jumps
    return Discretisation(sp.csr_array(stiffness), sp.diags_array(volumes).tocsr(), reactive, False)


def _along(axis: int, diffusion: Array) -> Array:
    if diffusion.ndim == 1:
        return diffusion
    if np.triu(diffusion, 1).any():
        raise ValueError("finite differences take only a diagonal diffusion tensor; use method 'fem'")
    return diffusion[:, axis, axis]


def _outer(factors: list[Array]) -> Array:
    return np.prod(np.meshgrid(*factors, indexing="ij"), axis=0).ravel()
