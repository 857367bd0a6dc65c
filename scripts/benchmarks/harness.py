"""Timing in child processes, so that each peak of memory is measured apart."""

import ctypes
import gc
import multiprocessing
import os
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import ratprec as rp
from ratprec import functions as fn
from ratprec._threads import thread_count

from .matrices import Grid

# Work that takes longer than this is not repeated.
LONG_SECONDS = 25
_work: list[Callable[[], Any]] = []


class Timing(NamedTuple):
    seconds: float
    megabytes: float  # how far the peak rose above what the process started with
    value: Any

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.megabytes:.0f} MB"


class Bench:
    def __init__(self, quick: bool, repeats: int) -> None:
        self.quick, self.repeats = quick, repeats
        print(f"{thread_count()} threads; medians of {repeats} runs; kernels compiled beforehand")
        A = Grid(20, 2).A
        for solver in ("amg", "pyamg", "direct"):
            R = rp.Resolvents(A, solver=solver)
            R.apply([fn.power(-0.5), fn.exp(1e-3)], R.preconditioner(fn.power(0.5)) @ np.ones(400))
        if not quick:  # large problems use the kernels in single precision
            rp.funm_multiply(fn.power(-0.5), Grid(125, 2).A, np.ones(125**2), solver="amg")

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def time(
        self,
        work: Callable[[], Any],
        threads: int | None = None,
        repeats: int | None = None,
        warm: bool = False,
    ) -> Timing:
        """The median run. With ``warm``, each child does the work once before it is timed."""
        _work[:] = [work]
        # Otherwise a child could reuse memory that is free but still counted, and seem to need less.
        gc.collect()
        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
        runs: list[Timing] = []
        while len(runs) < (repeats or self.repeats) and not (runs and runs[0].seconds > LONG_SECONDS):
            with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
                runs.append(pool.submit(_run, threads, warm).result())
        return sorted(runs, key=lambda run: run.seconds)[(len(runs) - 1) // 2]


def median_seconds(work: Callable[[], Any], repeats: int = 5) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def compare(name: str, ours: Timing, peer: Timing) -> None:
    """For timings whose values are the errors that they reached."""
    print(
        f"{name}: peer {peer}, error {peer.value:.1e}; ours {ours}, error {ours.value:.1e}; "
        f"peer / ours = {peer.seconds / ours.seconds:.2f}",
        flush=True,
    )


def _run(threads: int | None, warm: bool) -> Timing:
    if threads:
        os.environ["RATPREC_NUM_THREADS"] = str(threads)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if warm:
        _work[0]()
    start = time.perf_counter()
    value = _work[0]()
    seconds = time.perf_counter() - start
    return Timing(seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3, value)
