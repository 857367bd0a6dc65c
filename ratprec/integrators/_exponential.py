"""Exponential Runge–Kutta methods."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._types import Array, Interval, Matrix, Target
from ..functions import phi
from ..operators.definite.placement import exponential_shifts
from ..operators.resolvents import Applier, Resolvents
from ..solvers.choice import UserSolver
from . import _arguments
from ._trajectory import Callback, Recorder, Trajectory


class Stage(NamedTuple):
    """``exp(-c τ L) u + τ Σ weights[j][k - 1] φ_k(-c τ L) f_j``, where f_j is f at the j-th stage."""

    c: float
    weights: list[tuple[float, ...]]


METHODS = {
    "euler": [Stage(1, [(1,)])],
    "etdrk2": [Stage(1, [(1,)]), Stage(1, [(1, -1), (0, 1)])],
    # Krogstad's stages, which act on no other vectors than u and the f_j.
    "etdrk4": [
        Stage(0.5, [(0.5,)]),
        Stage(0.5, [(0.5, -1), (0, 1)]),
        Stage(1, [(1, -2), (), (0, 2)]),
        Stage(1, [(1, -3, 4), (0, 2, -4), (0, 2, -4), (0, -1, 4)]),
    ],
}


def solve_semilinear(
    A: Matrix | Resolvents,
    f: Callable[[float, Array], ArrayLike],
    t_span: Interval,
    u0: ArrayLike,
    *,
    step: ArrayLike,
    s: float = 1.0,
    M: Matrix | None = None,
    method: str = "etdrk4",
    t_eval: ArrayLike | None = None,
    callback: Callback | None = None,
    rtol: float = _arguments.DEFAULT_RTOL,
    solver: str | UserSolver = "auto",
) -> Trajectory:
    """Integrate ``u' + (M⁻¹A)**s u = f(t, u)`` with an exponential integrator.

    Parameters
    ----------
    A : matrix or Resolvents
        Symmetric or not, definite or not. Given `Resolvents`, its solvers and its ``rtol`` are used.
    f : callable
        ``f(t, u)`` gives coefficients like those of ``u``, not a load vector.
    t_span : (float, float)
    u0 : array, shape (N,)
    step : float or list of floats
        The largest step size, or all the sizes. Steps are shortened to land on ``t_eval``.
    method : {"euler", "etdrk2", "etdrk4"}
        Of order 1, 2 and 4. The last is Krogstad's (J. Comput. Phys. 203, 2005).
    s, M, t_eval, callback, rtol, solver
        As in `solve_heat`.

    Returns
    -------
    Trajectory

    Raises
    ------
    ValueError, TypeError
        If an argument is malformed.
    AccuracyError
        If a step would miss ``rtol``.
    ConvergenceError
        If a solver fails, or the solution cannot be continued.

    See Also
    --------
    solve_heat : Implicit steps with a control of their size, for a linear equation.

    Examples
    --------
    >>> import numpy as np
    >>> from ratprec.integrators import solve_semilinear
    >>> run = solve_semilinear(np.eye(1), lambda t, u: u**2, (0, 1), [0.5], step=0.1)
    >>> run.y[:, -1].round(5)  # 1 / (1 + e)
    array([0.26894])
    """
    s, rtol = _checks.order(s), _checks.tolerance(rtol)
    stages = METHODS[_checks.choice("method", method, list(METHODS))]
    if not callable(f):
        raise TypeError(f"f must be a function of t and u, not {f!r}")
    span, times = _arguments.time_span(t_span, t_eval)
    grid = _arguments.time_grid(span, step, times)
    taus = np.array([stages[0].c * np.diff(grid).min(), np.diff(grid).max()])
    # The smooth functions of s = 1 need only a pole or two.
    shifts = exponential_shifts(taus, rtol) if s == 1 else None
    resolvents = _arguments.resolvents_for(A, M, shifts, rtol, solver)
    state = _arguments.initial_state(u0, resolvents.size)
    recorder = Recorder(span[0], state, times, callback)
    sizes = _arguments.step_sizes(grid)
    apply = resolvents._for_run(len(sizes), len(sizes) // len(set(sizes)))
    methods = cache(partial(_Method, stages, apply, s))
    for (t, following), tau in zip(pairwise(grid.tolist()), sizes, strict=True):
        state = methods(tau).step(f, t, state)
        recorder.accept(following, state)
    return recorder.trajectory()


class _Method:
    """The stages for one step size. All that they need of one vector comes from one set of solves."""

    def __init__(self, stages: list[Stage], apply: Applier, s: float, tau: float) -> None:
        self._stages, self._apply, self._tau = stages, apply, tau
        # The state is the vector 0, and f at the j-th stage the vector j + 1. A term is φ_k(-c τ L) of one.
        weights = [{(0, 0, c): 1.0} for c, _ in stages]
        for of_stage, (c, rows) in zip(weights, stages, strict=True):
            for j, row in enumerate(rows, 1):
                of_stage.update({(j, k, c): tau * w for k, w in enumerate(row, 1) if w})
        terms = sorted(set().union(*weights))
        self._functions: list[list[Target]] = [
            [phi(k, c * tau, s) for j, k, c in terms if j == vector] for vector in range(len(stages) + 1)
        ]
        self._weights = np.array([[of_stage.get(term, 0.0) for term in terms] for of_stage in weights])

    def step(self, f: Any, t: float, state: Array) -> Array:
        terms, time = self._apply(self._functions[0], state), t
        for stage, functions, weights in zip(self._stages, self._functions[1:], self._weights, strict=True):
            slope = _arguments.right_hand_side("f", f(time, state.copy()), time, len(state))
            terms = np.concatenate([terms, self._apply(functions, slope)])
            state, time = weights[: len(terms)] @ terms, t + stage.c * self._tau
        return state
