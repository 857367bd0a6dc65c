"""Sampling Matérn fields, with the mesh and all set-up included."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.special import gamma, kv

import ratprec as rp
from ratprec import functions as fn
from ratprec._threads import thread_count
from ratprec.darcy_stokes.forms.simplex_geometry import measures
from ratprec.problems import MaternField
from ratprec.problems.fractional.discretisation import finite_elements
from ratprec.problems.fractional.domain import Domain
from ratprec.problems.random_fields.matern import SAMPLING_RTOL
from ratprec.problems.random_fields.noise import noise_factor
from ratprec.solvers.direct import Factoriser

from .harness import Bench, compare
from .matrices import relative_error
from .pardiso import Pardiso, has_pardiso

NUS = (0.5, 1.0, 1.5)
SEED = 0
# GSTools draws each sample afresh at the same cost, so it is timed on a few.
GSTOOLS_SAMPLES = 2


def against_peers(bench: Bench) -> None:
    """100 Matérn fields on 250,000 vertices, for each of nu = 0.5, 1 and 1.5"""
    cells, count = bench.size(499, 39), bench.size(100, 4)
    length = bench.size(30, 10) / cells
    tight = MaternField(cells=cells, rtol=1e-7)
    exact, points = [tight.sample(nu, length, rng=SEED) for nu in NUS], tight.points
    del tight

    def error(sampler: Callable[[int, float, int], list[Any]]) -> float:
        """Of the first sample for each nu; all samplers get the same white noise."""
        return max(map(relative_error, sampler(cells, length, count), exact))

    ours = bench.time(partial(error, _ours))
    peers = {"CHOLMOD" if find_spec("sksparse") else "SuperLU": Factoriser}
    if has_pardiso():
        peers["PARDISO"] = Pardiso
    for name, solver in peers.items():
        compare(f"{name} for each pole", ours, bench.time(partial(error, partial(_by_factorising, solver))))
    if not find_spec("gstools"):
        print("GSTools: it needs pip install gstools")
        return
    few = bench.time(partial(_gstools, points, cells, length))
    seconds = few.seconds * count / GSTOOLS_SAMPLES
    print(
        f"GSTools, 1000 modes: {few} for {GSTOOLS_SAMPLES} samples of each nu, so about {seconds:.3g} s; "
        f"their variogram is off by {few.value:.0%}; peer / ours = {seconds / ours.seconds:.3g}"
    )


def _ours(cells: int, length: float, count: int) -> list[Any]:
    field = MaternField(cells=cells)
    return [field.sample(nu, length, size=count, rng=SEED)[0].copy() for nu in NUS]


def _by_factorising(solver_for: Any, cells: int, length: float, count: int) -> list[Any]:
    """Our matrices, noise and product form; one analysis, and all samples in each solve.

    Its solves are exact, so the poles get the whole tolerance.
    """
    domain = Domain.checked(None, cells, 2, (0, 1), None, None)
    A, M = finite_elements(domain)[:2]
    noise = noise_factor(domain.cells, measures(domain.points[domain.cells]))
    factorise, firsts = solver_for(abs(A) + M), []
    largest = 36 * cells**2  # the largest eigenvalue of one cell's matrices
    for nu in NUS:
        rng, kappa2, beta = np.random.default_rng(SEED), 8 * nu / length**2, (nu + 1) / 2
        loads = np.array([noise @ rng.standard_normal(noise.shape[1]) for _ in range(count)])
        if beta >= 1:
            samples = factorise(A + kappa2 * M)(loads)
        if beta % 1:
            loads = np.array([M @ u for u in samples]) if beta >= 1 else loads
            f = fn.power(-(beta % 1))
            r = rp.select_poles((kappa2, kappa2 + largest), f, rtol=SAMPLING_RTOL).fit(f)
            samples = np.zeros(loads.shape)
            for residue, shift in zip(r.residues, r.shifts, strict=True):
                term = factorise(A + (kappa2 + shift) * M)(loads)
                term *= residue
                samples += term
        samples *= np.sqrt(4 * np.pi * nu * kappa2**nu)
        firsts.append(samples[0].copy())
    return firsts


def _gstools(points: Any, cells: int, length: float) -> float:
    """The randomisation method; returns the worst relative error of the variogram at a short lag."""
    import gstools

    gstools.config.NUM_THREADS = thread_count()
    lag, errors = round(length * cells / 5), []
    for nu in NUS:
        generator = gstools.SRF(gstools.Matern(dim=2, var=1, len_scale=length / np.sqrt(8), nu=nu))
        samples = np.array([generator(points.T, seed=seed) for seed in range(GSTOOLS_SAMPLES)])
        grids = samples.reshape(-1, cells + 1, cells + 1)
        z = np.sqrt(8 * nu) / length * lag / cells
        variogram = 1 - 2 ** (1 - nu) / gamma(nu) * z**nu * kv(nu, z)
        errors.append(abs(np.mean((grids[:, lag:] - grids[:, :-lag]) ** 2) / 2 / variogram - 1))
    return max(errors)
