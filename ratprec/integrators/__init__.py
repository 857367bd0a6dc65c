"""Time stepping on solvers that are built once for all step sizes."""

from ._exponential import solve_semilinear
from ._heat import solve_heat
from ._trajectory import Trajectory

__all__ = ["Trajectory", "solve_heat", "solve_semilinear"]
