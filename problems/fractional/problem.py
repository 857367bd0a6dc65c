"""Fractional elliptic and heat problems on a mesh."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ratprec import Resolvents, _checks, functions
from ratprec._types import Array, Indices, Interval
from ratprec.files.output import FilePath
from ratprec.integrators import Trajectory, solve_heat
from ratprec.solvers.mass import solve_mass

from ..meshes.boxes import box, checked_size
from ..meshes.fields import values_at, write_vtu
from ..meshes.reader import as_mesh
from ..meshes.tagged import Tag, TaggedMesh
from .discretisation import finite_differences, finite_elements


class FractionalDiffusion:
    """The spectral powers of ``L = -∇·a∇ + c``, on solvers that are built once for all s and all time steps.

    Data are numbers, functions of points ``x`` with ``x[0]``, ``x[1]``, …, or, except for the
    coefficients, one value for each of ``points``.

    Parameters
    ----------
    mesh : path, meshio.Mesh or skfem.Mesh, optional
        Triangles or tetrahedra. The default is a square or cube.
    cells, dim, extent
        The cells a side, the dimension and the coordinates' range of the default mesh.
    method : {"fem", "fd"}
        Linear elements, or finite differences on the default mesh.
    diffusion, reaction
        The coefficients a and c.
    dirichlet : bool or list of tags
        Where u is zero. The rest of the boundary has no flux.
    rtol, solver
        As in `Resolvents`.

    Attributes
    ----------
    points, cells : ndarray
        The mesh, with one row for each vertex and each cell.
    free : ndarray
        The vertices that are unknowns.
    A, M : sparse arrays
    resolvents : Resolvents

    Examples
    --------
    >>> from ratprec.problems import FractionalDiffusion
    >>> FractionalDiffusion(cells=16).solve([0.5, 1.0], f=1).max(axis=1).round(2)
    array([0.29, 0.07])
    """

    def __init__(
        self,
        mesh: Any = None,
        *,
        cells: int = 64,
        dim: int = 2,
        extent: Interval = (0.0, 1.0),
        method: str = "fem",
        diffusion: Any = 1.0,
        reaction: Any = 0.0,
        dirichlet: bool | Iterable[Tag] = True,
        rtol: float = 1e-8,
        solver: Any = "auto",
    ) -> None:
        _checks.choice("method", method, ("fem", "fd"))
        if mesh is not None and method == "fd":
            raise ValueError("finite differences need the built-in grid; use method 'fem' on a mesh")
        lower, upper = _checks.pair("extent", extent)
        if not lower < upper:
            raise ValueError(f"extent must satisfy lower < upper, not {extent}")
        tagged = (
            box(*checked_size(cells, dim, 1e4 if dim == 3 else 2e3), lower, upper)
            if mesh is None
            else as_mesh(mesh)
        )
        simplices, vertices = tagged.submesh()
        self.points: Array = simplices.p.T
        self.cells: Indices = simplices.t.T
        if method == "fem":
            self._whole = finite_elements(simplices, diffusion, reaction)
        else:
            self._whole = finite_differences(self.points, cells, diffusion, reaction)
        if dirichlet is True:
            on_box = ((self.points == lower) | (self.points == upper)).any(axis=1)
            fixed = on_box if mesh is None else np.isin(np.arange(len(vertices)), simplices.boundary_nodes())
        else:
            fixed = np.isin(vertices, _tagged_vertices(tagged, dirichlet))
        self.free: Indices = np.flatnonzero(~fixed)
        if not len(self.free):
            raise ValueError("every vertex is on the Dirichlet boundary; refine the mesh")
        self.A, self.M = (matrix[self.free][:, self.free] for matrix in self._whole[:2])
        _, parts = connected_components(abs(self._whole.stiffness) + self._whole.mass, directed=False)
        floating = np.setdiff1d(parts, parts[fixed | (self._whole.reactive > 0)])
        self._constants = (parts[self.free, None] == floating).astype(float)
        null = self._constants if len(floating) else None
        self.resolvents = Resolvents(self.A, self.M, rtol=rtol, nullspace=null, solver=solver)

    def solve(self, s: float | Iterable[float], f: Any = 1.0) -> Array:
        """The vertex values of u in ``L**s u = f``. A list of s adds a leading axis, and shares the solves.

        Where constants are in the kernel, u has zero mean, and so should f.
        """
        orders = [_checks.order(value) for value in _checks.positive_values("s", s)]
        load = self._whole.load("f", f, self.points)[self.free]
        if (abs(load @ self._constants) > 1e-3 * (abs(load) @ self._constants)).any():
            warnings.warn(
                "with no Dirichlet boundary f must have zero mean; its mean is left out", stacklevel=2
            )
        projected = solve_mass(self.resolvents._pencil, load[None])[0]
        solutions = self._on_all_vertices(
            self.resolvents.apply([functions.power(-s) for s in orders], projected)
        )
        return solutions if np.iterable(s) else solutions[0]

    def heat(
        self, s: float, t_span: Interval, u0: Any, *, source: Any = None, callback: Any = None, **options: Any
    ) -> Trajectory:
        """Integrate ``u' + L**s u = source(t, x)`` on all vertices, with the options of `solve_heat`."""
        x = self.points.T

        def nodal_source(t: float) -> Array:
            return values_at("source", source(t, x) if callable(source) else source, x)[self.free]

        run = solve_heat(
            self.resolvents,
            t_span,
            values_at("u0", u0, x)[self.free],
            s=s,
            source=None if source is None else nodal_source,
            callback=callback and (lambda t, u: callback(t, self._on_all_vertices(u))),
            **options,
        )
        return replace(run, y=self._on_all_vertices(run.y.T).T)

    def norm(self, u: Any) -> float:
        """The L² norm of vertex values."""
        values = values_at("u", u, self.points.T)
        return float(np.sqrt(values @ (self._whole.mass @ values)))

    def save(self, path: FilePath, fields: Mapping[str, Any]) -> None:
        """Write named vertex values to a ``.vtu`` file."""
        values = {name: values_at(name, data, self.points.T) for name, data in fields.items()}
        write_vtu(path, self.points, self.cells, values)

    def _on_all_vertices(self, unknowns: Array) -> Array:
        values = np.zeros((*unknowns.shape[:-1], len(self.points)))
        values[..., self.free] = unknowns
        return values

    def __repr__(self) -> str:
        return f"<FractionalDiffusion: {self.points.shape[1]}D, {len(self.free)} unknowns>"


def _tagged_vertices(mesh: TaggedMesh, tags: Any) -> Indices:
    listed = [] if tags is False else tags if np.iterable(tags) and not isinstance(tags, str) else [tags]
    return np.concatenate([np.empty(0, dtype=int), *(mesh.boundary(tag).members.ravel() for tag in listed)])
