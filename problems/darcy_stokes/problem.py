"""The Darcy–Stokes problem as users meet it."""

import copy
import numbers
import time
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ratprec import ConvergenceError, _checks
from ratprec._memory import require_memory
from ratprec._threads import serial_blas
from ratprec._types import Array, Sparse

from ..meshes.boxes import checked_size, split_box
from ..meshes.reader import as_mesh
from ..meshes.tagged import Tag, TaggedMesh, listing
from .discretisation.conditions import ByTag, Forcing, sort_conditions
from .discretisation.geometry import Geometry
from .discretisation.system import System
from .preconditioner.hiptmair_xu import hiptmair_xu
from .preconditioner.operator import DarcyStokesPreconditioner
from .preconditioner.slip_multigrid import SlipCoarsening, SlipMultigrid
from .solution import DarcyStokesSolution, Gauges
from .solving.krylov import Backend, Gmres, Minres, Outcome, iterate

DEFAULT_PRESSURES = {"inlet": 1.0, "outlet": 0.0, "aquifer": 0.0}
# By dimension: the least memory that a cell needs, and the size up to which factorising is faster.
BYTES_PER_CELL = {2: 5e3, 3: 1.5e4}
MOST_DIRECT_UNKNOWNS = {2: 100_000, 3: 15_000}
MOST_DIRECT_INTERFACE_UNKNOWNS = 2500


