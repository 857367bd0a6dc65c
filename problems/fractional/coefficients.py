"""The coefficients of -∇·a∇ + c as users have them: numbers, functions, arrays, tensors, or by region."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ratprec._types import Array, Indices, Sparse
from ratprec.solvers.pencils.matrices import as_numbers

from ..meshes.fields import values_at
from ..meshes.tagged import Tag, listing
from .domain import Data, Domain

Coefficient: TypeAlias = Data | Mapping[Tag, Data]


class Sites:
    """The points at which a scheme needs a coefficient. Each is a weighted mean of some vertices.

    Parameters
    ----------
    from_vertices
        Those weights, with one row for each site.
    from_cells
        For each site, equal weights on the cells that hold it.
    """

    def __init__(self, domain: Domain, from_vertices: Sparse, from_cells: Sparse) -> None:
        self._domain, self._from_vertices, self._from_cells = domain, from_vertices, from_cells

    def diffusion(self, data: Coefficient) -> Array:
        """Positive numbers of shape (sites,), or symmetric tensors of shape (sites, dim, dim)."""
        values = self._values("diffusion", data, elsewhere=None)
        if values.ndim == 1 and values.min() <= 0:
            raise ValueError(f"diffusion must be positive, but reaches {values.min():g}")
        if values.ndim > 1:
            sizes = abs(values).max(axis=(1, 2), keepdims=True)
            if (abs(values - values.swapaxes(1, 2)) > 1e-6 * sizes).any():
                raise ValueError("a diffusion tensor must be symmetric")
            values = (values + values.swapaxes(1, 2)) / 2
            if (least := np.linalg.eigvalsh(values).min()) <= 0:
                raise ValueError(
                    f"a diffusion tensor must be positive definite, but has the eigenvalue {least:g}"
                )
        return values

    def reaction(self, data: Coefficient) -> Array:
        """Numbers of shape (sites,). A region that is not listed has no reaction."""
        values = self._values("reaction", data, elsewhere=0.0)
        if values.ndim > 1:
            raise ValueError("reaction must be a number at each point, not a tensor")
        if values.min() < 0:
            raise ValueError(f"reaction must not be negative, but reaches {values.min():g}")
        return values

    def _values(self, name: str, data: Coefficient, elsewhere: float | None) -> Array:
        if isinstance(data, Mapping):
            return self._by_region(name, data, elsewhere)
        return self._at(name, data, slice(None))

    def _by_region(self, name: str, data: Mapping[Tag, Data], elsewhere: float | None) -> Array:
        """Where regions overlap, the later one holds. Each site must lie in one cell."""
        mesh = self._domain.tagged
        owners = np.full(len(mesh.cells), -1)
        for number, tag in enumerate(data):
            owners[mesh.region(tag).members] = number
        if elsewhere is None and (missing := np.count_nonzero(owners < 0)):
            raise ValueError(f"{name} leaves out {missing} cells; the regions are: {listing(mesh.regions)}")
        owners = owners[self._from_cells.indices[self._from_cells.indptr[:-1]]]
        parts = [
            (sites, self._at(f"{name}[{tag!r}]", value, sites))
            for number, (tag, value) in enumerate(data.items())
            if len(sites := np.flatnonzero(owners == number))
        ]
        has_tensors = any(part.ndim > 1 for _, part in parts)
        unit = np.eye(self._domain.points.shape[1]) if has_tensors else 1.0
        values = np.multiply.outer(np.full(len(owners), elsewhere or 0.0), unit)
        for sites, part in parts:
            values[sites] = part if part.ndim > 1 else np.multiply.outer(part, unit)
        return values

    def _at(self, name: str, data: Data, sites: Indices | slice) -> Array:
        if callable(data):
            return _of_function(name, data, (self._from_vertices @ self._domain.points)[sites].T)
        values, dim = (
            as_numbers(name, data, "a number, an array, a function or a dict"),
            self._domain.points.shape[1],
        )
        if np.iscomplexobj(values) or not np.isfinite(values).all():
            raise ValueError(f"{name} has values that are complex, NaN or infinite")
        if values.shape in ((), (dim, dim)):
            return np.broadcast_to(values.astype(float), (self._from_cells.shape[0], *values.shape))[sites]
        weights, rows = self._weights_and_rows(name, values)
        return (weights @ rows.reshape(len(rows), -1)).reshape(-1, *values.shape[1:])[sites]

    def _weights_and_rows(self, name: str, values: Array) -> tuple[Sparse, Array]:
        """The length tells vertices from cells. Both may also be counted as the mesh's file lists them."""
        domain, mesh, dim = self._domain, self._domain.tagged, self._domain.points.shape[1]
        listed_cells = len(mesh.source.first if mesh.source else mesh.cells)
        by_vertex = len(values) in (len(domain.points), len(mesh.points))
        by_cell = len(values) in (len(domain.cells), listed_cells)
        if values.shape[1:] not in ((), (dim, dim)) or not (by_vertex or by_cell):
            raise ValueError(
                f"{name} must be one value, or one for each of {len(domain.points)} vertices or "
                f"{len(domain.cells)} cells, where a value is a number or a {dim} by {dim} tensor; "
                f"not an array of shape {values.shape}"
            )
        if by_vertex and by_cell:
            raise ValueError(
                f"the {len(values)} values of {name} could be those of the vertices or of the cells; "
                "give a function of x, or a dict of regions"
            )
        if by_vertex:
            return self._from_vertices, values if len(values) == len(domain.points) else values[domain.used]
        return self._from_cells, values if len(values) == len(domain.cells) else mesh.from_source_cells(
            values
        )


def sites_in_cells(domain: Domain, hats: Array) -> Sites:
    """In every cell in turn, the points whose barycentric coordinates are the columns of ``hats``."""
    (corners, nodes), count = hats.shape, len(domain.cells)
    vertices, sites = np.repeat(domain.cells, nodes, axis=0).ravel(), np.arange(count * nodes + 1)
    from_vertices = sp.csr_array((np.tile(hats.T.ravel(), count), vertices, corners * sites))
    return Sites(domain, from_vertices, sp.csr_array((np.ones(count * nodes), sites[:-1] // nodes, sites)))


def sites_between(domain: Domain, from_vertices: Sparse) -> Sites:
    """Vertices, or the middles of edges. A cell holds a site if it has all of that site's vertices."""
    corners = domain.cells.shape[1]
    incidence = sp.csr_array(
        (np.ones(domain.cells.size), domain.cells.ravel(), np.arange(0, domain.cells.size + 1, corners))
    )
    holds = sp.csr_array(from_vertices @ incidence.T > 0.75, dtype=float)
    return Sites(domain, from_vertices, sp.csr_array(sp.diags_array(1 / holds.sum(axis=1)) @ holds))


def _of_function(name: str, function: Any, x: Array) -> Array:
    """A tensor comes as rows, whose entries are numbers or have one value for each point."""
    given = function(x.copy())
    is_tensor = isinstance(given, list | tuple) or np.ndim(given) > 1
    if not (is_tensor and len(given) == len(x) and all(np.iterable(row) for row in given)):
        return values_at(name, given, x)
    return np.array([values_at(name, list(row), x, vector=True) for row in given]).transpose(2, 0, 1)
