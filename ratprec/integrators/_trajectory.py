"""What the integrators return, and how they collect it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array

Callback = Callable[[float, Array], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """The result of an integrator.

    Attributes
    ----------
    t : ndarray, shape (n,)
    y : ndarray, shape (N, n)
        The states, as in ``solve_ivp``. With a callback, only the last one.
    steps, rejections : ndarray, shape (accepted, 2) and (rejected, 2)
        The start and the size of each step.

    See Also
    --------
    solve_heat, solve_semilinear : The integrators.

    Examples
    --------
    >>> from ratprec.integrators import solve_heat
    >>> run = solve_heat([[1.0]], (0, 2), [1.0], step=1)
    >>> run.t, run.y, run.accepted
    (array([0., 1., 2.]), array([[1.  , 0.5 , 0.25]]), 2)
    """

    t: Array
    y: Array
    steps: Array
    rejections: Array

    @property
    def accepted(self) -> int:
        """The number of steps taken."""
        return len(self.steps)

    @property
    def rejected(self) -> int:
        """The number of steps that were tried and refused."""
        return len(self.rejections)

    def __repr__(self) -> str:
        return f"<Trajectory: up to t={self.t[-1]:g}, {self.accepted} steps, {self.rejected} rejected>"


class Recorder:
    """Reports the state after each step or, by linear interpolation, at the times ``t_eval``."""

    def __init__(self, start: float, state: Array, t_eval: Array | None, callback: Callback | None) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of t and u, not {callback!r}")
        self._pending = None if t_eval is None else t_eval.tolist()[::-1]
        self._callback, self._last = callback, (start, state)
        self._kept: list[tuple[float, Array]] = []
        self._steps: list[tuple[float, float]] = []
        self._rejections: list[tuple[float, float]] = []
        self._report(start, state)

    def accept(self, t: float, state: Array) -> None:
        self._steps.append((self._last[0], t - self._last[0]))
        self._report(t, state)
        self._last = t, state

    def reject(self, tau: float) -> None:
        self._rejections.append((self._last[0], tau))

    def trajectory(self) -> Trajectory:
        times, states = zip(*self._kept, strict=True)
        steps, rejections = (np.reshape(pairs, (-1, 2)) for pairs in (self._steps, self._rejections))
        return Trajectory(np.array(times), np.transpose(states), steps, rejections)

    def _report(self, t: float, state: Array) -> None:
        if self._pending is None:
            self._emit(t, state)
        before, old = self._last
        while self._pending and self._pending[-1] <= t:
            time = self._pending.pop()
            self._emit(time, state if time == t else old + (time - before) / (t - before) * (state - old))

    def _emit(self, t: float, state: Array) -> None:
        if self._callback is not None:
            self._kept.clear()
            self._callback(t, state.copy())
        self._kept.append((t, state))
