"""The paper's PDE experiments. The published figures are from Li and Li, arXiv:2406.19339."""

from typing import Any

import numpy as np

from ratprec.problems import FractionalDiffusion

ORDERS = (0.25, 0.5, 0.75, 0.95)
TABLE_1 = {
    16: (9.7461e-3, 4.8415e-3, 2.1959e-3, 1.2359e-3),
    32: (4.6362e-3, 1.6187e-3, 5.8485e-4, 3.1211e-4),
    64: (2.2817e-3, 5.4426e-4, 1.5303e-4, 7.8298e-5),
    128: (1.0939e-3, 1.8480e-4, 3.9673e-5, 1.9599e-5),
    256: (4.7034e-4, 6.2553e-5, 1.0226e-5, 4.9019e-6),
}
HEAT_STEPS = {0.5: (243, 5), 1.0: (238, 6)}


def series_solution(s: float, points: Any, terms: int = 2000) -> Any:
    """The solution of (-Δ)^s u = 1 on (-1, 1)², from the modes with j, k up to ``terms``."""
    k = np.arange(1, terms + 1, 2)
    coefficients = 16 / (np.pi**2 * np.outer(k, k)) * (np.add.outer(k**2, k**2) * np.pi**2 / 4) ** -s
    # Even a graded mesh has few distinct coordinates.
    (xs, i), (ys, j) = (np.unique(points[:, axis], return_inverse=True) for axis in range(2))
    along_x, along_y = (np.sin(np.outer(values + 1, k) * np.pi / 2) for values in (xs, ys))
    return (along_x @ coefficients @ along_y.T)[i, j]


def elliptic_errors(problem: FractionalDiffusion, orders: tuple[float, ...]) -> list[float]:
    solutions = problem.solve(orders, f=lambda x: 1)
    return [
        problem.norm(u - series_solution(s, problem.points)) for s, u in zip(orders, solutions, strict=True)
    ]


def table_row(cells: int) -> list[float]:
    return elliptic_errors(FractionalDiffusion(cells=cells, extent=(-1, 1), method="fd", rtol=1e-10), ORDERS)


def heat_run(problem: FractionalDiffusion, s: float) -> tuple[Any, Any]:
    """The adaptive run for u = exp(-t/20) cos(2πt) sin(πx) sin(πy), and its times and errors."""
    shape, errors = np.prod(np.sin(np.pi * problem.points), axis=1), []

    def source(t: float, x: Any) -> Any:
        rate = ((2 * np.pi**2) ** s - 1 / 20) * np.cos(2 * np.pi * t) - 2 * np.pi * np.sin(2 * np.pi * t)
        return np.exp(-t / 20) * rate * shape

    def measure(t: float, u: Any) -> None:
        errors.append((t, problem.norm(u - np.exp(-t / 20) * np.cos(2 * np.pi * t) * shape)))

    run = problem.heat(s, (0, 1), shape, source=source, tol=1e-4, first_step=1e-3, callback=measure)
    return run, np.array(errors)
