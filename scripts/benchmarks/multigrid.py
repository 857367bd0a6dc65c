"""Fused multigrid against one PyAMG hierarchy for each pole."""

import time
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

import ratprec as rp
from ratprec._threads import serial_blas
from ratprec.approximation.positive import PositiveFit
from ratprec.solvers.choice import make_solvers
from ratprec.solvers.multigrid import kernels, lanes
from ratprec.solvers.multigrid.coarsening import pyamg_hierarchy
from ratprec.solvers.pencils.sparse_pencil import SparsePencil

from .harness import Bench, median_seconds
from .matrices import linear_elements

POLES = 16


def against_pyamg(bench: Bench) -> None:
    """16 poles on linear elements; Resolvents also checks the matrices and bounds the spectrum"""
    for n, dim in ((bench.size(500, 24), 2), (bench.size(1000, 32), 2), (bench.size(63, 8), 3)):
        A, M = linear_elements(n, dim)
        shifts = np.geomspace(10, 30 * dim * n**2, POLES)
        peer = bench.time(partial(_separate, A, M, shifts))
        whole = bench.time(
            lambda A=A, M=M, b=shifts: repr(rp.Resolvents(A, M, poles=b, solver="amg"))
        ).seconds
        print(
            f"{dim}D, {A.shape[0]} unknowns: all of Resolvents {whole:.3g} s ({peer.value[0] / whole:.1f}x)"
        )
        for threads in (1, 2):
            ours = bench.time(partial(_fused, A, M, shifts), threads)
            (setup, cycle), (peer_setup, peer_cycle) = ours.value, peer.value
            print(
                f"  {threads} thread(s): set-up {setup:.3g} s against {peer_setup:.3g} s "
                f"({peer_setup / setup:.1f}x); cycle {cycle:.3g} s against {peer_cycle:.3g} s "
                f"({peer_cycle / cycle:.1f}x); {ours.megabytes:.0f} MB against {peer.megabytes:.0f} MB",
                flush=True,
            )
        hierarchy = rp.Resolvents(A, M, poles=shifts, solver="amg")._calculus.solvers.hierarchy
        for b in shifts[[0, POLES // 2, -1]]:
            S = A + b * M
            counts = _iterations(S, hierarchy.approximate_inverse(b)), _iterations(S, _peer(S))
            print(f"  CG iterations for b = {b:.3g}: {counts[0]} against {counts[1]}")


def bandwidth(bench: Bench) -> None:
    """one cycle of eight poles on one core, against a streaming loop"""
    A, M = linear_elements(bench.size(1000, 32), 2)
    hierarchy = rp.Resolvents(A, M, poles=[1.0], solver="amg")._calculus.solvers.hierarchy
    x, y = (lanes.empty(A.shape[0], lanes.WIDTH) for _ in range(2))
    x[:], y[:] = 1, 1
    stream = 3 * x.nbytes / median_seconds(lambda: kernels.combine(np.ones((1, lanes.WIDTH)), x, y, y))
    traffic = 0.0
    for level in hierarchy.levels[:-1]:
        # Three passes over the matrices, two over the prolongation, and 17 over vectors.
        matrices, transfer = (
            sum(array.nbytes for array in part) for part in (level.matrices, level.prolongation)
        )
        traffic += 3 * matrices + 2 * transfer + 17 * x.nbytes * level.size / len(x)
    achieved = traffic / median_seconds(partial(hierarchy.approximate_inverse(1.0, lanes.WIDTH), x))
    print(f"cycle {achieved / 1e9:.1f} GB/s of {stream / 1e9:.1f} GB/s: {achieved / stream:.0%}")


def _peer(S: Any) -> Any:
    """Ruge–Stüben, with the same smoother and strength measure."""
    return pyamg_hierarchy(S.tocsr(), classical=True).aspreconditioner().matvec


def _separate(A: Any, M: Any, shifts: Any) -> tuple[float, float]:
    start, load = time.perf_counter(), np.ones(A.shape[0])
    cycles = [_peer(A + b * M) for b in shifts]
    return time.perf_counter() - start, median_seconds(lambda: sum(cycle(load) for cycle in cycles), 3)


@serial_blas()  # as every public entry point does
def _fused(A: Any, M: Any, shifts: Any) -> tuple[float, float]:
    start, loads = time.perf_counter(), np.ones((1, A.shape[0]))
    solvers = make_solvers(SparsePencil(A, M), "amg")
    solvers.add(shifts)
    every_pole = PositiveFit(np.arange(POLES), np.ones(POLES), np.zeros(POLES), 1.0)
    return time.perf_counter() - start, median_seconds(lambda: solvers.precondition(every_pole, loads))


def _iterations(S: Any, cycle: Any) -> int:
    steps: list[None] = []
    load, preconditioner = (
        np.random.default_rng(0).random(S.shape[0]),
        LinearOperator(S.shape, cycle, dtype=float),
    )
    cg(S, load, rtol=1e-8, M=preconditioner, callback=lambda x: steps.append(None))
    return len(steps)
