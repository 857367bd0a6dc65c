"""Fractional elliptic and heat problems on a mesh."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypedDict, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from ratprec import ConvergenceError, Resolvents, _checks, functions
from ratprec._types import Array, Indices, Interval, Mask
from ratprec._warnings import warn
from ratprec.files.output import FilePath
from ratprec.integrators import Trajectory, solve_heat
from ratprec.solvers.choice import UserSolver

from ..meshes.fields import values_at
from ..meshes.reader import MeshSource
from ..meshes.tagged import Tag
from .coefficients import Coefficient
from .discretisation import finite_differences, finite_elements
from .domain import Data, Domain, Function, Tags, free_vertices

# The default error of a controlled step, as a share of the size of the solution.
STEP_ERROR = 1e-4

logger = logging.getLogger("ratprec")


class _Stepping(TypedDict, total=False):
    """What `FractionalDiffusion.heat` hands on to `solve_heat`."""

    method: str
    step: ArrayLike | None
    tol: float | None
    first_step: float | None
    t_eval: ArrayLike | None


class FractionalDiffusion:
    """The spectral powers of ``L = -∇·a∇ + c``, on solvers that are built once for all s and all time steps.

    Data are numbers, functions of points ``x`` with ``x[0]``, ``x[1]``, …, or one value for each of
    ``points``.

    Boundary values g enter by the harmonic lifting w, with ``L w = 0`` and ``w = g`` on the boundary:
    ``L**s u`` means ``L**s (u - w)``, where ``u - w`` vanishes on the boundary [1]_.

    Parameters
    ----------
    mesh : path, (points, cells), meshio.Mesh or skfem.Mesh, optional
        Triangles in the plane, tetrahedra, or a triangulated surface in space, on which L is made
        of tangential derivatives. The default is a square or cube.
    cells, dim, extent
        The cells a side, the dimension and the coordinates' range of the default mesh.
    method : {"fem", "fd"}
        Linear elements, or finite differences on the default mesh.
    diffusion, reaction : float, callable, array or dict
        The coefficients a and c. An array has one value for each of ``points`` or of ``cells``, and a
        dict maps the tags of regions to values. A value of a may be a symmetric positive definite tensor.
    dirichlet : bool, list of tags, dict or callable
        Where u is given: zero on all the boundary (True) or on some tags, the values of a dict on its
        tags, or those of a function on all the boundary. Where tags meet, the later one holds.
        The rest of the boundary has no flux.
    rtol, solver
        As in `Resolvents`.
    facets : path or meshio.Mesh, optional
        A second file that holds the boundary tags.
    boundaries : dict, optional
        More tags, by position, such as ``{"left": lambda x: x[0] < 1e-9}``.

    Attributes
    ----------
    points, cells : ndarray
        The mesh, with one row for each vertex and each cell.
    free : ndarray
        The vertices that are unknowns.
    A, M : sparse arrays
        The stiffness and mass matrices of the unknowns.
    nullspace : ndarray, shape (unknowns, k)
        The indicator of each piece of the mesh that has neither a Dirichlet boundary nor a reaction.
    lifting : ndarray
        The vertex values of w.
    resolvents : Resolvents

    Raises
    ------
    ValueError
        If the mesh cannot be read, lacks a tag or has no free vertex, or if a ≤ 0 or c < 0 somewhere.

    See Also
    --------
    MaternField : Random fields on the same meshes, which can serve as coefficients.
    ratprec.Resolvents : Functions of your own matrices.

    References
    ----------
    .. [1] H. Antil, J. Pfefferer and S. Rogovs, Fractional operators with inhomogeneous boundary
       conditions: analysis, control, and discretization, arXiv:1703.05256.

    Examples
    --------
    >>> from ratprec.problems import FractionalDiffusion
    >>> FractionalDiffusion(cells=16).solve([0.5, 1.0], f=1).max(axis=1).round(2)
    array([0.29, 0.07])
    """

    def __init__(
        self,
        mesh: MeshSource | None = None,
        *,
        cells: int = 64,
        dim: int = 2,
        extent: Interval = (0.0, 1.0),
        method: str = "fem",
        diffusion: Coefficient = 1.0,
        reaction: Coefficient = 0.0,
        dirichlet: Tags | Mapping[Tag, Data] | Function = True,
        rtol: float = 1e-8,
        solver: str | UserSolver = "auto",
        facets: MeshSource | None = None,
        boundaries: Mapping[str, Function] | None = None,
    ) -> None:
        _checks.choice("method", method, ("fem", "fd"))
        if mesh is not None and method == "fd":
            raise ValueError("finite differences need the built-in grid; use method 'fem' on a mesh")
        self._domain = Domain.checked(mesh, cells, dim, extent, facets, boundaries)
        self.points: Array = self._domain.points
        self.cells: Indices = self._domain.cells
        fixed, boundary_values = _dirichlet_data(self._domain, dirichlet)
        self.free: Indices = free_vertices(fixed)
        if method == "fem":
            self._whole = finite_elements(self._domain, diffusion, reaction)
        else:
            self._whole = finite_differences(self._domain, cells, diffusion, reaction)
        self.A, self.M = (matrix[self.free][:, self.free] for matrix in self._whole[:2])
        _, pieces = connected_components(abs(self._whole.stiffness) + self._whole.mass, directed=False)
        floating = np.setdiff1d(pieces, pieces[fixed | (self._whole.reactive > 0)])
        self.nullspace: Array = (pieces[self.free, None] == floating).astype(float)
        logger.info(
            "fractional diffusion (%s, %s): %d unknowns, %d Dirichlet vertices, %d constants in the kernel",
            *(self._domain.kind, method, len(self.free), fixed.sum(), len(floating)),
        )
        null = self.nullspace if len(floating) else None
        self.resolvents = Resolvents(self.A, self.M, rtol=rtol, nullspace=null, solver=solver)
        self.lifting: Array = self._lift(boundary_values)

    def solve(self, s: float | Iterable[float], f: Data = 1.0) -> Array:
        """Solve ``L**s u = f``.

        Parameters
        ----------
        s : float or list of floats
            Orders in (0, 1]. They share the solves.
        f : float, callable or array
            On a piece of the mesh whose constants are in the kernel, u has zero mean, and so should f.

        Returns
        -------
        ndarray, shape (N,) or (len(s), N)
            The values of u at all vertices.

        Raises
        ------
        ValueError
            If an order is outside (0, 1], or f is not finite.
        AccuracyError
            If ``rtol`` is out of reach.

        See Also
        --------
        heat : The problem in time.

        Examples
        --------
        >>> from ratprec.problems import FractionalDiffusion
        >>> problem = FractionalDiffusion(cells=8)
        >>> problem.solve(0.5, f=lambda x: x[0]).shape
        (81,)
        """
        if isinstance(s, Mapping):
            raise TypeError("s must be a number or a list of numbers, not a dict")
        orders = [_checks.order(value) for value in _checks.positive_values("s", s)]
        load = self._whole.load("f", f, self._domain)[self.free]
        if (abs(load @ self.nullspace) > 1e-3 * (abs(load) @ self.nullspace)).any():
            warn("with no Dirichlet boundary f must have zero mean; its mean is left out")
        powers = [functions.power(-s) for s in orders]
        solutions = self._with_lifting(self.resolvents.apply(powers, self._project(load)))
        return solutions if np.iterable(s) else solutions[0]

    def heat(
        self,
        s: float,
        t_span: Interval,
        u0: Data,
        *,
        source: ArrayLike | Callable[[float, Array], ArrayLike] | None = None,
        callback: Callable[[float, Array], object] | None = None,
        **options: Unpack[_Stepping],
    ) -> Trajectory:
        """Integrate ``u' + L**s u = source(t, x)``.

        Parameters
        ----------
        s : float
            The order, in (0, 1].
        t_span : (float, float)
        u0 : float, callable or array
            The initial state. On the Dirichlet boundary, the boundary values take its place.
        source : float, callable or array, optional
        callback : callable, optional
            Gets t and the vertex values, in place of storing every state.
        **options
            ``method``, ``step``, ``tol``, ``first_step`` and ``t_eval``, as in `solve_heat`. A ``tol``
            is absolute, in the L² norm. Its default is 1e-4 of the size of the solution, in any units.

        Returns
        -------
        Trajectory
            With one row of ``y`` for each vertex.

        Raises
        ------
        ValueError
            If the order, the times or the data are not valid.
        ConvergenceError
            If no step size reaches ``tol``.

        See Also
        --------
        ratprec.integrators.solve_heat : The same for your own matrices.

        Examples
        --------
        >>> from ratprec.problems import FractionalDiffusion
        >>> problem = FractionalDiffusion(cells=8)
        >>> problem.heat(0.5, (0, 0.1), u0=1, t_eval=[0.05, 0.1]).y.shape
        (81, 2)
        """
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of t and u, not {callback!r}")
        stepping: dict[str, Any] = dict(options)
        for name in ("rtol", "solver"):
            if stepping.pop(name, None) is not None:
                warn(f"{name} has no effect here; give it to FractionalDiffusion")
        x = self.points.T

        def nodal_source(t: float) -> Array:
            return values_at("source", source(t, x) if callable(source) else source, x)[self.free]

        # The lifting does not change in time, so u - w obeys the same equation, with zero boundary values.
        initial = (values_at("u0", u0, x) - self.lifting)[self.free]
        if stepping.get("tol") is None:
            stepping.pop("tol", None)
            start, end = _checks.pair("t_span", t_span)
            if stepping.get("step") is None and start < end:  # solve_heat refuses any other span
                forcing = None if source is None else nodal_source(start)
                stepping["tol"] = self._step_tolerance(s, end - start, initial, forcing, callable(source))
        run = solve_heat(
            self.resolvents,
            t_span,
            initial,
            s=s,
            source=None if source is None else nodal_source,
            callback=None if callback is None else lambda t, u: callback(t, self._with_lifting(u)),
            **stepping,
        )
        return replace(run, y=self._with_lifting(run.y.T).T)

    def norm(self, u: Data) -> float:
        """The L² norm.

        Parameters
        ----------
        u : float, callable or array
            Its values at the vertices are used.

        Returns
        -------
        float

        Raises
        ------
        ValueError
            If u does not give one finite value for each vertex.

        Examples
        --------
        >>> from ratprec.problems import FractionalDiffusion
        >>> problem = FractionalDiffusion(cells=8)
        >>> round(problem.norm(2), 10)
        2.0
        """
        values = values_at("u", u, self.points.T)
        return float(np.sqrt(values @ (self._whole.mass @ values)))

    def save(self, path: FilePath, fields: Mapping[str, Data]) -> None:
        """Write the mesh and some fields for ParaView.

        Parameters
        ----------
        path : path
            A ``.vtu`` file.
        fields : dict
            Names, and their values at the vertices.

        Raises
        ------
        ValueError
            If the suffix is another, or a field does not give one finite value for each vertex.

        Examples
        --------
        >>> from ratprec.problems import FractionalDiffusion
        >>> problem = FractionalDiffusion(cells=8)
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     problem.save(path := pathlib.Path(folder, "u.vtu"), {"u": problem.solve(0.5)})
        ...     path.exists()
        True
        """
        self._domain.save(path, fields)

    def _step_tolerance(
        self, s: float, duration: float, initial: Array, source: Array | None, source_varies: bool
    ) -> float:
        """A share of the L² norm of what changes in the run, so that the steps do not depend on the units.

        That is the initial state, less the means that stay as they are, and the response to the source.
        One implicit Euler step over the whole run gives the latter to within 23% in each mode, since
        ``z / (1 + z)`` lies between 0.77 and 1 times ``1 - exp(-z)``.
        """

        def norm(u: Array) -> float:
            return float(np.sqrt(u @ (self.M @ u)))

        weights = self.M @ self.nullspace
        size = norm(initial - self.nullspace @ (initial @ weights / weights.sum(axis=0)))
        if source is not None and source.any():
            euler_step = functions.fractional_resolvent(_checks.order(s), 1 / duration)
            size += norm(self.resolvents.apply(euler_step, source))
        # A source that is switched on later may be far larger than at the start; then expect u near 1.
        if source_varies or not size:
            size = max(size, self.norm(1.0))
        noise = self.resolvents.rtol * (size + norm(initial) + self.norm(self.lifting))
        tol = max(STEP_ERROR * size, noise)
        logger.info("controlling the steps to tol = %.3g in the L² norm", tol)
        return tol

    def _lift(self, boundary_values: Array) -> Array:
        """Fill in the free vertices, so that the rows of the stiffness matrix vanish there."""
        lifting = boundary_values.copy()
        if lifting.any():
            logger.info("lifting the boundary values by one solve with L")
            load = -(self._whole.stiffness @ boundary_values)[self.free]
            lifting[self.free] = self.resolvents.apply(functions.power(-1), self._project(load))
        return lifting

    def _project(self, load: Array) -> Array:
        """``M⁻¹ load``. Scaled by its diagonal, M has a condition number of at most dim + 2 on any mesh.

        See Wathen, IMA J. Numer. Anal. 7 (1987) 449–457. CG then reaches rounding within 40 steps.
        """
        scaling = sp.diags_array(self.M.diagonal() ** -0.5)
        scaled = scaling @ load
        size = abs(scaled).max() or 1.0  # squares of very large or small entries would overflow or vanish
        solution, failed = cg(scaling @ self.M @ scaling, scaled / size, rtol=1e-15, maxiter=200)
        if failed:
            raise ConvergenceError("the solve with the mass matrix did not converge")
        return size * (scaling @ solution)

    def _with_lifting(self, unknowns: Array) -> Array:
        values = np.tile(self.lifting, (*unknowns.shape[:-1], 1))
        values[..., self.free] += unknowns
        return values

    def __repr__(self) -> str:
        return f"<FractionalDiffusion: {self._domain.kind}, {len(self.free)} unknowns>"


def _dirichlet_data(domain: Domain, dirichlet: Tags | Mapping[Tag, Data] | Function) -> tuple[Mask, Array]:
    """Which vertices are fixed, and their values, with zeros at the others."""
    values = np.zeros(len(domain.points))
    if not (isinstance(dirichlet, Mapping) or callable(dirichlet)):
        return domain.on(dirichlet), values
    fixed = np.zeros(len(domain.points), dtype=bool)
    parts: list[tuple[str, Mask, Data]]
    if isinstance(dirichlet, Mapping):
        parts = [(f"dirichlet[{tag!r}]", domain.on([tag]), data) for tag, data in dirichlet.items()]
    else:
        parts = [("dirichlet", domain.on(True), dirichlet)]
    for name, part, data in parts:
        if not part.any():
            raise ValueError(f"{name} has no vertex to act on; is the surface closed?")
        if callable(data):  # it need not be defined away from its boundary
            values[part] = values_at(name, data, domain.points[part].T)
        else:
            values[part] = values_at(name, data, domain.points.T)[part]
        fixed |= part
    return fixed, values
