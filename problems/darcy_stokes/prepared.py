"""A Darcy–Stokes problem that is assembled, and has its solvers on SciPy or on PETSc."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ratprec._communicator import ONE_PROCESS, Communicator
from ratprec._memory import require_memory
from ratprec._threads import serial_blas
from ratprec.darcy_stokes.block_solvers import BlockSolvers
from ratprec.darcy_stokes.set_up import build_solvers, choose_solver

from .discretisation.partition import Partition
from .discretisation.system import System
from .model.description import Statement
from .results.caveats import Caveats
from .solution import DarcyStokesSolution
from .solving.correctors import Method, OneAtATime, scipy_method
from .solving.equations import Equations
from .solving.outcome import Outcome
from .solving.quantities import Quantities
from .solving.refinement import Limits
from .solving.sweep import Sweeper
from .values import Readout

if TYPE_CHECKING:
    from .distributed import SharedReadout

logger = logging.getLogger("ratprec")

# By dimension, the least memory that a cell needs.
BYTES_PER_CELL = {2: 5e3, 3: 1.5e4}


class Settings(NamedTuple):
    solver: str
    method: str
    backend: str
    density: float | None


class PreparedProblem:
    """All of `DarcyStokes` but its public face: the set-up, and the way from outcomes to solutions."""

    def _build(self, statement: Statement, settings: Settings, start: float) -> None:
        ranks = ranks_of(settings.backend)
        require_memory_for(len(statement.mesh.cells), statement.mesh.dim, ranks)
        with ranks.failing_together():
            self._model = statement.model()
        self._statement: Statement | None = statement
        self._settings, self._solver = settings, settings.solver
        self._set_up()
        self._setup_seconds = time.perf_counter() - start
        logger.info(
            "Darcy-Stokes: %d unknowns, %s blocks, %s on %s",
            sum(self._sizes),
            self._solver,
            settings.method,
            settings.backend,
        )

    def _solutions(
        self,
        pairs: list[tuple[float, float]],
        limits: Limits,
        gather: bool,
        progress: Callable[[float], object] | None,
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
        outcomes = self._sweeper.outcomes(
            [self._equations.point(*pair)[0] for pair in pairs], limits, progress
        )
        for pair, outcome in zip(pairs, outcomes, strict=True):
            solution = self._solution(*pair, outcome)
            yield solution.gathered() if gather else solution

    def _solution(self, mu: float, K: float, outcome: Outcome) -> DarcyStokesSolution:
        failure = outcome.failure
        if failure is not None and self._equations.alpha == 0:
            failure += "; with alpha=0, there is a solution only if a wall holds the fluid back"
        solution = DarcyStokesSolution(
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
            total_source=self._total_source,
        )
        if (density := self._settings.density) is not None:
            solution = replace(solution, vector=None, reynolds=density * solution._reynolds_per_density())
        if solution.converged:
            self._caveats.check(solution)
        return solution

    @cached_property
    def _system(self) -> System:
        return System(self._model, Partition())

    @cached_property
    def _block_solvers(self) -> BlockSolvers:
        return build_solvers(self._system.for_preconditioner(), self._solver, self._settings.solver)

    def _set_up(self) -> None:
        method, quantities = self._on_petsc() if self._settings.backend == "petsc" else self._on_scipy()
        self._sweeper = Sweeper(self._equations, quantities, method)

    def _on_scipy(self) -> tuple[Method, Quantities]:
        self._choose_solver(self._system)
        solvers = self._block_solvers
        quantities = self._keep_of(self._system, Readout.of(self._model, self._system))
        return scipy_method(self._settings.method, self._equations, solvers), quantities

    def _on_petsc(self) -> tuple[Method, Quantities]:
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
            backend = PETScBackend(self._equations.multiply, blocks, cleanup)
        return OneAtATime(backend.at, "the other solver"), quantities  # MINRES is the only method here

    def _choose_solver(self, system: System) -> None:
        stokes, unknowns = system.stokes, sum(system.layout.totals)
        self._solver = choose_solver(self._solver, stokes.dim, unknowns, stokes.slip.diagonal())

    def _keep_of(self, system: System, readout: Readout | SharedReadout) -> Quantities:
        self._sizes, self._imbalance = system.layout.totals, system.bodies.imbalance
        self._equations, self._readout = Equations(system), readout
        self._total_source, self._caveats = (
            system.total_source(),
            Caveats(self._model, self._settings.density),
        )
        return Quantities(system, readout.functionals)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the whole system, but builds its own solvers and has no memory of earlier solutions."""
        kept = "_system", "_solver", "_settings", "_setup_seconds"
        return {name: getattr(self, name) for name in kept} | {
            "_model": self._model.without_data(),
            "_statement": None,
        }

    @serial_blas()
    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._set_up()


def ranks_of(backend: str) -> Communicator:
    """This also says at once if PETSc is missing."""
    if backend != "petsc":
        return ONE_PROCESS
    from .distributed import Ranks

    return Ranks()


def require_memory_for(cells: int, dim: int, ranks: Communicator) -> None:
    with ranks.failing_together():
        require_memory("the mesh", cells * BYTES_PER_CELL[dim] / ranks.size)
