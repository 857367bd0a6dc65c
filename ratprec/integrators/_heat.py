"""The fractional heat equation (sections 3.2 and 3.3 of Li and Li)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._errors import ConvergenceError
from .._types import EPS, Array, Interval, Matrix
from ..functions import fractional_resolvent
from ..operators.resolvents import Applier, Resolvents
from ..solvers.choice import UserSolver
from . import _arguments
from ._trajectory import Callback, Recorder, Trajectory

# BDF2 is stable while each step is less than 1 + sqrt(2) times the one before.
MOST_GROWTH = {"euler": 8.0, "bdf2": 2.0}
DEFAULT_TOL = 1e-4
# A guess at the steps of a controlled run, which only weighs the cost of a set-up.
CONTROLLED_STEPS = 100


def solve_heat(
    A: Matrix | Resolvents,
    t_span: Interval,
    u0: ArrayLike,
    *,
    s: float = 1.0,
    M: Matrix | None = None,
    source: Callable[[float], ArrayLike] | ArrayLike | None = None,
    method: str = "euler",
    step: ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    first_step: float | None = None,
    t_eval: ArrayLike | None = None,
    callback: Callback | None = None,
    rtol: float = _arguments.DEFAULT_RTOL,
    solver: str | UserSolver = "auto",
) -> Trajectory:
    """Integrate ``u' + (M⁻¹A)**s u = source(t)``.

    Parameters
    ----------
    A : matrix or Resolvents
        Symmetric or not, definite or not. Given `Resolvents`, its solvers and its ``rtol`` are used.
    t_span : (float, float)
    u0 : array, shape (N,)
    s : float
        The order, in (0, 1].
    M : matrix or vector, optional
        The mass matrix, or its diagonal.
    source : callable or array, optional
        Coefficients like those of ``u``, not a load vector.
    method : {"euler", "bdf2"}
    step : float or list of floats, optional
        A fixed step size, or all the sizes. By default they are controlled, by the next two.
    tol : float
        The bound, in the norm of M, on the difference of an Euler and a BDF2 step.
    first_step : float, optional
        It is not checked. The default is a thousandth of the span.
    t_eval : array, optional
        The times to report, by linear interpolation. The default is every step.
    callback : callable, optional
        Gets ``(t, u)`` at those times, in place of storing every state.
    rtol, solver
        For the `Resolvents`; ``rtol`` is the error of each step's solve.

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
    solve_semilinear : Exponential integrators, for a source that depends on u.

    Examples
    --------
    >>> import numpy as np
    >>> from ratprec.integrators import solve_heat
    >>> run = solve_heat(np.diag([1.0, 4.0]), (0, 1), [1, 1], s=0.5, method="bdf2", step=0.005)
    >>> run.y[:, -1].round(4)
    array([0.3679, 0.1353])
    """
    s, tol = _checks.order(s), _checks.positive("tol", tol)
    _checks.choice("method", method, list(MOST_GROWTH))
    (start, end), times = _arguments.time_span(t_span, t_eval)
    tau = 1e-3 * (end - start) if first_step is None else _checks.positive("first_step", first_step)
    grid = None if step is None else _arguments.time_grid((start, end), step)
    for name, is_given in (("tol", tol != DEFAULT_TOL), ("first_step", first_step is not None)):
        if is_given and step is not None:
            _checks.no_effect(name, "step fixes the step sizes")
    shifts = None
    if s == 1 and grid is not None and np.isscalar(step):  # each step is then a single shifted solve
        shifts = np.array([1, 1.5] if method == "bdf2" else [1]) * (len(grid) - 1) / (end - start)
    resolvents = _arguments.resolvents_for(A, M, shifts, rtol, solver)
    sizes = [] if grid is None else _arguments.step_sizes(grid)
    steps, repeats = (len(sizes), len(sizes) // len(set(sizes))) if sizes else (CONTROLLED_STEPS, 1)
    state = _arguments.initial_state(u0, resolvents.size)
    stepper = _Stepper(resolvents, resolvents._for_run(steps, repeats), s, source, start, state)
    recorder = Recorder(start, state, times, callback)
    if grid is None:
        _control_steps(stepper, recorder, method, tau, end, tol)
    else:
        for t, tau in zip(grid[1:].tolist(), sizes, strict=True):
            stepper.advance(t, tau, *stepper.trials(t, tau, [method]))
            recorder.accept(t, stepper.state)
    return recorder.trajectory()


class _Stepper:
    def __init__(
        self, resolvents: Resolvents, apply: Applier, s: float, source: Any, t: float, state: Array
    ) -> None:
        self._apply, self._s, self._source = apply, s, 0.0 if source is None else source
        self.t, self.state, self.rtol, self._mass = t, state, resolvents.rtol, resolvents.mass
        self._before: tuple[float, Array] | None = None  # the last step's size, and the state before it

    def trials(self, t: float, tau: float, methods: list[str]) -> list[Array]:
        """The state at t by each method. Without a history, all of them are Euler's."""
        given = self._source(t) if callable(self._source) else self._source
        source = _arguments.right_hand_side("source", given, t, len(self.state))
        states = []
        for method in methods if self._before else methods[:1]:
            weight, known = 1 / tau, self.state / tau
            if method == "bdf2" and self._before:
                ratio = tau / self._before[0]
                weight = (1 + 2 * ratio) / (1 + ratio) / tau
                known = (1 + ratio) * known - ratio**2 / (1 + ratio) / tau * self._before[1]
            states.append(self._apply([fractional_resolvent(self._s, weight)], known + source)[0])
        return states

    def advance(self, t: float, tau: float, state: Array) -> None:
        self._before, self.t, self.state = (tau, self.state), t, state

    def norm(self, vector: Array) -> float:
        return float(np.sqrt(np.vdot(vector, self._mass @ vector).real))


def _control_steps(
    stepper: _Stepper, recorder: Recorder, method: str, tau: float, end: float, tol: float
) -> None:
    methods = sorted(MOST_GROWTH, key=lambda name: name != method)
    while stepper.t < end:
        t = end if stepper.t + tau * (1 + 1e-6) >= end else stepper.t + tau
        tau = t - stepper.t
        if tau <= 16 * EPS * abs(t):
            raise ConvergenceError(f"the step size fell to {tau:.1e} at t={stepper.t:g}; raise tol")
        states = stepper.trials(t, tau, methods)
        error = stepper.norm(states[0] - states[-1])
        if error <= tol:
            stepper.advance(t, tau, states[0])
            recorder.accept(t, states[0])
        elif tol < (noise := stepper.rtol * stepper.norm(states[0])):
            raise ConvergenceError(
                f"tol={tol:g} is below the error of the solves, {noise:.1e}; raise tol or lower rtol"
            )
        else:
            recorder.reject(tau)
        tau *= min(0.8 * (tol / max(error, tol / 100)) ** 0.5, MOST_GROWTH[method])
