"""PETSc's MINRES with `DarcyStokesPC`, as the corrector of iterative refinement."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ... import ConvergenceError
from ..._types import Array
from ..._warnings import warn
from ...solvers.krylov.minres import dual_norm
from .._bindings import PETSc
from .._ksp import configure_ksp
from ..parallel.collective import Cleanup, Ranks
from .fieldsplit import DistributedBlocks
from .pc import DarcyStokesPC

Product = Callable[[float, Array], Array]

_ARGUMENT_FOR_OPTION = {"ksp_rtol": "rtol", "ksp_max_it": "maxiter"}
_Reason = PETSc.KSP.ConvergedReason


class PETScBackend:
    # PETSc is not thread-safe, and one set of solvers serves every K. Hold this while you make one, too.
    lock = threading.RLock()

    def __init__(self, multiply: Product, blocks: DistributedBlocks, cleanup: Cleanup) -> None:
        """``multiply(K, x)`` is the product with the system for μ = 1, on this rank's entries."""
        _warn_of_unused_options()
        self._blocks, comm = DarcyStokesPC._on(blocks, cleanup), blocks.h_div.comm
        self._operator, size = _Operator(multiply), (self._blocks._local_size, None)
        self._ranks = Ranks(comm, cleanup)
        self._x, self._y = (PETSc.Vec().createMPI(size, comm=comm) for _ in range(2))
        self._matrix = PETSc.Mat().createPython((self._x.sizes,) * 2, self._operator, comm=comm)
        self._matrix.setUp()
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(self._matrix)
        configure_ksp(self._ksp, self._blocks)
        self._ksp.setErrorIfNotConverged(False)  # a round of refinement may well end at its step limit
        self._pc = self._ksp.getPC()

    def at(self, K: float) -> "_Corrector":
        return _Corrector(self, K)

    def precondition(self, K: float, residual: Array) -> Array:
        with self.lock:
            self._load(K, residual)
            self._pc.apply(self._x, self._y)
            return np.array(self._y.array_r)

    def correct(
        self, K: float, residual: Array, preconditioned: Array, rtol: float, most_steps: int
    ) -> tuple[Array, int]:
        # PETSc's tests for a breakdown are absolute, so the load is given a norm of 1.
        norm = dual_norm(residual, preconditioned, self._ranks) or 1.0
        with self.lock:
            self._load(K, residual / norm)
            self._ksp.setTolerances(rtol=rtol, max_it=most_steps)
            self._ksp.solve(self._x, self._y)
            _require_progress(self._ksp.getConvergedReason())
            return norm * self._y.array_r, self._ksp.getIterationNumber()

    def _load(self, K: float, residual: Array) -> None:
        self._operator.K = K
        self._blocks.update(1.0, K)
        self._x.array_w[:] = residual


@dataclass(frozen=True)
class _Corrector:
    """Those for different K may be used in any order: each call sets its own."""

    backend: PETScBackend
    K: float

    def precondition(self, residual: Array) -> Array:
        return self.backend.precondition(self.K, residual)

    def correct(
        self, residual: Array, preconditioned: Array, rtol: float, most_steps: int
    ) -> tuple[Array, int]:
        return self.backend.correct(self.K, residual, preconditioned, rtol, most_steps)


class _Operator:
    def __init__(self, multiply: Product) -> None:
        self._multiply, self.K = multiply, 1.0

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._multiply(self.K, x.array_r)


def _require_progress(reason: int) -> None:
    """At the step limit the correction is sound, if incomplete. After any other failure it is not."""
    if reason < 0 and reason != _Reason.DIVERGED_MAX_IT:
        name = next((name for name, value in vars(_Reason).items() if value == reason), "unknown")
        raise ConvergenceError(
            f"PETSc's KSP failed with reason {reason} ({name})",
            "MINRES needs a fixed, symmetric and positive definite solver for each block, so check any "
            "-fieldsplit_ options",
        )


def _warn_of_unused_options() -> None:
    for option, argument in _ARGUMENT_FOR_OPTION.items():
        if PETSc.Options().hasName(option):
            warn(
                f"DarcyStokes does not use -{option}, since it sets the limits of each round of refinement "
                f"itself; pass {argument} to solve or sweep, or --{argument} on the command line"
            )
