"""A whole solution on every rank, so that any one of them can read it without the others.

Only the unknowns are sent, in the order of their owners. A rank that reads them numbers the whole mesh
then, once, as SciPy does; a rank that does not read them pays for nothing more.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec._communicator import Communicator
from ratprec._types import Array, Indices, Sparse

from ..discretisation.layout import ALL_FIELDS, Layout
from ..discretisation.sampling import Sampler
from ..discretisation.system import System
from ..discretisation.unknowns import DarcyUnknowns, StokesUnknowns
from ..model.description import Model
from ..results.elements import Holding
from ..values import Readout, Values
from .keys import dof_keys, unknown_keys


class Gathering:
    """``model`` is the whole one, and the rest is about the patch."""

    def __init__(self, model: Model, system: System, patch: Readout, rock: Holding) -> None:
        assert patch.details is not None
        flows = system.stokes, system.darcy
        self._model, self.functionals, self._local_keys = (
            model.without_data(),
            patch.functionals,
            _keys(*flows),
        )
        self._details, self._rock = patch.details, rock
        # Every patch has all that is prescribed. The user's functions might give other values later.
        self._prescribed = [
            (keys[flow.prescribed != 0], flow.prescribed[flow.prescribed != 0])
            for flow, keys in zip(flows, dof_keys(*flows), strict=True)
        ]
        self._sent_keys: Indices | None = None

    def values(self, local: Array, layout: Layout, fluxes: Array) -> Values:
        if self._sent_keys is None:
            self._sent_keys = _compact(layout.ranks.all_gather(layout.own(self._local_keys, ALL_FIELDS)))
            self._details = replace(self._details, rock_loads=self._all_rock_loads(layout.ranks))
        return _GatheredValues(layout.ranks.all_gather(layout.own(local, ALL_FIELDS)), self, fluxes)

    @cached_property
    def whole(self) -> tuple[Readout, Indices]:
        """The readout of the whole system, and where each of its unknowns is among those that are sent."""
        assert self._sent_keys is not None
        model, geometry = self._model, self._model.geometry
        flows = (
            StokesUnknowns(geometry.stokes, model.on_stokes),
            DarcyUnknowns(geometry.darcy, model.on_darcy),
        )
        for flow, (dofs, values) in zip(flows, self._prescribed, strict=True):
            flow.prescribed[dofs] = values
        keys, weights = _keys(*flows), self.functionals.weights
        places, samplers = _positions(self._local_keys, keys), [Sampler.of(flow) for flow in flows]
        shape = weights.shape[0], sum(sampler.weights.shape[1] for sampler in samplers)
        functionals = replace(
            self.functionals,
            weights=sp.csr_array((weights.data, places[weights.indices], weights.indptr), shape),
            interface=places[self.functionals.interface],
        )
        readout = Readout(samplers[0], samplers[1], functionals, model.permeability.in_cells, self._details)
        return readout, _compact(_positions(keys, self._sent_keys))

    def _all_rock_loads(self, ranks: Communicator) -> Sparse:
        loads = sp.coo_array(self._details.rock_loads)
        shape = len(self._model.geometry.darcy.cells), loads.shape[1]
        entries = np.column_stack([self._rock.numbers[loads.row], loads.col, loads.data])
        rows, columns, data = ranks.all_gather(entries[self._rock.is_own[loads.row]].ravel()).reshape(-1, 3).T
        return sp.csr_array((data, (rows.astype(int), columns.astype(int))), shape)


class _GatheredValues(Values):
    def __init__(self, sent: Array, gathering: Gathering, fluxes: Array) -> None:
        self._state, self._gathering = (sent, False), gathering
        self.fluxes, self.functionals = fluxes, gathering.functionals

    @property
    def vector(self) -> Array:
        vector, is_in_order = self._state
        if not is_in_order:
            vector = vector[self._gathering.whole[1]]
            self._state = vector, True
        return vector

    @property
    def readout(self) -> Readout:
        return self._gathering.whole[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy needs no PETSc."""
        return Values, (self.vector, self.readout, self.fluxes)


def _keys(stokes: StokesUnknowns, darcy: DarcyUnknowns) -> Indices:
    """One key for each unknown, whose remainder by 5 is its field."""
    return _compact(np.concatenate([5 * keys + k for k, keys in enumerate(unknown_keys(stokes, darcy))]))


def _positions(wanted: Indices, among: Indices) -> Indices:
    order = np.argsort(among)
    return order[np.searchsorted(among[order], wanted)]


def _compact(numbers: Any) -> Indices:
    return numbers.astype(np.min_scalar_type(int(numbers.max())))
