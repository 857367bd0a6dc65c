"""The Darcy–Stokes problem as users meet it."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ratprec import ConvergenceError, _checks
from ratprec._memory import require_memory
from ratprec._threads import serial_blas
from ratprec._types import Array
from ratprec.darcy_stokes.block_solvers import BlockSolvers
from ratprec.darcy_stokes.preconditioner import DarcyStokesPreconditioner
from ratprec.darcy_stokes.set_up import SOLVERS, build_solvers, choose_solver

from ..meshes.boxes import checked_size, split_box
from ..meshes.reader import MeshSource, as_mesh
from ..meshes.tagged import Tag, TaggedMesh, listing
from .discretisation.partition import Partition
from .discretisation.system import System
from .model.conditions import ByTag, Datum, Forcing, parallel_facets, sort_conditions
from .model.description import Model
from .model.geometry import Geometry, Tags, listed
from .model.permeability import Permeability
from .solution import DarcyStokesSolution
from .solving.correctors import Corrector, Gmres, Minres
from .solving.equations import Equations
from .solving.outcome import Outcome
from .solving.quantities import Quantities
from .solving.refinement import Limits
from .solving.sweep import Sweeper
from .values import Readout

if TYPE_CHECKING:
    from .distributed import SharedReadout

logger = logging.getLogger("ratprec")

DEFAULT_PRESSURES = {"inlet": 1.0, "outlet": 0.0, "aquifer": 0.0}
# By dimension, the least memory that a cell needs.
BYTES_PER_CELL = {2: 5e3, 3: 1.5e4}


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
    stokes, darcy : tag or list of tags
        The regions. A tag is a group's name or number.
    permeability : optional
        The medium's permeability is K times this: a number, a diagonal or a symmetric tensor; a function
        of ``x`` that gives one; a dict of these by tag; an array with one for each cell of the mesh, or
        for each porous cell; or the name of a cell array in the mesh file.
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
    parallel : tag or list of tags, optional
        Pressure boundaries that the fluid crosses at a right angle, like the ends of a long channel.
    symmetry : tag or list of tags, optional
        Boundaries with no normal velocity and no shear.
    boundaries : dict, optional
        More tags by position: each name's function of ``x`` says which facets it takes.
    facets : path or meshio.Mesh, optional
        Boundary tags in a second file, as FEniCS writes them.
    stokes_force, darcy_force, stokes_source, darcy_source : optional
        Body forces, and the divergence of the velocity.
    alpha : float
        The Beavers–Joseph–Saffman coefficient.
    solver : {"auto", "direct", "amg"}
        Factorise the blocks, or use multigrid in all of them.
    method : {"minres", "gmres"}
        GMRES uses the blocks in triangular form. It is faster, and keeps up to 80 more vectors.
    backend : {"scipy", "petsc"}

    Raises
    ------
    ValueError
        If the mesh, a tag or a datum is unusable; the message names it.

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
        mesh: MeshSource | None = None,
        *,
        cells: int = 32,
        dim: int = 2,
        stokes: Tags = "stokes",
        darcy: Tags = "darcy",
        pressure: ByTag | None = None,
        traction: ByTag | None = None,
        velocity: ByTag | None = None,
        inflow: ByTag | None = None,
        flux: ByTag | None = None,
        stokes_force: Datum | None = None,
        darcy_force: Datum | None = None,
        stokes_source: Datum | None = None,
        darcy_source: Datum | None = None,
        alpha: float = 1.0,
        solver: str = "auto",
        method: str = "minres",
        backend: str = "scipy",
        permeability: ByTag | Datum | str | None = None,
        parallel: Tags | None = None,
        symmetry: Tags | None = None,
        boundaries: Mapping[str, Callable[[Array], ArrayLike]] | None = None,
        facets: MeshSource | None = None,
    ) -> None:
        start = time.perf_counter()
        _checks.choice("solver", solver, SOLVERS)
        _checks.choice("backend", backend, ("scipy", "petsc"))
        alpha = _checks.nonnegative("alpha", alpha)
        _checks.choice("method", method, ("minres", "gmres") if backend == "scipy" else ("minres",))
        ranks = 1
        if backend == "petsc":
            from .distributed import rank_count  # this also says at once if PETSc is missing

            ranks = rank_count()
        if mesh is not None and (cells, dim) != (32, 2):
            _checks.no_effect("cells or dim", "a mesh is given")
        if mesh is None:
            mesh = split_box(*checked_size(cells, dim, (1e5 if dim == 3 else 1e4) / ranks))
        tagged = as_mesh(mesh, facets=facets, boundaries=boundaries)
        require_memory("the mesh", len(tagged.cells) * BYTES_PER_CELL[tagged.dim] / ranks)
        geometry = Geometry(tagged, stokes, darcy)

        given = {
            "pressure": pressure,
            "traction": traction,
            "velocity": velocity,
            "inflow": inflow,
            "flux": flux,
        }
        sources = stokes_force, darcy_force, stokes_source, darcy_source
        if all(data is None for data in (*given.values(), *sources)):
            given["pressure"] = _default_pressures(tagged, listed(symmetry))
        given["symmetry"] = dict.fromkeys(listed(symmetry), 0.0)
        on_stokes, on_darcy = sort_conditions(geometry, given)
        self._model = Model(
            geometry,
            Forcing(on_stokes, stokes_force, stokes_source, parallel_facets(geometry, parallel, on_stokes)),
            Forcing(on_darcy, darcy_force, darcy_source),
            Permeability.of(permeability, geometry),
            alpha,
        )
        self._solver, self._method, self._backend = solver, method, backend
        self._set_up()
        self._setup_seconds = time.perf_counter() - start
        logger.info(
            "Darcy-Stokes: %d unknowns, %s blocks, %s on %s", self.unknowns, self._solver, method, backend
        )

    @property
    def sizes(self) -> tuple[int, ...]:
        """The unknowns of Stokes velocity, Darcy flux, Stokes pressure, Darcy pressure and multiplier."""
        return self._sizes

    @property
    def unknowns(self) -> int:
        """The size of the system."""
        return sum(self.sizes)

    @property
    def solver(self) -> str:
        """The solver in use: "direct" or "amg"."""
        return self._solver

    @property
    def setup_seconds(self) -> float:
        """The time it took to assemble, and to build all solvers."""
        return self._setup_seconds

    def system(self, mu: float, K: float) -> tuple[sp.csr_array, Array]:
        """The discrete equations, for a solver of your own.

        With PETSc, the first call assembles all of them on the rank that asks.

        Parameters
        ----------
        mu, K : float

        Returns
        -------
        matrix : sparse array
            Symmetric and indefinite, with the fields in the order of `sizes`.
        rhs : ndarray

        Raises
        ------
        ValueError
            If a viscosity or a permeability is not positive.
        """
        return self._system.assembled(_checks.positive("mu", mu), _checks.positive("K", K))

    def preconditioner(self, mu: float, K: float) -> DarcyStokesPreconditioner:
        """A preconditioner for `system`, which shares this problem's solvers.

        Parameters
        ----------
        mu, K : float

        Returns
        -------
        DarcyStokesPreconditioner

        Raises
        ------
        ValueError
            If a viscosity or a permeability is not positive.
        """
        return DarcyStokesPreconditioner._on(self._block_solvers, mu, K)

    def solve(
        self,
        mu: float,
        K: float,
        *,
        rtol: float = 1e-8,
        maxiter: int = 1000,
        accuracy: float | None = 1e-6,
        gather: bool = True,
    ) -> DarcyStokesSolution:
        """Solve for one viscosity and permeability, starting from what earlier solutions predict.

        Parameters
        ----------
        mu, K : float
        rtol : float
            The residual must fall by this factor, in the preconditioner's norm.
        maxiter : int
            The most Krylov steps, in all.
        accuracy : float or None
            The relative error of each field and each flux, against the exact solution of the discrete
            system. None leaves only ``rtol``, and takes no help from earlier solutions.
        gather : bool
            On several ranks, give each the whole solution. If False, ``stokes`` and ``darcy`` have only
            the rank's own points, there is no ``vector``, and all ranks must call ``save`` together.

        Returns
        -------
        DarcyStokesSolution

        Raises
        ------
        ConvergenceError
            If ``rtol`` or ``accuracy`` is missed; the message names the field.
        """
        solution = next(self.sweep([mu], [K], rtol=rtol, maxiter=maxiter, accuracy=accuracy, gather=gather))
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
        accuracy: float | None = 1e-6,
        gather: bool = True,
    ) -> Iterator[DarcyStokesSolution]:
        """Solve for every pair of viscosity and permeability. Most points of a long sweep are predicted.

        Parameters
        ----------
        mu, K : float or list of floats
        rtol, maxiter, accuracy, gather
            As in `solve`, for each point.

        Returns
        -------
        iterator of DarcyStokesSolution
            For each K in turn, each mu. One that fails has ``converged=False``, and the sweep goes on.

        Raises
        ------
        ValueError
            If a viscosity or a permeability is not positive.
        """
        viscosities, permeabilities = _checks.positive_values("mu", mu), _checks.positive_values("K", K)
        accuracy = None if accuracy is None else _checks.tolerance(accuracy, "accuracy")
        limits = Limits(_checks.tolerance(rtol), accuracy, _checks.integer("maxiter", maxiter))
        pairs = [(m, k) for k in permeabilities.tolist() for m in viscosities.tolist()]
        return self._solutions(pairs, limits, gather)

    def _solutions(
        self, pairs: list[tuple[float, float]], limits: Limits, gather: bool
    ) -> Iterator[DarcyStokesSolution]:
        mu, K = np.log(pairs).T
        self._equations.layout.require_same(
            mu=mu,
            K=K,
            rtol=limits.rtol,
            maxiter=limits.maxiter,
            accuracy=limits.accuracy or 0,
            gather=bool(gather),
        )
        outcomes = self._sweeper.outcomes([self._equations.point(*pair)[0] for pair in pairs], limits)
        for pair, outcome in zip(pairs, outcomes, strict=True):
            solution = self._solution(*pair, outcome)
            yield solution.gathered() if gather else solution

    def _solution(self, mu: float, K: float, outcome: Outcome) -> DarcyStokesSolution:
        failure = outcome.failure
        if failure is not None and self._equations.alpha == 0:
            failure += "; with alpha=0, there is a solution only if a wall holds the fluid back"
        return DarcyStokesSolution(
            mu,
            K,
            outcome.iterations,
            failure is None,
            failure,
            outcome.residual,
            outcome.seconds,
            outcome.error,
            max(outcome.mass_balance, self._imbalance),
            outcome.predicted,
            self._readout.values(self._equations.unknowns(mu, K, outcome.iterate)),
            outcome.zero_fluxes,
            vector=None,
        )

    @cached_property
    def _system(self) -> System:
        return System(self._model, Partition())

    @cached_property
    def _block_solvers(self) -> BlockSolvers:
        return build_solvers(self._system.for_preconditioner(), self._solver)

    def _set_up(self) -> None:
        at, quantities = self._on_petsc() if self._backend == "petsc" else self._on_scipy()
        self._sweeper = Sweeper(self._equations, quantities, at)

    def _on_scipy(self) -> tuple[Callable[[float], Corrector], Quantities]:
        self._choose_solver(self._system)
        method, solvers = Minres if self._method == "minres" else Gmres, self._block_solvers
        quantities = self._keep_of(self._system, Readout.of(self._system))
        return partial(method, self._equations, solvers), quantities

    def _on_petsc(self) -> tuple[Callable[[float], Corrector], Quantities]:
        """A rank discretises only its patch, and keeps only the rows that it owns."""
        from .distributed import Cleanup, DistributedPartition, PETScBackend, distributed_blocks, readout_of

        partition, whole, cleanup = (
            DistributedPartition(self._model.geometry),
            vars(self).get("_system"),
            Cleanup(),
        )
        system = partition.shared_out(whole) if whole else System(self._model, partition)
        self._choose_solver(system)
        system.layout.require_same(solver=self._solver == "amg")
        with PETScBackend.lock:
            distribution = partition.distribution(system.darcy.region)
            blocks = distributed_blocks(system.for_preconditioner(), distribution, self._solver, cleanup)
            quantities = self._keep_of(system, readout_of(self._model, system, partition))
            del system, distribution  # memory peaks in what follows
            return PETScBackend(self._equations.multiply, blocks, cleanup).at, quantities

    def _choose_solver(self, system: System) -> None:
        stokes, unknowns = system.stokes, sum(system.layout.totals)
        self._solver = choose_solver(self._solver, stokes.dim, unknowns, stokes.slip.diagonal())

    def _keep_of(self, system: System, readout: "Readout | SharedReadout") -> Quantities:
        self._sizes, self._imbalance = system.layout.totals, system.bodies.imbalance
        self._equations, self._readout = Equations(system), readout
        return Quantities(system, readout.functionals)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the whole system, but builds its own solvers and has no memory of earlier solutions."""
        kept = "_system", "_solver", "_method", "_backend", "_setup_seconds"
        return {name: getattr(self, name) for name in kept} | {"_model": self._model.without_data()}

    @serial_blas()
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._set_up()

    def __repr__(self) -> str:
        dim = self._model.geometry.mesh.dim
        return f"<DarcyStokes: {dim}D, {self.unknowns} unknowns, solver {self.solver!r}>"


def _default_pressures(mesh: TaggedMesh, taken: list[Tag]) -> dict[Tag, Datum]:
    names = {group.label.casefold() for group in mesh.boundaries if not any(map(group.answers_to, taken))}
    if "inlet" not in names:
        raise ValueError(
            f"nothing drives the flow; give a condition on some of the tags: {listing(mesh.boundaries)}"
        )
    return {name: value for name, value in DEFAULT_PRESSURES.items() if name in names}
