"""MINRES steps for 1e-8 on ``problem.system`` and ``problem.preconditioner``."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from ratprec.darcy_stokes.block_solvers import BlockSolvers
from ratprec.darcy_stokes.blocks import Blocks
from ratprec.problems import DarcyStokes, sample_mesh
from ratprec.problems.meshes.reader import as_mesh
from ratprec.solvers.direct import symmetric_lu
from ratprec.solvers.krylov.minres import minres

from .harness import Bench

MESHES = sample_mesh("riverbed").parent
_NOISE = gaussian_filter(np.random.default_rng(1).standard_normal((256, 256)), 8)


def _log_normal(deviation: float) -> Any:
    return lambda x: np.exp(deviation / _NOISE.std() * _NOISE[tuple((255 * x).astype(int))])


def _is_odd(coordinates: Any, bands: int) -> Any:
    return (bands * coordinates).astype(int) % 2 == 1


# For the porous half of the unit square.
MEDIA = {
    "clogging layer": lambda x: np.where(x[1] > 0.4375, 1e-4, 1),
    "gravel on clay": lambda x: np.where(x[1] > 0.4375, 1, 1e-6),
    "stripes": lambda x: np.where(_is_odd(x[0], 8), 1e-4, 1),
    "lenses": lambda x: np.where(_is_odd(x[0], 8) & _is_odd(x[1], 16), 1, 1e-6),
    "log-normal 2": _log_normal(2),
    "log-normal 4": _log_normal(4),
    "anisotropy": np.diag([1, 0.01]),
    "chessboard": lambda x: np.where(_is_odd(x[0], 8) ^ _is_odd(x[1], 8), 1, 1e-8),
}


def most_steps(problem: DarcyStokes, Ks: tuple[float, ...]) -> int:
    def steps(K: float) -> int:
        matrix, rhs = problem.system(1, K)
        return minres(matrix.dot, problem.preconditioner(1, K).matvec, rhs, 1e-8, 1000)[1]

    return max(map(steps, Ks))


def by_geometry(bench: Bench) -> None:
    """the worst of K = 1e-9, 1e-12 and 1e-18, on the meshes in RATPREC_MESHES or else on the samples"""
    paths = sorted(Path(os.environ.get("RATPREC_MESHES", MESHES)).glob("*.msh"))
    for path in [MESHES / "riverbed.msh"] if bench.quick else paths:
        mesh = as_mesh(path)
        if {group.label for group in mesh.regions} != {"stokes", "darcy"}:
            continue
        problem = DarcyStokes(mesh, solver="amg")
        multigrid = most_steps(problem, (1e-9, 1e-12, 1e-18))
        # This is the operator of solver="direct", without its dense work on an interface that may be long.
        blocks = problem._block_solvers.blocks
        problem._block_solvers = BlockSolvers(blocks, stokes=partial(_factorised, blocks))
        exact = most_steps(problem, (1e-9, 1e-12, 1e-18))
        print(f"{path.stem}, {problem.unknowns} unknowns: exact {exact}, multigrid {multigrid}", flush=True)


def _factorised(blocks: Blocks, beta: float) -> Any:
    return symmetric_lu(blocks.viscous + beta * blocks.slip).solve


def by_medium(bench: Bench) -> None:
    """the worst of K = 1e-12, 1e-7 and 1e-3 on the unit square, with 32 and 128 cells a side"""
    for name, medium in list(MEDIA.items())[: bench.size(len(MEDIA), 1)]:
        for solver in ("direct", "amg"):
            sizes = bench.size(32, 4), bench.size(128, 8)
            problems = (DarcyStokes(cells=cells, permeability=medium, solver=solver) for cells in sizes)
            print(
                name, solver, *(most_steps(problem, (1e-12, 1e-7, 1e-3)) for problem in problems), flush=True
            )
