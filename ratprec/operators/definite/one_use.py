"""One use of a symmetric positive semidefinite pencil, on only the solvers that pay off."""

import numpy as np

from ..._errors import AccuracyError
from ..._formula import Formula
from ..._log import logger
from ..._memory import available_bytes
from ..._types import EPS, Array, Target
from ...approximation.families import by_kind
from ...solvers.choice import UserSolver, direct_solvers, make_solvers
from ...solvers.direct import Factoriser
from ...solvers.pencils.sparse_pencil import SparsePencil
from ...solvers.shifted import ShiftedSolvers
from ...solvers.spectrum.bounds import bound_above
from ...solvers.spectrum.null_search import bound_with_null_space
from ...solvers.spectrum.nullspace import NullSpace
from .calculus import Calculus
from .expansion import sample_on_spectrum
from .placement import Request, exponential_shifts, few_shifts, place_shifts, time_steps

# Rough cost of a rational Krylov run on multigrid, per entry of the matrix.
KRYLOV_ON_MULTIGRID_SECONDS = 2.5e-6


def apply_definite(
    pencil: SparsePencil,
    null: NullSpace,
    search_null: bool,
    solver: str | UserSolver,
    functions: list[Target],
    block: Array,
    rtol: float,
) -> tuple[Array, ShiftedSolvers]:
    """f(M⁻¹A) v, and the solvers that were built for it."""
    pencil.check_diagonals()
    if steps := time_steps(functions):
        calculus = _for_exponentials(pencil, null, steps, rtol, solver)
    else:
        solvers = make_solvers(pencil, solver)
        calculus = Calculus(solvers, bound_with_null_space(pencil, solvers, null, search_null, None), rtol)
    solvers, spectrum = calculus.solvers, calculus.spectrum
    for f in functions:
        sample_on_spectrum(f, spectrum.interval)
    # Eight poles cost fused multigrid little more than one, and many vectors repay many solvers.
    if steps or (solvers.name != "amg" and len(block) <= 4):
        if not steps:
            solvers.add(few_shifts(spectrum.interval))
        logger.info("route: rational Krylov on %d poles, solver %s", len(solvers.shifts), solvers.name)
        try:
            return calculus.apply_by_krylov(functions, block), solvers
        except AccuracyError as error:  # on a very wide spectrum the sum suffers less from rounding
            if calculus.has_slow_rows:
                raise
            logger.info("fall-back: %s", error)
    solvers.add(place_shifts(Request(_representatives(functions), rtol), spectrum))
    logger.info("route: a sum of solves on %d poles, solver %s", len(solvers.shifts), solvers.name)
    return calculus.apply(functions, block), solvers


def _for_exponentials(
    pencil: SparsePencil, null: NullSpace, steps: list[float], rtol: float, solver: str | UserSolver
) -> Calculus:
    """Their poles follow tau and not the spectrum, so the costly lower bound is not needed."""
    if not null.dimension and max(steps) * pencil.gershgorin * EPS > rtol / 100:
        null = NullSpace.of_constants(pencil)  # over so long a step, rounding would let them decay
    spectrum = bound_above(pencil, null)
    shifts = exponential_shifts(np.clip(steps, 1e-3 / spectrum.upper, 1e13 / spectrum.upper), rtol)
    factoriser = Factoriser(pencil.pattern)
    solvers: ShiftedSolvers
    if solver == "direct" or (solver == "auto" and _pays_to_factorise(pencil, factoriser, len(shifts))):
        solvers = direct_solvers(pencil, factoriser, always_check=True)
    else:
        solvers = make_solvers(pencil, solver)
    solvers.add(shifts)
    return Calculus(solvers, spectrum, rtol)


def _pays_to_factorise(pencil: SparsePencil, factoriser: Factoriser, count: int) -> bool:
    cheap = count * factoriser.seconds < 0.5 + KRYLOV_ON_MULTIGRID_SECONDS * pencil.pattern.nnz
    return cheap and count * factoriser.bytes < available_bytes() / 2


def _representatives(functions: list[Target]) -> list[Target]:
    """Poles serve the parameters between their samples, so of each kind the extremes are enough."""
    kept = [f for f in functions if not isinstance(f, Formula)]
    for members in by_kind(functions):
        parameters = np.array([(0, *f.orders, *f.scales) for f in members])
        kept += [members[j] for j in np.unique([parameters.argmin(axis=0), parameters.argmax(axis=0)])]
    return kept
