"""Stiffness and mass matrices of -∇·a∇ + c on all vertices, with natural boundary conditions."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot
from skfem.models import mass

from ratprec._types import Array, Sparse

from ..meshes.fields import values_at
from ..meshes.tagged import linear_element


class Discretisation(NamedTuple):
    stiffness: Sparse
    mass: Sparse
    reactive: Array  # the integrals of c against each vertex's function
    basis: Any  # None for finite differences

    def load(self, name: str, f: Any, points: Array) -> Array:
        if self.basis is None or not callable(f):
            return self.mass @ values_at(name, f, points.T)
        values = values_at(name, f, np.asarray(self.basis.global_coordinates()))
        return skfem.LinearForm(lambda v, w: w.f * v).assemble(self.basis, f=values)


def finite_elements(mesh: Any, diffusion: Any, reaction: Any) -> Discretisation:
    basis = skfem.Basis(mesh, linear_element(mesh.dim()), intorder=2)
    x = np.asarray(basis.global_coordinates())
    a, c = _diffusion(diffusion, x), _reaction(reaction, x)
    form = skfem.BilinearForm(lambda u, v, w: w.a * dot(u.grad, v.grad) + w.c * u * v)
    reactive = skfem.LinearForm(lambda v, w: w.c * v).assemble(basis, c=c)
    return Discretisation(
        sp.csr_array(form.assemble(basis, a=a, c=c)), sp.csr_array(mass.assemble(basis)), reactive, basis
    )


def finite_differences(points: Array, cells: int, diffusion: Any, reaction: Any) -> Discretisation:
    """The five- or seven-point stencil on a cube's grid, in flux form, which keeps it symmetric."""
    dim, h = points.shape[1], np.ptp(points) / cells
    order = np.ravel_multi_index(
        tuple(np.rint((points - points.min()) / h).astype(int).T), (cells + 1,) * dim
    )
    widths = h * np.concatenate([[0.5], np.ones(cells - 1), [0.5]])
    difference = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(cells, cells + 1))
    volumes = _outer([widths] * dim)[order]
    reactive = _reaction(reaction, points.T) * volumes
    stiffness = sp.diags_array(reactive)
    for axis in range(dim):
        along = [difference if k == axis else sp.eye_array(cells + 1) for k in range(dim)]
        jumps = sp.csr_array(reduce(lambda a, b: sp.kron(a, b, "csr"), along))[:, order]
        areas = _outer([np.ones(cells) if k == axis else widths for k in range(dim)])
        stiffness += (
            jumps.T @ sp.diags_array(_diffusion(diffusion, (abs(jumps) @ points).T / 2) * areas / h) @ jumps
        )
    return Discretisation(sp.csr_array(stiffness), sp.diags_array(volumes).tocsr(), reactive, None)


def _outer(factors: list[Array]) -> Array:
    return np.prod(np.meshgrid(*factors, indexing="ij"), axis=0).ravel()


def _diffusion(data: Any, x: Array) -> Array:
    if (values := values_at("diffusion", data, x)).min() <= 0:
        raise ValueError(f"diffusion must be positive, but reaches {values.min():g}")
    return values


def _reaction(data: Any, x: Array) -> Array:
    if (values := values_at("reaction", data, x)).min() < 0:
        raise ValueError(f"reaction must not be negative, but reaches {values.min():g}")
    return values
