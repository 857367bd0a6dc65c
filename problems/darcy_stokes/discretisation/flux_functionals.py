"""The fluxes that a solution reports."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from ratprec._types import Array, Indices, Mask, Sparse

from .bodies import CANCELLED, Bodies
from .system import System


@dataclass(frozen=True, eq=False)
class FluxFunctionals:
    """Fluxes from the velocity unknowns: the gross and the net one into the rock, then one for each label.

    The linear ones are ``weights @ velocities + offsets``. Where the conservation of mass alone fixes a
    flux, as it does the net flux into a closed bed, its row of weights is empty and its offset exact.
    """

    labels: tuple[str, ...]
    weights: Sparse
    offsets: Array
    aliases: dict[str, str]  # numbers that a file's writer made up, and that tables have used for labels
    interface: Indices  # the Darcy unknowns there, which resolve the exchange however small it is

    @classmethod
    def of(cls, system: System) -> "FluxFunctionals":
        flows, bodies = (system.stokes, system.darcy), system.bodies
        interface = system.sizes[0] + system.darcy.trace.indices
        net = np.zeros(sum(system.sizes[:2]))
        net[interface] = -1
        labels, rows, offsets = [], [sp.csr_array(net[None])], [0.0]
        counted = [np.arange(len(bodies.ports)) < len(interface)]
        for group in system.geometry.mesh.boundaries:
            facets = [flow.region.outer_facets_in(group) for flow in flows]
            if not any(map(len, facets)):
                continue
            sides = list(zip(flows, facets, strict=True))
            free = [flow.on_unknowns(flow.outflow(np.intersect1d(f, flow.open_facets))) for flow, f in sides]
            given = np.concatenate([flow.outflow(f) * flow.prescribed for flow, f in sides])
            is_open = [np.isin(flow.open_facets, f) for flow, f in sides]
            labels.append(group.label)
            rows.append(sp.csr_array(np.concatenate(free)[None]))
            offsets.append(_sum(given))
            counted.append(np.concatenate([np.zeros(len(interface), dtype=bool), *is_open]))
        for k, ports in enumerate(counted):
            if (terms := _from_conservation(bodies, ports)) is not None:
                rows[k], offsets[k] = sp.csr_array(rows[k].shape), _sum(np.append(terms, offsets[k]))
        groups = (group for group in system.geometry.mesh.boundaries if group.label in labels)
        aliases = {str(group.alias): group.label for group in groups if group.alias is not None}
        return cls(tuple(labels), sp.csr_array(sp.vstack(rows)), np.array(offsets), aliases, interface)

    @property
    def names(self) -> list[str]:
        return ["exchange flux", "interface flux", *(f"flux through {label}" for label in self.labels)]

    def __call__(self, vector: Array, unit: float = 1.0) -> Array:
        """``unit`` is the factor by which the vector's velocities are scaled."""
        exchange = (-vector[self.interface]).clip(0).sum()
        return np.append(exchange, self.weights @ vector[: self.weights.shape[1]] + unit * self.offsets)


def _from_conservation(bodies: Bodies, counted: Mask) -> Array | None:
    """The terms of the flux through the counted ports, if it is a sum of whole bodies' outflows.

    That is so if there are numbers y for the bodies, with 0 outside, that fall by 1 across each counted
    port and by 0 across the others. A least-squares fit finds them if they exist.
    """
    ports, size = bodies.ports % (bodies.count + 1), bodies.count + 1
    entries = np.tile([1.0, -1.0], len(ports)), ports.ravel(), 2 * np.arange(len(ports) + 1)
    falls = sp.csr_array(entries, (len(ports), size))[:, :-1]
    pinned = sp.diags_array(1.0 * (bodies.leaders == np.arange(bodies.count)))
    y = np.rint(spsolve(sp.csc_array(falls.T @ falls + pinned), falls.T @ (1.0 * counted)))
    return -y * bodies.supplies if np.array_equal(falls @ y, counted) else None


def _sum(terms: Array) -> float:
    total = float(terms.sum())
    return total if abs(total) > CANCELLED * abs(terms).sum() else 0.0
