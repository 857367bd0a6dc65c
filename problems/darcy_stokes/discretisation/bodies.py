"""The connected bodies of fluid and of rock, and what is known about each as a whole."""

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Indices, Sparse
from ratprec._warnings import warn
from ratprec.darcy_stokes.forms.simplex_geometry import place

from ...meshes.tagged import MeshWarning
from ..model.geometry import Region
from .darcy import DarcyFlow
from .free_flow.stokes import StokesFlow
from .layout import PRESSURES, VERTICES, Layout

# Interpolating balanced boundary data leaves a far smaller imbalance than this share of all flow.
LARGEST_IMBALANCE, NOTABLE_IMBALANCE = 0.01, 0.001
# A sum that is this share of its terms' magnitudes is zero.
CANCELLED = 1e-13


class Bodies:
    """The first ``fluids`` bodies are fluid, and own the multipliers on their interface; the rest are rock.

    All vectors here have the three pressure fields: Stokes pressure, Darcy pressure, multiplier.
    What is known of whole bodies is the same on every process.

    Attributes
    ----------
    owners
        The body of each pressure unknown.
    reference_vertices
        A vertex in each body of fluid, whose pressure is that body's level.
    ports
        For each facet whose flux is unknown, the bodies that it leaves and enters; -1 is the outside.
        The interface comes first, then the open facets of the fluid and of the rock.
    enclosed
        Which bodies have no opening of their own.
    parts
        For each body, the separate part of the domain that it lies in.
    leaders
        For each body in a part of the domain that has no opening at all, that part's largest body of
        fluid (or of rock, if it has no fluid). For the others, -1.
    unseen
        The vertices whose pressure no equation sees. ``neighbours`` gives each the mean of those beside it.
    shares
        Each unknown's part of its body's volume.
    sources
        The right-hand side of the mass balances, and ``supplies`` is its sum over each body.
    imbalance
        The share of the prescribed flow that did not balance, and was spread out.
    """

    def __init__(self, stokes: StokesFlow, darcy: DarcyFlow, layout: Layout) -> None:
        self._layout, self.fluids = layout, len(stokes.references)
        rocks = self.fluids + darcy.bodies
        wetted = stokes.bodies_behind(stokes.region.interface)
        self.owners: Indices = np.concatenate([stokes.bodies, rocks, wetted])
        self.count = int(rocks.max()) + 1
        vertex_volumes = stokes.pressure_mass.sum(axis=1)
        self.volumes = np.concatenate([vertex_volumes, darcy.pressure_mass.diagonal(), np.zeros(len(wetted))])
        self.body_volumes = self.totals(self.volumes)

        unseen = layout.with_ghosts(layout.own(stokes.unseen, VERTICES), VERTICES)
        self.unseen, self.neighbours = np.flatnonzero(unseen), _mean_of_others(stokes.pressure_mass, unseen)
        self.shares = self.volumes.copy()
        self.shares[self.unseen] *= 1e-30
        self.shares /= self.totals(self.shares)[self.owners]
        on_boundary = np.unique(stokes.mesh.facets[:, stokes.region.boundary])  # all processes hold these
        seen_first = on_boundary[np.argsort(unseen[on_boundary], kind="stable")]
        anywhere = seen_first[np.unique(stokes.bodies[seen_first], return_index=True)[1]]
        self.reference_vertices: Indices = np.where(
            stokes.reference_vertices < 0, anywhere, stokes.reference_vertices
        )

        open_bodies = np.concatenate(
            [stokes.bodies_behind(stokes.open_facets), self.fluids + darcy.bodies_behind(darcy.open_facets)]
        )
        inner = np.column_stack([wetted, self.fluids + darcy.bodies_behind(darcy.region.interface)])
        self.ports: Indices = np.vstack(
            [inner, np.column_stack([open_bodies, np.full(len(open_bodies), -1)])]
        )
        self.enclosed = ~np.isin(np.arange(self.count), open_bodies)
        self.parts = np.empty(self.count, dtype=int)
        self.parts[stokes.bodies[stokes.mesh.t[0]]] = stokes.region.cell_parts
        self.parts[rocks] = darcy.region.cell_parts
        self.leaders = self._leaders(self.parts)

        given = np.concatenate(
            [np.where(unseen, 0, stokes.divergence_lift), darcy.divergence_lift, stokes.trace_lift]
        )
        # A sliding lid loads these rows by terms that cancel, so their rounding is measured by the terms.
        self.gross = self.totals(abs(given))
        self.sources = self._balanced(given, (stokes.region, darcy.region))
        self.supplies = self.totals(self.sources)
        self.supplies[abs(self.supplies) <= CANCELLED * self.gross] = 0

    def totals(self, values: Array) -> Array:
        owners, terms = (self._layout.own(array, PRESSURES) for array in (self.owners, values))
        return self._layout.ranks.sum(np.bincount(owners, terms, self.count).astype(float))

    def _leaders(self, parts: Indices) -> Indices:
        preferred = np.lexsort((-self.body_volumes, np.arange(self.count) >= self.fluids))
        leaders = preferred[np.unique(parts[preferred], return_index=True)[1]]
        return np.where(np.isin(parts, parts[~self.enclosed]), -1, leaders[parts])

    def _balanced(self, sources: Array, regions: tuple[Region, Region]) -> Array:
        """Each body takes up the imbalance in proportion to the flow that is prescribed for it.

        Spread by volume alone, the fluid's would have to pass through the rock, under a huge pressure.
        """
        net, gross = (floating_totals(self.leaders, part) for part in (self.totals(sources), self.gross))
        if (unbalanced := abs(net) > LARGEST_IMBALANCE * gross).any():
            body = int(np.argmax(unbalanced))
            raise ValueError(f"{self._rule_for(body, regions)}, not {-net[body]:.3g}")
        rates = np.divide(net, gross, out=np.zeros(self.count), where=gross > 0)
        self.imbalance = float(abs(rates).max())
        if self.imbalance > NOTABLE_IMBALANCE:
            warn(
                f"{self._rule_for(int(np.argmax(abs(rates))), regions)}; "
                f"the {self.imbalance:.2%} that is left over is spread over the bodies that have them",
                MeshWarning,
            )
        return sources - self.shares * (np.append(rates, 0)[self.leaders] * self.gross)[self.owners]

    def _rule_for(self, body: int, regions: tuple[Region, Region]) -> str:
        """In a domain of several parts, the others may well have a pressure boundary."""
        if not self.parts.any():
            return "with no pressure boundary the inflows and sources must add up to zero"
        region = regions[body >= self.fluids]
        facet = region.boundary[np.argmax(region.parts_behind(region.boundary) == self.parts[body])]
        centre = region.mesh.p[:, region.mesh.facets[:, facet]].mean(axis=1)
        return (
            f"the domain is in {self.parts.max() + 1} separate parts, and the one at {place(centre)} has no "
            "pressure boundary, so its inflows and sources must add up to zero"
        )


def floating_totals(leaders: Indices, amounts: Array) -> Array:
    """The sum over the bodies of each part that has no opening, in the place of that part's leader."""
    return np.bincount(leaders + 1, amounts, len(leaders) + 1)[1:].astype(float)


def _mean_of_others(neighbours: Sparse, unseen: Array) -> Sparse:
    rows = neighbours[np.flatnonzero(unseen)] @ sp.diags_array(1.0 - unseen)
    return sp.csr_array(sp.diags_array(1 / np.maximum(rows.sum(axis=1), 1e-300)) @ rows)