class DarcyStokes:
    """Stokes flow beside Darcy flow, set up once for all viscosities and permeabilities.

    Boundary conditions map tags to numbers, vectors, or functions of points ``x`` with ``x[0]``, ``x[1]``, …
    Other boundaries are walls. If nothing drives the flow, the pressure is 1 on ``inlet``, and 0 on
    ``outlet`` and ``aquifer``.

    Parameters
    ----------
    mesh : path, meshio.Mesh or skfem.Mesh, optional
        Conforming triangles or tetrahedra. The default is the unit square or cube, split in half.
    cells, dim : int
        The cells a side, and the dimension, of the default mesh.
    stokes, darcy : name or number
        The tags of the regions.
    pressure : dict, optional
        On the Stokes region, this is the traction ``-p n``.
    traction : dict, optional
        The vector ``σ n`` on the Stokes region.
    velocity : dict, optional
        A vector, or 0 for no slip. The Darcy region takes its normal component.
    inflow : dict, optional
        The mean inward speed. On the Stokes region it has the profile of a long duct.
    flux : dict, optional
        The outward ``u·n`` on the Darcy region.
    stokes_force, darcy_force, stokes_source, darcy_source : optional
        Body forces, and the divergence of the velocity.
    alpha : float
        The Beavers–Joseph–Saffman coefficient.
    solver : {"auto", "direct", "amg"}
        Factorise the blocks, or use multigrid in all of them.
    method : {"minres", "gmres"}
        GMRES uses the blocks in triangular form. It is faster, and keeps up to 80 more vectors.
    backend : {"scipy", "petsc"}

    Examples
    --------
    >>> from ratprec.problems import DarcyStokes
    >>> problem = DarcyStokes(cells=8)
    >>> [run.converged for run in problem.sweep(mu=[1e-3, 1], K=[1e-8])]
    [True, True]
    """

    @serial_blas()
    def __init__(
        self,
        mesh: Any = None,
        *,
        cells: int = 32,
        dim: int = 2,
        stokes: Tag = "stokes",
        darcy: Tag = "darcy",
        pressure: ByTag | None = None,
        traction: ByTag | None = None,
        velocity: ByTag | None = None,
        inflow: ByTag | None = None,
        flux: ByTag | None = None,
        stokes_force: Any = None,
        darcy_force: Any = None,
        stokes_source: Any = None,
        darcy_source: Any = None,
        alpha: float = 1.0,
        solver: str = "auto",
        method: str = "minres",
        backend: str = "scipy",
    ) -> None:
        start = time.perf_counter()
        _checks.choice("solver", solver, ("auto", "direct", "amg"))
        _checks.choice("backend", backend, ("scipy", "petsc"))
        _checks.nonnegative("alpha", alpha)
        _checks.choice("method", method, ("minres", "gmres") if backend == "scipy" else ("minres",))
        if backend == "petsc":
            from .distributed import PETScBackend
        mesh = (
            split_box(*checked_size(cells, dim, 1e5 if dim == 3 else 1e4)) if mesh is None else as_mesh(mesh)
        )
        require_memory("the mesh", len(mesh.cells) * BYTES_PER_CELL[mesh.dim])
        geometry = Geometry(mesh, stokes, darcy)
        given = {
            "pressure": pressure,
            "traction": traction,
            "velocity": velocity,
            "inflow": inflow,
            "flux": flux,
        }
        if all(
            data is None for data in (*given.values(), stokes_force, darcy_force, stokes_source, darcy_source)
        ):
            given["pressure"] = _default_pressures(mesh)
        on_stokes, on_darcy = sort_conditions(geometry, given)
        self._system = System(
            geometry,
            Forcing(on_stokes, stokes_force, stokes_source),
            Forcing(on_darcy, darcy_force, darcy_source),
            alpha,
        )
        self._gauges = Gauges(self._system)
        # An ambient pressure moves nothing, and would only cost digits.
        constants = [p for p in (given["pressure"] or {}).values() if isinstance(p, numbers.Real)]
        self._ambient = min(map(float, constants), key=abs, default=0.0)
        self._solver = _choose_solver(self._system) if solver == "auto" else solver
        self._backend: Backend
        if backend == "petsc":
            self._backend = PETScBackend(self._system, self._solver)
        else:
            self._backend = (Minres if method == "minres" else Gmres)(self._system, self._preconditioner)
        self._latest: tuple[Any, Outcome] | None = None
        self._setup_seconds = time.perf_counter() - start

    @property
    def sizes(self) -> tuple[int, ...]:
        """The unknowns of Stokes velocity, Darcy flux, Stokes pressure, Darcy pressure and multiplier."""
        return self._system.blocks.sizes

    @property
    def unknowns(self) -> int:
        return sum(self.sizes)

    @property
    def solver(self) -> str:
        """The solver in use: "direct" or "amg"."""
        return self._solver

    @property
    def setup_seconds(self) -> float:
        """The time it took to assemble, and to build all solvers."""
        return self._setup_seconds

    def system(self, mu: float, K: float) -> tuple[Sparse, Array]:
        """The symmetric matrix and the right-hand side."""
        mu, K, system = _checks.positive("mu", mu), _checks.positive("K", K), self._system
        return system.matrix(mu, K), system.forces + system.on_velocities(mu) * system.flows(K)

    def preconditioner(self, mu: float, K: float) -> DarcyStokesPreconditioner:
        """A preconditioner for `system`, which shares this problem's solvers."""
        preconditioner = copy.copy(self._preconditioner)
        preconditioner.update(mu, K)
        return preconditioner

    def solve(self, mu: float, K: float, *, rtol: float = 1e-8, maxiter: int = 1000) -> DarcyStokesSolution:
        """Iterate until the residual has fallen by ``rtol`` in the preconditioner's norm.

        Raises
        ------
        ConvergenceError
            If it does not.
        """
        solution = next(self.sweep([mu], [K], rtol=rtol, maxiter=maxiter))
        if not solution.converged:
            raise ConvergenceError(f"for mu={mu:g} and K={K:g} {solution.failure}")
        return solution

    def sweep(
        self,
        mu: Iterable[float] | float,
        K: Iterable[float] | float,
        *,
        rtol: float = 1e-8,
        maxiter: int = 1000,
    ) -> Iterator[DarcyStokesSolution]:
        """Yield the solution for each K and mu in turn. One that fails has ``converged=False``."""
        viscosities, permeabilities = _checks.positive_values("mu", mu), _checks.positive_values("K", K)
        limits = _checks.tolerance(rtol), _checks.integer("maxiter", maxiter)
        return (self._run(m, k, *limits) for k in permeabilities.tolist() for m in viscosities.tolist())

    @serial_blas()
    def _run(self, mu: float, K: float, rtol: float, maxiter: int) -> DarcyStokesSolution:
        """(μ u, p) solves the system for μ = 1. So with data of one kind, a new μ needs no new solve."""
        start, system = time.perf_counter(), self._system
        product, flows = system.product(K), system.flows(K)
        ambient = self._ambient * system.on_velocities(0)
        forces = system.forces - product(ambient) if self._ambient else system.forces
        weight, scale = (mu, 1.0) if forces.any() and flows.any() else (1.0, 1.0 if forces.any() else mu)
        if self._latest is None or self._latest[0] != (weight, K, rtol, maxiter):
            try:
                self._backend.update(K)
                outcome = iterate(self._backend, product, forces + weight * flows, rtol, maxiter)
            except ConvergenceError as error:
                outcome = Outcome(np.full(self.unknowns, np.nan), 0, np.inf, str(error))
            self._latest = (weight, K, rtol, maxiter), outcome
        x, iterations, residual, failure = self._latest[1]
        vector = system.with_zero_means(scale * system.on_velocities(1 / mu) * x + ambient)
        seconds = time.perf_counter() - start
        return DarcyStokesSolution(
            mu, K, iterations, failure is None, failure, residual, seconds, vector, system, self._gauges
        )

    @cached_property
    def _preconditioner(self) -> DarcyStokesPreconditioner:
        system, blocks = self._system, self._system.blocks
        if self._solver == "direct":
            return DarcyStokesPreconditioner._of(blocks, None, None)
        stokes = SlipMultigrid(SlipCoarsening.of(system.stokes, blocks.viscous))
        return DarcyStokesPreconditioner._of(
            blocks, stokes, hiptmair_xu(blocks.h_div, system.darcy, blocks.length)
        )

    def __repr__(self) -> str:
        return f"<DarcyStokes: {self._system.stokes.dim}D, {self.unknowns} unknowns, solver {self.solver!r}>"


def _default_pressures(mesh: TaggedMesh) -> dict[Tag, float]:
    names = {group.label.casefold() for group in mesh.boundaries}
    if "inlet" not in names:
        raise ValueError(
            f"nothing drives the flow; give a condition on some of the tags: {listing(mesh.boundaries)}"
        )
    return {name: value for name, value in DEFAULT_PRESSURES.items() if name in names}


def _choose_solver(system: System) -> str:
    on_interface = np.count_nonzero(system.stokes.slip.diagonal())
    is_small = sum(system.blocks.sizes) <= MOST_DIRECT_UNKNOWNS[system.stokes.dim]
    return "direct" if is_small and on_interface <= MOST_DIRECT_INTERFACE_UNKNOWNS else "amg"
