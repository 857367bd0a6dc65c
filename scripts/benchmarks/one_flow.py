"""One Darcy–Stokes solve on PETSc, for `ranks`: mpiexec -n 2 python one_flow.py CELLS DIM

The first rank prints one line of JSON.
"""

import json
import resource
import sys
import time

import numpy as np

from ratprec.petsc._bindings import PETSc
from ratprec.petsc._ranks import Ranks
from ratprec.problems import DarcyStokes


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main(cells: int, dim: int) -> None:
    DarcyStokes(cells=4, solver="amg", backend="petsc").solve(1, 1)  # loads all that is imported late
    imports, start = peak_megabytes(), time.perf_counter()
    problem = DarcyStokes(cells=cells, dim=dim, solver="amg", backend="petsc")
    solution = problem.solve(1e-3, 1e-8)
    mine = np.array([time.perf_counter() - start, problem.setup_seconds, peak_megabytes() - imports])
    largest = dict(
        zip(("seconds", "setup", "megabytes"), Ranks(PETSc.COMM_WORLD).gather(mine).max(axis=0), strict=True)
    )
    facts = {"unknowns": problem.unknowns, "steps": solution.iterations, "flux": solution.exchange_flux}
    PETSc.Sys.Print(json.dumps(largest | facts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
