"""The solvers that ``solver=`` names, and the automatic choice among them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import _checks
from .._log import logger
from .._memory import available_bytes
from .._types import Array, Indices, Map, Sparse
from ..approximation.positive import PositiveFit
from .direct import Factoriser, NotPositiveDefinite
from .krylov.cg import Stalled
from .multigrid.coarsening import is_diffusion_like, pyamg_cycle
from .pencils.mass import mass_bounds
from .pencils.pencil import indefinite
from .pencils.sparse_pencil import LocalPencil, SparsePencil
from .shifted import MOST_ITERATIONS, SeparateSolvers, ShiftedSolvers
from .spectrum.bounds import probe_shift

NAMES = ("auto", "direct", "amg", "pyamg")
UserSolver = Callable[[Sparse], Callable[[Array], Any]]

TYPICAL_POLES, TYPICAL_APPLICATIONS = 20, 10
# Factorisations that take less than this are done before the compiled kernels could be loaded.
KERNEL_LOADING_SECONDS = 0.6
# Rough cost of one iteration of multigrid CG on all poles, per entry of the matrix.
ITERATION_SECONDS = 5e-8
# A solve with factors reads them once, at an assumed 5 GB/s.
SOLVE_SECONDS_PER_BYTE = 2e-10
# Iterations counted where A is not like a diffusion: 32 on an elastic cube, 37 on cubic elements, 183 in
# plane elasticity, 226 on bcsstk13, 442 on a beam and over 600 on a shell.
FEWEST_STRUCTURAL_ITERATIONS = 30
# On the same matrices, the forecast for factors was up to this many times the count.
LARGEST_OVERESTIMATE = 4
# Beyond this many entries only a band matrix is worth a forecast.
CLEARLY_LARGE = 500_000


def check_solver(solver: Any) -> None:
    if not callable(solver):
        _checks.choice("solver", solver, NAMES)


def make_solvers(pencil: SparsePencil, solver: str | UserSolver) -> ShiftedSolvers:
    mass_bounds(pencil)  # otherwise a solver would blame A for a bad M
    if callable(solver):
        return _user_solvers(pencil, solver)
    if solver == "direct":
        return direct_solvers(pencil, Factoriser(pencil.pattern))
    if solver == "amg":
        return _fused_solvers(pencil, MOST_ITERATIONS)
    if solver == "pyamg":
        build = partial(_pyamg_cycle, pencil, is_diffusion_like(pencil.stiffness))
        return SeparateSolvers(pencil, "pyamg", build, partial(_probe, pencil, build), exact=False)
    return _automatic(pencil)


def direct_solvers(
    pencil: SparsePencil, factoriser: Factoriser, always_check: bool = False
) -> ShiftedSolvers:
    build, checked = (partial(_factorise, pencil, factoriser, check) for check in (always_check, True))
    return SeparateSolvers(pencil, "direct", build, partial(_probe, pencil, checked), exact=True)


def build_users_solver(pencil: LocalPencil, solver: UserSolver, shift: float) -> Map:
    solve = solver(pencil.shifted(shift))
    if not callable(solve):
        raise TypeError(f"solver must return a function solve(b), not {type(solve).__name__}")

    # A complex sparse matrix is handed over in its real form, but a LinearOperator as it is.
    dtype = complex if pencil.is_complex and not isinstance(pencil, SparsePencil) else float

    def checked(row: Array) -> Array:
        load = row.copy().view(dtype)
        solution = solve(load)
        if isinstance(solution, tuple) or np.size(solution) != len(load):
            raise ValueError(f"solver's solve(b) must return just a vector of length {len(load)}")
        return np.array(solution, dtype=dtype).ravel().view(float)

    return lambda block: np.array([checked(load) for load in block])


def _factorise(pencil: SparsePencil, factoriser: Factoriser, check: bool, shift: float) -> Map:
    try:
        return factoriser(pencil.shifted(shift), check)
    except NotPositiveDefinite:
        raise indefinite("its factorisation has a negative pivot") from None


def _pyamg_cycle(pencil: SparsePencil, classical: bool, shift: float) -> Map:
    return pyamg_cycle(pencil.shifted(shift), classical)


def _probe(pencil: SparsePencil, build: Callable[[float], Map]) -> Map:
    return build(probe_shift(pencil))


def _automatic_probe(pencil: SparsePencil) -> Map:
    return _automatic(pencil).probe()


def _fused_solvers(pencil: SparsePencil, most_iterations: int) -> Any:
    from .multigrid.fused_solvers import FusedSolvers  # imports numba

    return FusedSolvers(pencil, most_iterations)


def _user_solvers(pencil: SparsePencil, solver: UserSolver) -> ShiftedSolvers:
    build = partial(build_users_solver, pencil, solver)
    return SeparateSolvers(pencil, "custom", build, partial(_automatic_probe, pencil), exact=None)


def _automatic(pencil: SparsePencil) -> ShiftedSolvers:
    A = pencil.stiffness
    is_structural = not is_diffusion_like(A)
    if is_structural or A.nnz < CLEARLY_LARGE or A.nnz <= 3 * pencil.size or _is_visibly_banded(A):
        factoriser = Factoriser(pencil.pattern)
        is_cheap = factoriser.is_narrow or TYPICAL_POLES * factoriser.seconds < KERNEL_LOADING_SECONDS
        if is_cheap or (is_structural and _factors_beat_any_cycle(pencil, factoriser)):
            logger.info("solver: direct, as a factorisation is forecast at %.2g s", factoriser.seconds)
            return direct_solvers(pencil, factoriser)
    logger.info("solver: multigrid, as factorisations of %d entries would cost more", A.nnz)
    solvers = FallingBack(pencil)
    if is_structural:
        solvers.try_out()
    return solvers


def _factors_beat_any_cycle(pencil: SparsePencil, factoriser: Factoriser) -> bool:
    """For a matrix that is not like a diffusion. A forecast that leaves doubt is replaced by a count."""

    def excess() -> float:
        return _break_even(pencil, factoriser, KERNEL_LOADING_SECONDS) / FEWEST_STRUCTURAL_ITERATIONS

    # Such matrices are ill-conditioned, and take about twice the poles.
    if not _fits(factoriser, 2 * TYPICAL_POLES):
        return False
    if 1 < excess() <= LARGEST_OVERESTIMATE:
        factoriser.count()
    return excess() <= 1.25  # most need far more than the fewest iterations


def _break_even(pencil: SparsePencil, factoriser: Factoriser, head_start: float = 0.0) -> float:
    """The iterations of multigrid CG at which typical use costs as much as it would with factors."""
    solves = TYPICAL_APPLICATIONS * SOLVE_SECONDS_PER_BYTE * factoriser.bytes
    direct = TYPICAL_POLES * (factoriser.seconds + solves) - head_start
    return direct / (TYPICAL_APPLICATIONS * ITERATION_SECONDS * pencil.stiffness.nnz)


def _fits(factoriser: Factoriser, count: int) -> bool:
    return count * factoriser.bytes < available_bytes()


def _is_visibly_banded(A: Sparse) -> bool:
    last_columns = A.indices[np.maximum(A.indptr[1:] - 1, 0)]
    return bool(np.max(last_columns - np.arange(A.shape[0])) <= 8)


class FallingBack(ShiftedSolvers):
    """Fused multigrid, replaced by factorisations once it proves slower than they would be."""

    ITERATIONS_BEFORE_FALLBACK = 60

    def __init__(self, pencil: SparsePencil) -> None:
        super().__init__(pencil)
        self._sparse = pencil
        self._fused = _fused_solvers(pencil, self.ITERATIONS_BEFORE_FALLBACK)
        self._current: ShiftedSolvers = self._fused
        self._preconditioning: ShiftedSolvers = self._fused
        self.name = "amg"

    def try_out(self) -> None:
        """Find out before the spectrum is bounded, on the hardest system."""
        while self.name == "amg":
            try:
                self._fused.iterate_on_noise()
                return
            except Stalled:
                if not self._change_course():
                    return

    def add(self, shifts: Array) -> None:
        for solvers in {self._current, self._preconditioning}:
            solvers.add(shifts)
        super().add(shifts)

    def probe(self) -> Map:
        return self._current.probe()

    def precondition(self, fit: PositiveFit, loads: Array) -> Array:
        return self._preconditioning.precondition(fit, loads)

    def iterate(
        self, poles: Indices, loads: Array, columns: Indices, tolerances: Array
    ) -> tuple[Array, Array]:
        while True:
            try:
                return self._current.iterate(poles, loads, columns, tolerances)
            except Stalled:
                if not self._change_course():
                    raise

    def _change_course(self) -> bool:
        """Factorise, or allow more iterations if that looks cheaper. False if neither is left."""
        factoriser, spent = Factoriser(self._sparse.pattern), self._fused.most_iterations
        break_even = _break_even(self._sparse, factoriser)
        fits = _fits(factoriser, max(len(self.shifts), TYPICAL_POLES))
        if fits and (break_even <= 1.5 * spent or spent == MOST_ITERATIONS):
            logger.info("fall-back: multigrid needs over %d iterations, so it gives way to factors", spent)
            direct = direct_solvers(self._sparse, factoriser)
            direct.add(self.shifts)
            self._current, self.name = direct, direct.name
            if not len(self.shifts):  # later on, a preconditioner in use must stay the same operator
                self._preconditioning = direct
            return True
        self._fused.most_iterations = int(min(max(break_even, 2 * spent), MOST_ITERATIONS))
        return spent < MOST_ITERATIONS
