"""Fluxes, pressures and forces on the interface and on tagged facets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratprec._types import Array

from .elements import FlowFields, RegionFields, quadrature
from .surfaces import Sides, Surface


@dataclass(frozen=True, eq=False)
class Interface:
    """The flow along the interface, with one row for each of its facets.

    Attributes
    ----------
    centres : ndarray
    normals : ndarray
        Of unit length, and pointing into the porous region.
    areas : ndarray
        In 2D, these are lengths.
    flux : ndarray
        The mean speed into the porous region, so ``flux @ areas`` is the net flux.
    pressure : ndarray
        The mean pore pressure, which balances the fluid's normal stress.
    shear : ndarray
        The mean tangential force of the fluid on a unit area of the bed, as a vector.

    See Also
    --------
    DarcyStokesSolution.interface : Where it comes from.

    Examples
    --------
    >>> from ratprec.problems import DarcyStokes
    >>> run = DarcyStokes(cells=4, pressure={"lid": 1, "aquifer": 0}).solve(mu=1, K=1e-9)
    >>> print((run.interface.flux / 1e-9).round(3))
    [2. 2. 2. 2.]
    """

    centres: Array
    normals: Array
    areas: Array
    flux: Array
    pressure: Array
    shear: Array


class FacetMeans(NamedTuple):
    """``friction`` is the viscous force of the fluid on a unit area of what lies beyond the facet."""

    centres: Array
    normals: Array
    areas: Array
    flux: Array
    pressure: Array
    friction: Array


def on_interface(flow: FlowFields, sides: Sides) -> Interface:
    """The multiplier is all of the normal stress, and the rock's unknowns resolve a flux however small."""
    centres, normals, areas, _, _, friction = _means(flow, flow.fluid, sides)
    shear = friction - np.sum(friction * normals, axis=1, keepdims=True) * normals
    return Interface(centres, normals, areas, flow.into_rock / areas, flow.multiplier.copy(), shear)


def on_surface(flow: FlowFields, surface: Surface, interface: Sides) -> FacetMeans:
    """A row for each of its facets, wherever that lies."""
    regions = (flow.fluid, flow.rock) * 2
    parts = [_means(flow, *pair) for pair in zip(regions, surface.outer + surface.inner, strict=True)]
    if len(surface.on_interface):
        columns = vars(on_interface(flow, interface)).values()
        parts.append(FacetMeans(*(column[surface.on_interface] for column in columns)))
    return FacetMeans(*map(np.concatenate, zip(*parts, strict=True)))


def _means(flow: FlowFields, region: RegionFields, sides: Sides) -> FacetMeans:
    """The process that owns a facet's cell evaluates it, and all get the result."""
    dim, (is_own, cells) = region.dim, region.holding.find(sides.cells)
    table = np.zeros((len(is_own), 3 * dim + 3))
    if len(cells):
        table[is_own] = np.column_stack(_own_means(region, Sides(cells, sides.corners[is_own])))
    if len(table):
        table = flow.ranks.sum(table)
    centres, normals, scalars, friction = np.split(table, [dim, 2 * dim, 2 * dim + 3], axis=1)
    areas, flux, pressure = scalars.T
    return FacetMeans(centres, normals, areas, flux, pressure, friction)


def _own_means(region: RegionFields, sides: Sides) -> FacetMeans:
    cells, dim = sides.cells, region.dim
    # The gradient of the opposite corner's coordinate points inwards, and its length is one over the height.
    inward = region.mesh.slopes[cells, sides.corners]
    lengths = np.linalg.norm(inward, axis=1)
    normals, areas = -inward / lengths[:, None], dim * region.mesh.volumes[cells] * lengths
    in_cells = [np.insert(quadrature(dim), corner, 0, axis=1) for corner in range(dim + 1)]
    points = np.array(in_cells)[sides.corners].swapaxes(0, 1)
    centres, velocity, pressure, stress = (
        np.mean([field(cells, coordinates) for coordinates in points], axis=0)
        for field in (region.positions, region.velocity, region.pressure, region.viscous_stress)
    )
    friction = -np.einsum("fij,fj->fi", stress, normals)
    return FacetMeans(centres, normals, areas, np.sum(velocity * normals, axis=1), pressure, friction)
