"""One-off actions of a matrix function, by the cheapest route."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._errors import AccuracyError
from .._formula import Formula
from .._memory import available_bytes
from .._threads import serial_blas
from .._types import Array, Target
from ..approximation.families import by_kind
from ..approximation.grids import decades, positive_part
from ..approximation.targets import as_family
from ..solvers.bounds import Spectrum, bound_above, bound_spectrum
from ..solvers.choice import UserSolver, check_solver, direct_solvers, make_solvers
from ..solvers.direct import Factoriser
from ..solvers.matrices import as_vectors
from ..solvers.nullspace import NullSpace
from ..solvers.shifted import ShiftedSolvers
from ..solvers.sparse_pencil import SparsePencil
from .calculus import Calculus
from .columns import map_columns
from .expansion import sample_on_spectrum
from .placement import Request, exponential_shifts, place_shifts
from .polynomial import chebyshev_series
from .resolvents import declared_null_space

# Rough cost of a rational Krylov run on multigrid, per entry of the matrix.
KRYLOV_ON_MULTIGRID_SECONDS = 2.5e-6
# With more decades than this for each pole, Krylov steps cost more than a further factorisation.
DECADES_PER_POLE = 2.2


class Outcome(NamedTuple):
    """The results, and what was built for them."""

    results: Any
    poles: int
    solver: str


def funm_multiply(
    f: Target | Iterable[Target],
    A: Any,
    v: ArrayLike,
    M: Any = None,
    rtol: float = 1e-6,
    *,
    nullspace: ArrayLike | None = None,
    solver: str | UserSolver = "auto",
) -> Any:
    """``f(M⁻¹A) v``, building only the solvers that pay off for one use.

    The arguments mean what they do in `Resolvents` and `Resolvents.apply`.

    Examples
    --------
    >>> import numpy as np, ratprec as rp
    >>> from ratprec import functions as fn
    >>> rp.funm_multiply(fn.exp(1), np.diag([0.0, 1.0]), [1, 1], rtol=1e-10).round(6)
    array([1.      , 0.367879])
    """
    results = apply_once(as_family(f, "f"), A, v, M, rtol, nullspace, solver).results
    return results[0] if callable(f) else results


@serial_blas()
def apply_once(
    functions: list[Target],
    A: Any,
    v: ArrayLike,
    M: Any,
    rtol: float,
    nullspace: Any,
    solver: str | UserSolver,
) -> Outcome:
    rtol = _checks.tolerance(rtol)
    check_solver(solver)
    pencil = SparsePencil(A, M)
    vectors = as_vectors("v", v, pencil.size)
    null = declared_null_space(pencil, nullspace)
    if steps := _time_steps(functions):
        if solver == "auto" and (series := chebyshev_series(pencil, functions, max(steps), rtol)):
            return Outcome(map_columns(series, pencil, "v", vectors), 0, "polynomial")
        calculus = _for_exponentials(pencil, null, steps, rtol, solver)
    else:
        solvers = make_solvers(pencil, solver)
        calculus = Calculus(solvers, bound_spectrum(pencil, solvers.probe(), null, None), rtol)

    def act(block: Array) -> Array:
        solvers, spectrum = calculus.solvers, calculus.spectrum
        for f in functions:
            sample_on_spectrum(f, spectrum.interval)
        # Eight poles cost fused multigrid little more than one, and many vectors repay many solvers.
        if steps or (solvers.name != "amg" and len(block) <= 4):
            if not steps:
                solvers.add(_few_shifts(spectrum))
            try:
                return calculus.apply_by_krylov(functions, block)
            except AccuracyError:
                pass  # on a very wide spectrum the sum suffers less from rounding
        solvers.add(place_shifts(Request(_representatives(functions), rtol), spectrum))
        return calculus.apply(functions, block)

    results = map_columns(act, pencil, "v", vectors)
    return Outcome(results, len(calculus.solvers.shifts), calculus.solvers.name)


def _time_steps(functions: list[Target]) -> list[float]:
    """The values of tau if all functions are exp or phi with s = 1, and otherwise none."""
    steps = [f.scales[0] for f in functions if isinstance(f, Formula) and f.decays and f.orders == (1,)]
    return steps if len(steps) == len(functions) else []


def _for_exponentials(
    pencil: SparsePencil, null: NullSpace, steps: list[float], rtol: float, solver: str | UserSolver
) -> Calculus:
    """Their poles follow tau and not the spectrum, so the costly lower bound is not needed."""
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
        parameters = np.array([f.orders + f.scales for f in members])
        kept += [members[j] for j in np.unique([parameters.argmin(axis=0), parameters.argmax(axis=0)])]
    return kept


def _few_shifts(spectrum: Spectrum) -> Array:
    count = int(np.ceil(decades(spectrum.interval) / DECADES_PER_POLE))
    return np.geomspace(*positive_part(spectrum.interval), 2 * count + 1)[1::2]
