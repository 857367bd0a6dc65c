"""Small matrices against the dense SciPy call that does the same, set-up included."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import aslinearoperator

import ratprec as rp
from ratprec import functions as fn
from ratprec.integrators import solve_semilinear

from .harness import Bench, median_seconds
from .matrices import relative_error

# The aim: at most this many times SciPy's time, and these seconds more.
FACTOR, ALLOWANCE = 3, 5e-3


class Case(NamedTuple):
    name: str
    f: Any
    A: Any
    by_scipy: Callable[[Any, Any], Any]  # of the full matrix and the vector
    is_operator: bool = False


def against_dense(bench: Bench) -> None:
    """Up to 1,000 unknowns, our time over SciPy's; the share is of three times SciPy's plus 5 ms"""
    worst = 0.0
    for size in (10,) if bench.quick else (10, 40, 100, 300, 1000):
        v = np.random.default_rng(0).random(size)
        for name, f, A, by_scipy, is_operator in cases(size):
            full = A.toarray() if sp.issparse(A) else A
            calls = {
                "funm_multiply": partial(rp.funm_multiply, f, aslinearoperator(A) if is_operator else A, v)
            }
            if not is_operator:
                calls["Resolvents"] = partial(_built_and_applied, f, A, v)
            worst = max(worst, _race(bench, f"{size}, {name}", calls, partial(by_scipy, full, v)))
    print(f"largest share: {worst:.2f}")
    _allen_cahn(bench)


def cases(size: int) -> Iterator[Case]:
    rng, half = np.random.default_rng(0), size // 2
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    flow = line + sp.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(size, size))
    rates = np.append(10 ** rng.uniform(-12, 0, size - 1), 0)
    chain = sp.diags_array([rates, -rates[:-1]], offsets=[0, -1])
    wave = sp.block_array(
        [[None, -sp.eye_array(half)], [half**2 * line[:half, :half], sp.eye_array(half) / 2]]
    )
    points = rng.random((size, 2))
    kernel = np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / 0.08) + 0.01 * np.eye(size)
    general = rng.normal(size=(size, size)) / np.sqrt(size) + 1.5 * np.eye(size)

    for name, A, tau in (("decay chain", chain, 1e10), ("advection", flow, 50), ("damped wave", wave, 20)):
        yield Case(f"exp, {name}", fn.exp(tau), A, partial(_by_expm, tau))
    yield Case("exp, full", fn.exp(3), general, partial(_by_expm, 3))
    yield Case("exp, complex", fn.exp(300), 1j * line, partial(_by_expm, 300))
    for name, f, A in (("power, line", fn.power(-0.5), line), ("power, kernel", fn.power(-0.5), kernel)):
        yield Case(name, f, A, partial(_by_eigh, f))
    yield Case("power, kernel as operator", fn.power(0.5), kernel, partial(_by_eigh, np.sqrt), True)
    yield Case("cosine, indefinite", np.cos, 300 * (line - sp.eye_array(size)), partial(_by_eigh, np.cos))
    yield Case("root, advection", fn.power(0.5), flow, lambda A, v: la.sqrtm(A) @ v)
    yield Case("root, full", fn.power(0.5), general, lambda A, v: la.sqrtm(A) @ v)
    yield Case("logarithm, full", fn.log(), general, lambda A, v: la.logm(A) @ v)
    yield Case("callable, full", np.sin, general, lambda A, v: la.funm(A, np.sin) @ v)
    yield Case("inverse, full", fn.power(-1), general, la.solve)


def _race(bench: Bench, name: str, ours: dict[str, Callable[[], Any]], peer: Callable[[], Any]) -> float:
    exact, limit = peer(), median_seconds(peer, bench.repeats)
    parts, shares = [], []
    for way, call in ours.items():
        difference, seconds = relative_error(call(), exact), median_seconds(call, bench.repeats)
        shares.append(seconds / (FACTOR * limit + ALLOWANCE))
        parts.append(f"{way} {1e3 * seconds:.3g} ms, share {shares[-1]:.2f}, difference {difference:.0e}")
    print(f"{name}: SciPy {1e3 * limit:.3g} ms;", "; ".join(parts), flush=True)
    return max(shares)


def _allen_cahn(bench: Bench) -> None:
    """Chebyshev collocation on 19 inner points, as in Kassam and Trefethen's test of ETDRK4."""
    nodes = np.cos(np.pi * np.arange(21) / 20)
    basis = np.polynomial.chebyshev.chebvander(nodes, 20)
    second = basis[:, :-2] @ np.polynomial.chebyshev.chebder(np.eye(21), 2) @ la.inv(basis)
    A, x = -0.01 * second[1:-1, 1:-1], nodes[1:-1]
    start = 0.47 * (np.sin(-1.5 * np.pi * x) - x)

    def reaction(t: float, u: Any) -> Any:
        return (u + x) - (u + x) ** 3

    def by_lsoda() -> Any:
        return solve_ivp(
            lambda t, u: reaction(t, u) - A @ u, (0, 10), start, "LSODA", rtol=1e-9, atol=1e-10
        ).y[:, -1]

    ours = {"solve_semilinear": lambda: solve_semilinear(A, reaction, (0, 10), start, step=0.1).y[:, -1]}
    _race(bench, "100 steps of ETDRK4 on 19 unknowns, against LSODA", ours, by_lsoda)


def _built_and_applied(f: Any, A: Any, v: Any) -> Any:
    return rp.Resolvents(A).apply(f, v)


def _by_expm(tau: float, A: Any, v: Any) -> Any:
    return la.expm(-tau * A) @ v


def _by_eigh(f: Any, A: Any, v: Any) -> Any:
    values, vectors = la.eigh(A)
    return vectors @ (f(values) * (vectors.T @ v))
