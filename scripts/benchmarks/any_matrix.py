"""funm_multiply against the better of SciPy's expm_multiply and funm_multiply_krylov, set-up included."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import linalg
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

import ratprec as rp
from ratprec import functions as fn

from .harness import Bench, Timing, compare
from .matrices import linear_elements

RTOL = 1e-8


def graphs(bench: Bench) -> None:
    """Heat kernels to 1e-8 on a graph with hubs"""
    size, rng = bench.size(200_000, 500), np.random.default_rng(0)
    popularity = np.arange(1, size + 1) ** -0.6
    ends = np.repeat(np.arange(size), 4), rng.choice(size, 4 * size, p=popularity / popularity.sum())
    links = sp.triu(sp.csr_array((np.ones(4 * size), ends), (size, size)), 1)
    ring = sp.eye_array(size, k=1)  # leaves no node alone
    adjacency = sp.csr_array((links + links.T + ring + ring.T) > 0, dtype=float)
    laplacian, v = sp.csr_array(csgraph.laplacian(adjacency)), rng.standard_normal(size)
    normalised = sp.csr_array(csgraph.laplacian(adjacency, normed=True))
    random_walk = sp.csr_array(sp.diags_array(1 / laplacian.diagonal()) @ laplacian)
    for name, A, tau, symmetric in (
        ("normalised Laplacian", normalised, 5, True),
        ("normalised Laplacian", normalised, bench.size(100, 20), True),
        ("Laplacian", laplacian, 0.1, True),
        ("random-walk Laplacian", random_walk, 5, False),
        ("minus the adjacency matrix", -adjacency, 0.1, True),
    ):
        _race(bench, f"{name}, tau = {tau:g}", A, None, tau, v, symmetric)


def advection(bench: Bench) -> None:
    """exp(-τA) v to 1e-8 for diffusion in a recirculating flow, on the 255² grid"""
    n = bench.size(255, 12)
    v = np.random.default_rng(0).random(n * n)
    for peclet in (10, 100, 1000):
        for tau in (1e-3, 0.05):
            _race(bench, f"Péclet {peclet}, tau = {tau:g}", recirculation(n, peclet), None, tau, v, False)


def full_mass(bench: Bench) -> None:
    """exp(-τM⁻¹A) v to 1e-8 for linear elements on the 255² grid; SciPy gets the factors of M"""
    A, M = linear_elements(bench.size(255, 12), 2)
    v = np.random.default_rng(0).random(A.shape[0])
    for tau in (1e-5, 1e-3):
        _race(bench, f"tau = {tau:g}", A, M, tau, v, False)


def recirculation(n: int, peclet: float) -> Any:
    """Central differences for -Δu + Pe w·∇u on the unit square, where w is a vortex with speeds up to 1."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2
    slope = sp.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(n, n)) * (n + 1)
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, n + 2)[1:-1]] * 2, indexing="ij"))
    along_x = sp.diags_array(y * (1 - x**2)) @ sp.kron(slope, sp.eye_array(n))
    along_y = sp.diags_array(x * (y**2 - 1)) @ sp.kron(sp.eye_array(n), slope)
    return sp.csr_array(sp.kronsum(line, line) + peclet * (along_x + along_y))


def _race(bench: Bench, name: str, A: Any, M: Any, tau: float, v: Any, symmetric: bool) -> None:
    """expm_multiply always works to double precision, so its answer is the reference."""
    taylor = bench.time(partial(_by_expm_multiply, A, M, tau, v))
    exact, scale = taylor.value, max(np.linalg.norm(v), np.linalg.norm(taylor.value))

    def timed(work: Callable[[], Any], repeats: int | None = None) -> Timing:
        return bench.time(lambda: float(np.linalg.norm(work() - exact) / scale), repeats=repeats)

    ours = timed(partial(rp.funm_multiply, fn.exp(tau), A, v, M, RTOL))
    compare(f"{name}; expm_multiply", ours, taylor._replace(value=0.0))
    if not hasattr(sparse_linalg, "funm_multiply_krylov"):
        print("funm_multiply_krylov: it needs SciPy 1.17")
        return
    trials = {m: partial(_by_restarted_krylov, A, M, tau, v, symmetric, m) for m in (10, 30, 100)}
    runs = {m: timed(trial, repeats=1) for m, trial in trials.items()}
    best = min(runs, key=lambda m: (max(np.nan_to_num(runs[m].value, nan=np.inf), RTOL), runs[m].seconds))
    compare(f"{name}; funm_multiply_krylov, restarts of {best}", ours, timed(trials[best]))


def _over_mass(A: Any, M: Any) -> Any:
    if M is None:
        return A
    solve = sparse_linalg.splu(M.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
    return sparse_linalg.LinearOperator(
        A.shape, lambda x: solve(A @ x), lambda x: A.T @ solve(x), dtype=float
    )


def _by_expm_multiply(A: Any, M: Any, tau: float, v: Any) -> Any:
    # It shifts by the mean eigenvalue; for linear elements that is about 4/3 of the diagonals' quotient.
    trace = None if M is None else -tau * 4 / 3 * np.sum(A.diagonal() / M.diagonal())
    return sparse_linalg.expm_multiply(-tau * _over_mass(A, M), v, traceA=trace)


def _by_restarted_krylov(A: Any, M: Any, tau: float, v: Any, symmetric: bool, restart: int) -> Any:
    return sparse_linalg.funm_multiply_krylov(
        linalg.expm,
        _over_mass(A, M),
        v,
        assume_a="hermitian" if symmetric else "general",
        t=-tau,
        rtol=RTOL,
        restart_every_m=restart,
        max_restarts=min(2000 // restart, 60),  # each restart enlarges its dense exponential
    )
