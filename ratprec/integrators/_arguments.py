"""The arguments that the integrators share."""

from typing import Any

import numpy as np

from .. import _checks
from .._errors import ConvergenceError
from .._memory import require_memory
from .._types import EPS, Array, Interval, Matrix
from ..operators.resolvents import Resolvents
from ..solvers.choice import UserSolver, check_solver
from ..solvers.pencils.matrices import as_numbers

DEFAULT_RTOL = 1e-8


def time_span(t_span: Any, t_eval: Any) -> tuple[Interval, Array | None]:
    start, end = _checks.pair("t_span", t_span)
    if not start < end:
        raise ValueError(f"t_span must run forward, not from {start:g} to {end:g}")
    if t_eval is None:
        return (start, end), None
    times = np.array([_checks.real("t_eval", t) for t in np.ravel(t_eval)])
    slack = 1e-12 * (end - start)
    if not len(times) or (np.diff(times) <= 0).any() or times[0] < start - slack or times[-1] > end + slack:
        raise ValueError(f"t_eval must be increasing times between {start:g} and {end:g}")
    return (start, end), times.clip(start, end)


def time_grid(span: Interval, step: Any, stops: Array | None = None) -> Array:
    """Equal steps of at most ``step`` between the stops; or the listed steps, and the stops as well."""
    start, end = span
    sizes = _checks.positive_values("step", step)
    marks = np.unique([start, end, *([] if stops is None else stops)])
    if np.ndim(step) == 0:
        require_memory(f"a run with step={sizes[0]:g}", 100 * (end - start) / sizes[0])
        counts = np.ceil(np.diff(marks) / sizes[0] * (1 - 1e-12)).astype(int)
        pieces = (np.linspace(a, b, n + 1)[1:] for a, b, n in zip(marks, marks[1:], counts, strict=False))
        return np.concatenate([[start], *pieces])
    if not np.isclose(sizes.sum(), end - start, rtol=1e-9, atol=0):
        raise ValueError(f"the steps add up to {sizes.sum():g}, but t_span has length {end - start:g}")
    times = start + np.cumsum(sizes[:-1])
    apart = abs(times[:, None] - marks).min(axis=1) > 1e-6 * sizes.min()
    return np.union1d(times[apart], marks)


def step_sizes(grid: Array) -> list[float]:
    """Steps that differ only by the rounding of the times get one size, and so share their functions."""
    sizes = np.diff(grid)
    order = np.argsort(sizes)
    is_new = np.diff(sizes[order], prepend=-np.inf) > 4 * EPS * abs(grid).max()
    groups = (np.cumsum(is_new) - 1)[np.argsort(order)]
    return (np.bincount(groups, sizes) / np.bincount(groups))[groups].tolist()


def resolvents_for(
    A: Matrix | Resolvents, M: Matrix | None, shifts: Array | None, rtol: float, solver: str | UserSolver
) -> Resolvents:
    if not isinstance(A, Resolvents):
        return Resolvents(A, M, poles=shifts, rtol=rtol, solver=solver)
    if M is not None:
        raise ValueError("M is part of the Resolvents; do not pass it again")
    check_solver(solver)
    if _checks.tolerance(rtol) not in (DEFAULT_RTOL, A.rtol):
        _checks.no_effect("rtol", f"the Resolvents were built with rtol={A.rtol:g}")
    if ("custom" if callable(solver) else solver) not in ("auto", A.solver):
        _checks.no_effect("solver", f"the Resolvents were built with the solver {A.solver!r}")
    return A


def initial_state(u0: Any, size: int) -> Array:
    state = as_numbers("u0", u0)
    if state.shape not in ((size,), (size, 1)):
        raise ValueError(f"u0 must have shape ({size},), not {state.shape}")
    if not np.isfinite(state).all():
        raise ValueError("u0 has entries that are NaN or infinite")
    return state.ravel().astype(np.result_type(state, float))


def right_hand_side(name: str, values: Any, t: float, size: int) -> Array:
    array = as_numbers(name, values)
    if array.shape not in ((), (size,), (size, 1)):
        raise ValueError(f"{name} must give a number or {size} values, not shape {array.shape}")
    if not np.isfinite(array).all():
        raise ConvergenceError(f"{name} is NaN or infinite at t={t:g}; the solution may have blown up")
    return np.full(size, array.ravel(), np.result_type(array, float))
