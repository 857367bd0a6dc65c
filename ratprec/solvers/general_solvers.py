"""Solvers for A + bM where A need not be symmetric. Like `ShiftedSolvers`, they serve any back end."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._log import logger
from .._types import EPS, Array, Map
from .krylov.cg import Stalled
from .krylov.gmres import gmres_cycle, residual_norm
from .pencils.pencil import Pencil

# A method is given up after this many iterations if another is left to try, and the last after more.
ITERATIONS_BEFORE_SWITCHING, MOST_ITERATIONS = 120, 1000


class Frontier(NamedTuple):
    """No eigenvalue has a real part below ``-edge``. Undamped ones are looked for up to ``±i height``."""

    edge: float = 0.0
    height: float = 0.0


class Method(NamedTuple):
    """``build(b)`` returns an inverse of A + bM, exact or rough, as a map of blocks of rows."""

    name: str
    build: Callable[[float], Map]


class GeneralSolvers:
    """One inverse for each shift, corrected by GMRES. When a method stalls, the next one takes over."""

    def __init__(self, pencil: Pencil, methods: Sequence[Method]) -> None:
        self.pencil, self.shifts = pencil, np.empty(0)
        self._methods = list(methods)
        self._inverses: dict[float, tuple[int, Map]] = {}  # by shift: the method's number, and its result

    @property
    def name(self) -> str:
        """The last of the methods that had to be used."""
        return self._methods[max((number for number, _ in self._inverses.values()), default=0)].name

    def __getstate__(self) -> dict[str, Any]:
        """Factors live in foreign libraries, so a copy builds its own when it needs them."""
        return {**vars(self), "_inverses": {}}

    def add(self, shifts: Array) -> None:
        """Build solvers for more shifts."""
        for shift in shifts:
            self._inverse(shift)
        self.shifts = np.concatenate([self.shifts, shifts])

    def discard(self, shift: float) -> None:
        """Free the solver of a shift that was used without being added."""
        if shift not in self.shifts:
            self._inverses.pop(shift, None)

    def solve(self, shift: float, load: Array, rtol: float) -> Array:
        """Solve for one load of shape (1, rows), to a relative residual ``rtol`` or to rounding."""
        while True:
            number, inverse = self._inverse(shift)
            is_last = number + 1 == len(self._methods)
            try:
                with np.errstate(over="ignore", invalid="ignore"):  # a cycle may diverge
                    return self._iterate(
                        shift,
                        inverse,
                        load,
                        rtol,
                        MOST_ITERATIONS if is_last else ITERATIONS_BEFORE_SWITCHING,
                    )
            except Stalled:
                if is_last:
                    raise
            stalled, following = self._methods[number : number + 2]
            logger.info(
                "fall-back: %s stalled at the shift %.3g; trying %s", stalled.name, shift, following.name
            )
            self._inverses[shift] = number + 1, following.build(shift)

    def _inverse(self, shift: float) -> tuple[int, Map]:
        if shift not in self._inverses:
            self._inverses[shift] = 0, self._methods[0].build(shift)
        return self._inverses[shift]

    def _iterate(self, shift: float, inverse: Map, load: Array, rtol: float, most_steps: int) -> Array:
        pencil = self.pencil

        def matrix(block: Array) -> Array:
            return pencil.A(block) + shift * pencil.M(block)

        start, row_norms = residual_norm(pencil, load), pencil.row_norms_A + shift * pencil.diagonal_M
        solution, steps = inverse(load), 0
        while True:
            residual = load - matrix(solution)
            left = residual_norm(pencil, residual)
            # No solver gets below the rounding errors of the product itself.
            tolerance = max(rtol * start, 16 * EPS * residual_norm(pencil, row_norms * solution))
            if left <= tolerance < np.inf:
                return solution
            if steps >= most_steps or not np.isfinite(left):
                raise Stalled(
                    f"a shifted solve stalled at a relative residual of {left / start:.1e} after {steps} "
                    "iterations"
                )
            if not steps and left > start:  # a bad first guess would only add rounding errors
                solution, residual, tolerance = 0 * load, load, rtol * start
            correction, taken = gmres_cycle(pencil, matrix, inverse, residual, tolerance / 2)
            solution, steps = solution + correction, steps + taken
