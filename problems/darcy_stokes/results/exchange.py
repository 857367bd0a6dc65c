"""Whether the mesh supports the exchange flux.

Net fluxes forgive errors that cancel. The exchange counts all that enters the rock, so it also counts
what a singular pressure drives through a corner, and what the edges of a faceted surface drive in through
one facet and out through the next. Neither settles when the mesh is refined.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Mask, Sparse
from ratprec.darcy_stokes.forms.simplex_geometry import means, place

from ..model.description import Model
from .elements import FlowFields

# The shares of the exchange that may be due to corners, and that may cancel between neighbouring facets.
AT_CORNERS, CANCELLING = 0.15, 0.2
# Where a corner is singular as a rule, the flux there may differ by this factor from that a cell away.
STEEP = 1.8
# Rounded coordinates tilt the facets of a flat bed, so that up to this share of the seepage crosses them.
GRAZING = 1e-4

PLAIN_END = "an end that is free of shear; make that end parallel"
GIVEN_FLOW = (
    "a velocity or traction that does not fit the flow along the bed; use an inflow or a parallel end "
    "there, or begin the bed after a stretch of wall"
)
OPEN_ROCK = "a porous boundary at another pressure; let the pressures agree there, or part them by a wall"


class Corners:
    """The vertices at which the interface meets one kind of boundary, and the facets around them.

    ``to_vertices`` shares the interface's facets out among its vertices, of which ``chosen`` marks some.
    """

    def __init__(self, cause: str, chosen: Mask, to_vertices: Sparse, areas: Array) -> None:
        touching = to_vertices[chosen]
        sharers = touching.sum(axis=0)
        beyond = (touching @ to_vertices.T @ to_vertices @ sp.diags_array(1.0 * (sharers == 0))).sign()
        has_beyond = beyond @ areas > 0
        touching, beyond = touching[has_beyond], beyond[has_beyond]
        self.cause, self.vertices = cause, np.flatnonzero(chosen)[has_beyond]
        self._areas = touching @ (areas / np.where(sharers > 0, sharers, 1))
        self._rings = [(rows, rows @ areas) for rows in (touching, beyond)]

    def excess(self, into_rock: Array) -> Array:
        """At each corner whose flux is unlike that a cell away, the volume that the difference carries."""
        here, there = (rows @ into_rock / area for rows, area in self._rings)
        is_odd = here * there < 0
        if self.cause != GIVEN_FLOW:  # which may well fit, so only a reversal betrays it
            is_odd |= np.maximum(abs(here), abs(there)) > STEEP * np.minimum(abs(here), abs(there))
        return is_odd * abs(here - there) * self._areas


class ExchangeCheck:
    def __init__(self, model: Model) -> None:
        fluid, rock, forcing = model.geometry.stokes, model.geometry.darcy, model.on_stokes
        vertices, numbers = np.unique(fluid.vertices_of(fluid.interface), return_inverse=True)
        self._points, areas = model.geometry.mesh.points[vertices], fluid.sizes_of(fluid.interface)
        self._to_vertices: Sparse = means(numbers.reshape(len(areas), -1), len(vertices)).T.tocsr()
        self._areas, self._rock_cells = areas, rock.cells_behind(rock.interface)
        self._is_net_given = not len(model.on_darcy.facets("pressure"))
        # A pressure that spans both regions agrees with itself.
        spanning = {condition.name for condition in forcing.conditions}
        open_rock = replace(
            model.on_darcy, conditions=[c for c in model.on_darcy.conditions if c.name not in spanning]
        )
        boundaries = {
            PLAIN_END: fluid.vertices_of(np.setdiff1d(forcing.facets("pressure"), forcing.parallel)),
            GIVEN_FLOW: fluid.vertices_of(forcing.facets("velocity", "traction")),
            OPEN_ROCK: rock.vertices_of(open_rock.facets("pressure")),
        }
        self._corners = [
            Corners(cause, np.isin(vertices, on_boundary), self._to_vertices, areas)
            for cause, on_boundary in boundaries.items()
        ]

    def doubt(self, flow: FlowFields) -> str | None:
        """What is wrong with the fluxes through the interface's facets, and the remedy."""
        into_rock = flow.into_rock
        exchange, returning = into_rock.clip(min=0).sum(), -into_rock.clip(max=0).sum()
        if not exchange or self._only_grazes(flow):
            return None
        # Where the data fix the net flux, the mesh can change only what comes back.
        if self._is_net_given and returning < AT_CORNERS * exchange:
            return None
        excesses = [corners.excess(into_rock) for corners in self._corners]
        corners, excess = max(zip(self._corners, excesses, strict=True), key=lambda pair: pair[1].sum())
        cancelled = self._to_vertices @ into_rock.clip(min=0) - (self._to_vertices @ into_rock).clip(min=0)
        if cancelled.sum() > max(CANCELLING * exchange, excess.sum()):
            return (
                f"{cancelled.sum() / exchange:.0%} of it cancels between neighbouring facets, most near "
                f"{place(self._points[np.argmax(cancelled)])}; use smaller cells along the interface and "
                "round off any sharp edges that it has, or rely on the net fluxes"
            )
        if excess.sum() > AT_CORNERS * exchange:
            where = place(self._points[corners.vertices[np.argmax(excess)]])
            return f"much of it passes at the corner near {where}, where the interface meets {corners.cause}"
        return None

    def _only_grazes(self, flow: FlowFields) -> bool:
        """Whether the seepage runs along the interface everywhere, so that there is no exchange to doubt."""
        is_own, cells = flow.rock.holding.find(self._rock_cells)
        seepage = self._areas[is_own] * np.linalg.norm(flow.rock.sampled[cells], axis=1)
        return not flow.ranks.any(abs(flow.into_rock[is_own]) > GRAZING * seepage)
