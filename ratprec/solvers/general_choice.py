"""What ``solver=`` means for a SciPy matrix that is not symmetric and positive semidefinite."""

from functools import partial

import numpy as np
from scipy.sparse.linalg import spilu, splu

from .._errors import ConvergenceError, FactorsTooLarge
from .._log import logger
from .._memory import available_bytes
from .._types import Map
from .choice import UserSolver, build_users_solver
from .direct import Factoriser
from .general_solvers import GeneralSolvers, Method
from .multigrid.coarsening import is_diffusion_like, pyamg_cycle
from .pencils.sparse_pencil import LocalPencil, SparsePencil

# Counted, not timed: 30 Arnoldi steps of 15 GMRES iterations, each worth 20 products at 1 ns an entry.
ARNOLDI_ON_MULTIGRID_SECONDS = 1e-5
# Rows are exchanged only for a pivot this much smaller than its column, which keeps the ordering's low fill.
PIVOT_THRESHOLD = 0.01


def make_general_solvers(pencil: LocalPencil, solver: str | UserSolver, count: int) -> GeneralSolvers:
    """Solvers for about ``count`` shifts; none is built yet."""
    if callable(solver):
        return GeneralSolvers(pencil, [Method("custom", partial(build_users_solver, pencil, solver))])
    if not isinstance(pencil, SparsePencil):
        raise TypeError(
            "A is a LinearOperator, whose entries no solver can see; pass a function as solver, "
            'or use funm_multiply with solver="auto"'
        )
    direct = Method("direct", partial(_factorise, pencil))
    if solver == "direct":
        return GeneralSolvers(pencil, [direct])
    iterative = [Method("ilu", partial(_factorise_incompletely, pencil))]
    if is_diffusion_like(pencil.stiffness):
        iterative.insert(0, Method("pyamg", partial(_multigrid, pencil)))
    if solver != "auto":
        return GeneralSolvers(pencil, iterative)

    cholesky = Factoriser(pencil.pattern)  # L and U cost twice as much
    seconds, fits = 2 * count * cholesky.seconds, 2 * count * cholesky.bytes < available_bytes() / 2
    if fits and seconds < 0.5 + ARNOLDI_ON_MULTIGRID_SECONDS * pencil.pattern.nnz:
        logger.info("solver: direct, as the factorisations are forecast at %.2g s", seconds)
        return GeneralSolvers(pencil, [direct])
    logger.info("solver: %s, as factors would %s", iterative[0].name, "be slow" if fits else "not fit")
    return GeneralSolvers(pencil, [*iterative, direct] if fits else iterative)


def _factorise(pencil: SparsePencil, shift: float) -> Map:
    tuning = {"panel_size": 4, "relax": 4, "options": {"SymmetricMode": True}}
    try:
        factors = splu(pencil.shifted(shift).tocsc(), "MMD_AT_PLUS_A", PIVOT_THRESHOLD, **tuning)
    except RuntimeError as error:
        if "singular" in str(error):
            raise ConvergenceError(f"the shifted matrix is singular for the shift {shift:.6g}") from None
        raise FactorsTooLarge(f"the factorisation ran out of memory ({error})") from None
    return lambda block: factors.solve(block.T).T


def _factorise_incompletely(pencil: SparsePencil, shift: float) -> Map:
    try:
        factors = spilu(
            pencil.shifted(shift).tocsc(),
            drop_tol=1e-3,
            fill_factor=10,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=PIVOT_THRESHOLD,
        )
    except RuntimeError:  # a zero pivot: GMRES goes on with a scaling, and reports if that stalls
        row_norms = pencil.row_norms_A + shift * pencil.diagonal_M
        return lambda block: np.divide(block, row_norms)
    return lambda block: factors.solve(block.T).T


def _multigrid(pencil: SparsePencil, shift: float) -> Map:
    return pyamg_cycle(pencil.shifted(shift), classical=True)
