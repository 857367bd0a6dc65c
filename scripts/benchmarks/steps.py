"""MINRES steps for 1e-8 on ``problem.system`` and ``problem.preconditioner``."""

import os
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from scipy.ndimage import gaussian_filter

from ratprec.darcy_stokes.block_solvers import BlockSolvers, GivenSlipSolver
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


def most_steps(problem: DarcyStokes, Ks: tuple[float, ...], mu: float = 1) -> int:
    def steps(K: float) -> int:
        matrix, rhs = problem.system(mu, K)
        return minres(matrix.dot, problem.preconditioner(mu, K).matvec, rhs, 1e-8, 1000)[1]

    return max(map(steps, Ks))


def picture(bench: Bench) -> None:
    """multigrid on the unit square for each K, mu and mesh size, drawn into results/steps.png"""
    from matplotlib.figure import Figure

    figure = Figure((9, 2.9), layout="constrained")
    by_K, by_mu, by_size = figure.subplots(1, 3, sharey=True)
    Ks, mus = np.geomspace(1e-14, 1, bench.size(8, 2)), np.geomspace(1e-6, 1e2, bench.size(5, 2))
    sizes, most = [], []
    for cells in [4] if bench.quick else [16, 32, 64, 128, 256]:
        problem = DarcyStokes(cells=cells, solver="amg")
        steps = [most_steps(problem, (K,), 1e-3) for K in Ks]
        sizes.append(problem.unknowns)
        most.append(max(steps))
        if cells in (4, 16, 64, 256):
            by_K.semilogx(Ks, steps, "o-", label=f"{problem.unknowns:,} unknowns")
            by_mu.semilogx(mus, [most_steps(problem, (1e-8,), mu) for mu in mus], "o-")
        print(f"{problem.unknowns} unknowns: {min(steps)} to {max(steps)} steps", flush=True)
    by_size.semilogx(sizes, most, "o-", color="black")
    by_K.set(xlabel="permeability K, at μ = 1e-3", ylabel="MINRES steps for 1e-8", ylim=(0, 100))
    by_mu.set_xlabel("viscosity μ, at K = 1e-8")
    by_size.set_xlabel("unknowns, at the worst K")
    by_K.legend(loc="lower left", frameon=False)
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/steps.png", dpi=110)


def stretched(bench: Bench) -> None:
    """a fuel cell's channels over a thin layer, on cells six times as long as wide, with anisotropy 10"""
    depths = np.append(np.linspace(-0.3e-3, 0, 4)[:-1], np.linspace(0, 1e-3, 6))
    mesh = skfem.MeshTet.init_tensor(
        np.linspace(0, 0.02, bench.size(21, 3)), np.linspace(0, 2e-3, bench.size(13, 5)), depths
    )
    regions = {
        "stokes": lambda x: x[2] > 0,
        "darcy": lambda x: x[2] < 0,
        "rib": lambda x: (x[2] > 0) & (abs(x[1] - 1e-3) < 5e-4),
    }
    boundaries = {
        "in": lambda x: (x[0] < 1e-12) & (x[2] > 0) & (x[1] < 5e-4),
        "out": lambda x: (x[0] > 0.02 - 1e-12) & (x[2] > 0) & (x[1] > 1.5e-3),
        "sides": lambda x: abs(x[1] - 1e-3) > 1e-3 - 1e-12,
    }
    cell = {"boundaries": boundaries, "solid": "rib", "symmetry": "sides", "permeability": (1, 1, 0.1)}
    problem = DarcyStokes(
        mesh.with_subdomains(regions), **cell, inflow={"in": 1}, pressure={"out": 0}, solver="amg"
    )
    print(f"{problem.unknowns} unknowns: {_steps_and_cost(problem, (1e-11, 1e-13))}")


def _steps_and_cost(problem: DarcyStokes, Ks: tuple[float, ...]) -> str:
    """The solves at the default accuracy share one group, so none is helped by another."""
    with warnings.catch_warnings(action="ignore"):  # only the solver is judged here
        accurate = max(run.iterations for run in problem.sweep(1, Ks))
    return f"multigrid {most_steps(problem, Ks)}, at the default accuracy {accurate}"


def by_geometry(bench: Bench) -> None:
    """the worst of K = 1e-9, 1e-12 and 1e-18, on the meshes in RATPREC_MESHES or else on the samples"""
    paths = sorted(Path(os.environ.get("RATPREC_MESHES", MESHES)).glob("*.msh"))
    for path in [MESHES / "riverbed.msh"] if bench.quick else paths:
        mesh = as_mesh(path)
        if {group.label for group in mesh.regions} != {"stokes", "darcy"}:
            continue
        problem = DarcyStokes(mesh, solver="amg")
        multigrid = _steps_and_cost(problem, (1e-9, 1e-12, 1e-18))
        # This is the operator of solver="direct", without its dense work on an interface that may be long.
        blocks = problem._block_solvers.blocks
        problem._block_solvers = BlockSolvers(blocks, stokes=GivenSlipSolver(partial(_factorised, blocks)))
        exact = most_steps(problem, (1e-9, 1e-12, 1e-18))
        print(f"{path.stem}, {problem.unknowns} unknowns: exact {exact}, {multigrid}", flush=True)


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
