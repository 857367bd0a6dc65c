"""A^-1/2 v with PETSc's CG and BoomerAMG for each of the fewest poles, on as many ranks as we use threads."""

import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import ratprec as rp
from ratprec._threads import thread_count

from .actions import ROOT, RTOL, ours_on
from .harness import Bench
from .matrices import Grid


def against_boomer(bench: Bench) -> None:
    """A^-1/2 v to 1e-8, set-up included; the peer is told the spectrum"""
    if find_spec("petsc4py") is None:
        print("petsc4py is not installed")
        return
    for n, dim in ((bench.size(1000, 32), 2), (bench.size(63, 8), 3)):
        command = ["mpiexec", "-n", str(thread_count()), sys.executable, "-m", __name__, str(n), str(dim)]
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        output = subprocess.check_output(command, cwd=Path(__file__).parents[1], env=environment)
        if not output.strip():
            print("this PETSc has no hypre")
            return
        (seconds, error), ours = map(float, output.split()), ours_on(bench, Grid(n, dim), ROOT)
        print(
            f"{dim}D, {n**dim} unknowns: peer {seconds:.3g} s, error {error:.1e}; "
            f"ours {ours}, error {ours.value:.1e}; peer / ours = {seconds / ours.seconds:.2f}",
            flush=True,
        )


def _on_every_rank(grid: Grid, dim: int) -> None:
    from petsc4py import PETSc

    if not PETSc.Sys.hasExternalPackage("hypre"):
        return
    v = PETSc.Vec().createMPI(len(grid.v))
    rows = slice(*v.getOwnershipRange())
    v.array[:], own = grid.v[rows], grid.A[rows]
    A = PETSc.Mat().createAIJ([v.sizes, v.sizes], csr=(own.indptr, own.indices, own.data))
    # hypre's advice for large problems: sparse coarsening, and long-range interpolation of few entries.
    settings = {
        "coarsen_type": "HMIS",
        "interp_type": "ext+i",
        "P_max": 4,
        "strong_threshold": 0.25 * (dim - 1),
    }
    for name, value in settings.items():
        PETSc.Options()[f"pc_hypre_boomeramg_{name}"] = value
    start, total, term = time.perf_counter(), 0 * v, 0 * v
    r = rp.select_poles((grid.eigenvalues.min(), grid.eigenvalues.max()), ROOT, rtol=0.9 * RTOL).fit(ROOT)
    for residue, shift in zip(r.residues, r.shifts, strict=True):
        shifted, ksp = A.copy(), PETSc.KSP().create()
        shifted.shift(shift)
        ksp.setOperators(shifted)
        ksp.setType("cg")
        # Where the shift dominates, plain CG is quicker than any set-up.
        ksp.getPC().setType("none" if shift > grid.eigenvalues.max() / 100 else "hypre")
        ksp.setTolerances(RTOL)
        ksp.setFromOptions()
        ksp.solve(v, term)
        total.axpy(residue, term)
        ksp.destroy()
    seconds = time.perf_counter() - start
    term.array[:] = np.asarray(grid.exact(ROOT))[rows]
    PETSc.Sys.Print(seconds, (total - term).norm() / term.norm())


if __name__ == "__main__":
    _on_every_rank(Grid(int(sys.argv[1]), int(sys.argv[2])), int(sys.argv[2]))
