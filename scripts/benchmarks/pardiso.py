"""MKL PARDISO, the strongest direct solver that installs with pip."""

import os
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec._threads import thread_count


def has_pardiso() -> bool:
    if not (found := find_spec("pypardiso") is not None):
        print("PARDISO is missing: pip install 'ratprec[benchmarks]'")
    return found


class Pardiso:
    """One analysis for all symmetric matrices of a pattern. pypardiso's public calls would repeat it."""

    def __init__(self, pattern: Any, definite: bool = True) -> None:
        os.environ.update(MKL_NUM_THREADS=str(thread_count()), MKL_DYNAMIC="FALSE")
        from pypardiso import PyPardisoSolver

        self._solver = PyPardisoSolver(mtype=2 if definite else -2)
        # Parallel METIS. Indefinite matrices get Bunch–Kaufman pivots, and two steps of refinement: with
        # fewer, the Darcy–Stokes fluxes have only four digits.
        settings = {1: 1, 2: 3} if definite else {1: 1, 2: 3, 8: 2, 10: 13, 21: 1}
        for number, value in settings.items():
            self._solver.set_iparm(number, value)
        self._run(11, upper_triangle(pattern), np.zeros((1, pattern.shape[0])))

    def __call__(self, matrix: Any) -> Any:
        """A solver for the rows of a block."""
        return self.factorise(upper_triangle(matrix))

    def factorise(self, upper: Any) -> Any:
        self._run(22, upper, np.zeros((1, upper.shape[0])))
        return partial(self._run, 33, upper)

    def _run(self, phase: int, upper: Any, loads: Any) -> Any:
        self._solver.set_phase(phase)
        return self._solver._call_pardiso(upper, np.asfortranarray(loads.T)).T


def upper_triangle(matrix: Any) -> Any:
    return sp.csr_matrix(sp.triu(matrix, format="csr")).sorted_indices()
