"""The Darcy–Stokes problem as users meet it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping

import scipy.sparse as sp
from numpy.typing import ArrayLike

from ratprec import ConvergenceError, _checks
from ratprec._threads import serial_blas
from ratprec._types import Array
from ratprec.darcy_stokes.preconditioner import DarcyStokesPreconditioner
from ratprec.darcy_stokes.set_up import SOLVERS

from ..meshes.boxes import checked_size, split_box
from ..meshes.reader import MeshSource, as_mesh
from .model.conditions import ByTag, Datum
from .model.description import Statement
from .model.geometry import Tags, listed
from .model.solids import without_solids
from .model.volume_data import WellList
from .prepared import PreparedProblem, Settings, ranks_of, require_memory_for
from .results.caveats import flux_changes
from .solution import DarcyStokesSolution
from .solving.refinement import Limits


class DarcyStokes(PreparedProblem):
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
    solid : tag or list of tags, optional
        Regions that take no part. Their faces are walls, and become boundaries with the regions' tags.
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
        Body forces, and the divergence of the velocity. A dict gives them by region tag, and zero elsewhere.
    wells : list of (point, rate), optional
        Points in the porous region, with the volume that each adds in unit time. A negative rate pumps.
    alpha : float or dict
        The Beavers–Joseph–Saffman coefficient; or one for each region, or tagged part of the interface.
    density : float, optional
        It changes no result. It gives each solution its Reynolds number, and a warning if inertia matters.
    solver : {"auto", "direct", "amg"}
        Factorise the blocks, or use multigrid in all of them.
    method : {"minres", "gmres"}
        GMRES uses the blocks in triangular form. It is faster, and keeps up to 80 more vectors.
    backend : {"scipy", "petsc"}

    Raises
    ------
    ValueError
        If the mesh, a tag or a datum is unusable; the message names it.

    Warns
    -----
    UserWarning
        If parts of the mesh touch without sharing nodes, or the mesh does not resolve a source. Solving
        warns, once for each problem, if the mesh does not support the exchange flux or inertia would matter.

    See Also
    --------
    DarcyStokesSolution : What can be read from a solution.
    DarcyStokesPreconditioner : The preconditioner alone, for a discretisation of your own.
    sample_mesh : Meshes to try.

    Examples
    --------
    A stream over a closed bed. What enters the bed upstream comes back downstream.

    >>> from ratprec.problems import DarcyStokes
    >>> problem = DarcyStokes(cells=16, inflow={"inlet": 1e-6}, pressure={"outlet": 0}, parallel="outlet")
    >>> run = problem.solve(mu=1e-3, K=1e-10)
    >>> print(f"{run.interface_flux:.0e} {run.exchange_flux:.0e}")
    0e+00 2e-15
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
        stokes_force: ByTag | Datum | None = None,
        darcy_force: ByTag | Datum | None = None,
        stokes_source: ByTag | Datum | None = None,
        darcy_source: ByTag | Datum | None = None,
        alpha: float | ByTag = 1.0,
        solver: str = "auto",
        method: str = "minres",
        backend: str = "scipy",
        permeability: ByTag | Datum | str | None = None,
        parallel: Tags | None = None,
        symmetry: Tags | None = None,
        boundaries: Mapping[str, Callable[[Array], ArrayLike]] | None = None,
        facets: MeshSource | None = None,
        wells: WellList | None = None,
        solid: Tags | None = None,
        density: float | None = None,
    ) -> None:
        start = time.perf_counter()
        _checks.choice("solver", solver, SOLVERS)
        _checks.choice("backend", backend, ("scipy", "petsc"))
        _checks.choice("method", method, ("minres", "gmres") if backend == "scipy" else ("minres",))
        density = None if density is None else _checks.positive("density", density)
        ranks = ranks_of(backend)
        if mesh is not None and (cells, dim) != (32, 2):
            _checks.no_effect("cells or dim", "a mesh is given")
        stokes, darcy = listed(stokes), listed(darcy)
        with ranks.failing_together():
            if mesh is None:
                mesh = split_box(*checked_size(cells, dim, (1e5 if dim == 3 else 1e4) / ranks.size))
            flowing, solid_faces = without_solids(as_mesh(mesh, facets=facets), listed(solid), stokes + darcy)
            statement = Statement(
                as_mesh(flowing, boundaries=boundaries),
                stokes,
                darcy,
                solid_faces,
                {
                    "pressure": pressure,
                    "traction": traction,
                    "velocity": velocity,
                    "inflow": inflow,
                    "flux": flux,
                },
                listed(parallel),
                listed(symmetry),
                forces=(stokes_force, darcy_force),
                sources=(stokes_source, darcy_source),
                wells=list(wells) if isinstance(wells, Iterator) else wells,
                permeability=permeability,
                alpha=alpha,
            )
        self._build(statement, Settings(solver, method, backend, density), start)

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

        See Also
        --------
        preconditioner : A preconditioner for this matrix.

        Examples
        --------
        >>> from ratprec.problems import DarcyStokes
        >>> problem = DarcyStokes(cells=4)
        >>> matrix, rhs = problem.system(mu=1, K=1e-4)
        >>> matrix.shape == (problem.unknowns, problem.unknowns)
        True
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

        See Also
        --------
        system : The matrix and the right-hand side.

        Examples
        --------
        >>> from ratprec import minres
        >>> from ratprec.problems import DarcyStokes
        >>> problem = DarcyStokes(cells=4)
        >>> minres(*problem.system(1, 1e-4), M=problem.preconditioner(1, 1e-4))[1]
        0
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

        See Also
        --------
        sweep : Many points at once.

        Examples
        --------
        >>> from ratprec.problems import DarcyStokes
        >>> DarcyStokes(cells=4, pressure={"lid": 1, "aquifer": 0}).solve(mu=1e-3, K=1e-10).converged
        True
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
        progress: Callable[[float], object] | None = None,
    ) -> Iterator[DarcyStokesSolution]:
        """Solve for every pair of viscosity and permeability. Most points of a long sweep are predicted.

        The others are solved eight at a time, which costs about as much as two.

        Parameters
        ----------
        mu, K : float or list of floats
        rtol, maxiter, accuracy, gather
            As in `solve`, for each point.
        progress : callable, optional
            It is called often, also while a group of points is being solved, with the share that is done.

        Returns
        -------
        iterator of DarcyStokesSolution
            For each K in turn, each mu. One that fails has ``converged=False``, and the sweep goes on.

        Raises
        ------
        ValueError
            If a viscosity or a permeability is not positive.

        See Also
        --------
        solve : One point.

        Examples
        --------
        >>> from ratprec.problems import DarcyStokes
        >>> problem = DarcyStokes(cells=4, pressure={"lid": 1, "aquifer": 0})
        >>> [f"{run.interface_flux:.1e}" for run in problem.sweep(mu=1e-3, K=[1e-12, 1e-10])]
        ['2.0e-09', '2.0e-07']
        """
        viscosities, permeabilities = _checks.positive_values("mu", mu), _checks.positive_values("K", K)
        accuracy = None if accuracy is None else _checks.tolerance(accuracy, "accuracy")
        limits = Limits(_checks.tolerance(rtol), accuracy, _checks.integer("maxiter", maxiter))
        pairs = [(m, k) for k in permeabilities.tolist() for m in viscosities.tolist()]
        return self._solutions(pairs, limits, gather, progress)

    @serial_blas()
    def refined(self, times: int = 1) -> DarcyStokes:
        """The same problem on a mesh whose edges are halved. Curved boundaries keep their facets' shape.

        Parameters
        ----------
        times : int
            How often the edges are halved.

        Returns
        -------
        DarcyStokes

        Raises
        ------
        ValueError
            If this problem is a copy or was unpickled, as it then lacks the functions that gave its data.

        See Also
        --------
        mesh_errors : What the refinement does to the fluxes.

        Examples
        --------
        >>> from ratprec.problems import DarcyStokes
        >>> DarcyStokes(cells=4).refined().unknowns == DarcyStokes(cells=8).unknowns
        True
        """
        if self._statement is None:
            raise ValueError("a copy of a problem does not keep its data, so refine the original")
        start, finer = time.perf_counter(), object.__new__(type(self))
        mesh, ranks = self._statement.mesh, ranks_of(self._settings.backend)
        times = _checks.integer("times", times)
        require_memory_for(2 ** (mesh.dim * min(times, 50)) * len(mesh.cells), mesh.dim, ranks)
        finer._build(self._statement.refined(self._model, times), self._settings, start)
        return finer

    def mesh_errors(self, mu: float, K: float) -> dict[str, float]:
        """How much each flux changes when the mesh is refined once.

        If a flux converges, its error on this mesh is about one to two times that change.

        Parameters
        ----------
        mu, K : float

        Returns
        -------
        dict
            For each flux of `DarcyStokesSolution.summary`, the change over the larger of its two values.

        Raises
        ------
        ConvergenceError
            If the solve on either mesh fails.

        See Also
        --------
        refined : The finer problem itself.

        Examples
        --------
        >>> from ratprec.problems import DarcyStokes
        >>> problem = DarcyStokes(cells=16, inflow={"inlet": 1e-6}, pressure={"outlet": 0}, parallel="outlet")
        >>> problem.mesh_errors(mu=1e-3, K=1e-10)["exchange_flux"] < 0.02
        True
        """
        coarse = self.solve(mu, K, gather=False)
        return flux_changes(coarse, self._for_comparison().solve(mu, K, gather=False))

    def _for_comparison(self) -> DarcyStokes:
        """The refined problem, which does not repeat this one's warnings."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            finer = self.refined()
        finer._caveats.silence()
        return finer

    def __repr__(self) -> str:
        dim = self._model.geometry.mesh.dim
        return f"<DarcyStokes: {dim}D, {self.unknowns} unknowns, solver {self.solver!r}>"
