"""Which rank owns each unknown of a discretisation, and each node of the auxiliary spaces."""

from dataclasses import dataclass

import numpy as np

from ...darcy_stokes.forms.discretisation import Discretisation
from ...darcy_stokes.forms.network_forms import NetworkForms
from ..parallel.numbering import Numbering


@dataclass(frozen=True, eq=False)
class Distribution:
    """``fields`` numbers the unknowns. Those of the velocity go with their ``free_nodes``."""

    fields: list[Numbering]
    free_nodes: Numbering
    fluid_vertices: Numbering
    rock_vertices: Numbering
    rock_edges: Numbering | None  # in 3D

    def network_nodes(self, given: Discretisation, forms: NetworkForms) -> Numbering:
        """A node goes by its vertex in the fluid or, if it has none, by its first corner in the rock."""
        vertices, cells, width = self.fluid_vertices, self.fields[3], given.dim + 1
        corners = vertices.size + width * cells.numbers[:, None].astype(int) + np.arange(width)
        keys = np.append(vertices.numbers, corners)
        is_own = np.append(vertices.is_own, self.rock_vertices.is_own[given.rock.mesh.t.T])
        firsts = np.unique(np.append(forms.in_fluid, forms.in_rock), return_index=True)[1]
        return Numbering.by_keys(is_own[firsts], keys[firsts], vertices.comm)
