"""One Darcy–Stokes solve, for `ranks`: mpiexec -n 2 python one_flow.py CELLS DIM BACKEND FILE.npz

The first rank prints one line of JSON, and saves the fields and a flux.
"""

import json
import resource
import sys
import time

import numpy as np

from ratprec.petsc._bindings import PETSc
from ratprec.petsc.parallel.collective import Ranks
from ratprec.problems import DarcyStokes


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main(cells: int, dim: int, backend: str, path: str) -> None:
    DarcyStokes(cells=4, solver="amg", backend=backend).solve(1, 1)  # loads all that is imported late
    imports, start = peak_megabytes(), time.perf_counter()
    problem = DarcyStokes(cells=cells, dim=dim, solver="amg", backend=backend)
    solution = problem.solve(1e-3, 1e-8)
    mine = np.array([time.perf_counter() - start, problem.setup_seconds, peak_megabytes() - imports])
    largest = dict(zip(("seconds", "setup", "megabytes"), Ranks().max(mine), strict=True))
    if PETSc.COMM_WORLD.rank == 0:
        print(json.dumps(largest | {"unknowns": problem.unknowns, "steps": solution.iterations}))
        stokes, darcy = solution.stokes, solution.darcy
        np.savez(
            path, stokes.velocity, darcy.velocity, stokes.pressure, darcy.pressure, solution.exchange_flux
        )


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:5])
