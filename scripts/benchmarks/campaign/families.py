"""Matrices that people have. Each family draws a small problem, or one too large for the dense route."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ratprec import functions as fn

from .references import by_fourier, by_mpmath, by_taylor, scalar_phi

LARGE = 2100
Generator = np.random.Generator


class Problem(NamedTuple):
    f: Any
    A: Any
    v: Any
    truth: Callable[[], Any]


def decay_chain(rng: Generator, large: bool) -> Problem:
    def rates(size: int) -> Any:
        return np.diag(_spread(rng, size - 1, decades), -1)

    decades = rng.uniform(2, 24)
    return _kinetics(rng, large, rates, decades + 5)


def burn_up(rng: Generator, large: bool) -> Problem:
    """Slow captures lead up a chain and decays lead back. Fission makes two atoms of one."""

    def rates(size: int) -> Any:
        decays = np.diag(_spread(rng, size - 2, decades) * (rng.random(size - 2) < 0.6), 2)
        return decays + np.diag(10**-decades * rng.uniform(1, 30, size - 1), -1)

    decades = rng.uniform(2, 20)
    return _kinetics(rng, large, rates, decades + 0.5, offspring=rng.uniform(1, 2))


def master_equation(rng: Generator, large: bool) -> Problem:
    def rates(size: int) -> Any:
        links = np.roll(np.eye(size), 1, 0) + (rng.random((size, size)) < 0.3) * (1 - np.eye(size))
        return links * _spread(rng, (size, size), decades)

    decades = rng.uniform(0, 16)
    return _kinetics(rng, large, rates, decades + 5)


def symmetric_exchange(rng: Generator, large: bool) -> Problem:
    """The rates are powers of two within the reach of a double, so the row sums are exactly zero."""

    def rates(size: int) -> Any:
        links = np.diag(2 ** np.round(np.log2(_spread(rng, size - 1, decades))), 1)
        return links + links.T

    decades = rng.uniform(0, 15)
    return _kinetics(rng, large, rates, decades + 5)


def birth_and_death(rng: Generator, large: bool) -> Problem:
    size = _size(rng, large)
    births, deaths = np.full(size - 1, size * rng.uniform(0.05, 0.6)), np.arange(1.0, size)
    rates = sp.diags_array([births, deaths], offsets=[-1, 1])
    A = sp.diags_array(rates.sum(axis=0)) - rates
    return _marched(rng, A, np.eye(1, size, rng.integers(size))[0], 10 ** rng.uniform(0, 3) / size)


def liouvillian(rng: Generator, large: bool) -> Problem:
    """Lindblad's equation for a driven, damped, anharmonic oscillator."""
    levels = 46 if large else rng.integers(2, 9)
    lowering, one = sp.diags_array(np.sqrt(np.arange(1, levels)), offsets=1), sp.eye_array(levels)
    number = lowering.T @ lowering
    H = (
        rng.normal() * number
        + rng.random() / levels * number @ number
        + rng.random() * (lowering + lowering.T)
    )
    loss = sp.kron(lowering, lowering) - (sp.kron(number, one) + sp.kron(one, number)) / 2
    A = 1j * (sp.kron(H, one) - sp.kron(one, H)) - 10 ** rng.uniform(-3, 0.5) * loss
    state = rng.normal(size=levels) * 0.7 ** np.arange(levels)
    return _marched(rng, A, np.outer(state, state).ravel() + 0j, 10 ** rng.uniform(0, 2.3) / levels)


def absorbed_wave_packet(rng: Generator, large: bool) -> Problem:
    size = _size(rng, large)
    x = np.linspace(-1, 1, size)
    potential = rng.random() * rng.random(size) - 1j * rng.random() * (abs(x) > 0.8)
    packet = np.exp(-((8 * x) ** 2) + 1j * rng.uniform(0, 2) * np.arange(size))
    A = 1j * (_stencil(size, [-1, 2, -1]) + sp.diags_array(potential))
    return _marched(rng, A, packet, 10 ** rng.uniform(0, 2.5))


def advection_with_growth(rng: Generator, large: bool) -> Problem:
    """A pulse leaves at the outflow, while faint noise from upstream is amplified on its way there."""
    size, h = _size(rng, large, most=300), rng.choice([0.25, 0.5])
    speed, growth = rng.uniform(1, 3), rng.uniform(0.1, 0.9)
    A = _stencil(size, [-1 / h**2 - speed / (2 * h), 2 / h**2 - growth, -1 / h**2 + speed / (2 * h)])
    pulse = np.exp(-((h * (np.arange(size) - size) + rng.uniform(2, 15)) ** 2))
    return _marched(rng, A, pulse + 10 ** rng.uniform(-14, -2) * rng.normal(size=size), rng.uniform(3, 50))


def damped_wave(rng: Generator, large: bool) -> Problem:
    size, frequency = _size(rng, large) // 2, 10 ** rng.uniform(0, 6)
    damping = sp.diags_array(frequency * 10 ** rng.uniform(-4, 0) * rng.random(size))
    A = sp.block_array([[None, -sp.eye_array(size)], [frequency**2 * _stencil(size, [-1, 2, -1]), damping]])
    shape = np.exp(-(np.linspace(-5, 8, size) ** 2)) + 10 ** rng.uniform(-8, 0) * rng.normal(size=size)
    return _marched(rng, A, np.kron(rng.permutation([1, 0]), shape), 10 ** rng.uniform(0, 2.5) / frequency)


def adjacency(rng: Generator, large: bool, directed: bool = False) -> Problem:
    """The communicability of one node in a graph with a dense core, at the end of a long thin part."""
    size = _size(rng, large)
    core = rng.integers(3, min(size // 2, 80))
    links = sp.lil_array(sp.eye_array(size, k=1) + sp.eye_array(size, k=-1))
    links[:core, :core] = (rng.random((core, core)) < rng.uniform(0.5, 1)) * (1 - np.eye(core))
    W = sp.csr_array(links) if directed else sp.triu(links) + sp.triu(links).T
    node = min(core + rng.integers(70), size - 1)
    return _marched(rng, -W, np.eye(1, size, node)[0], rng.uniform(0.3, 1.5))


def random_band(rng: Generator, large: bool) -> Problem:
    """Toeplitz bands are as far from normal as matrices come."""
    size = _size(rng, large)
    A = _stencil(size, rng.normal(size=5) + rng.uniform(0, 3) * np.eye(5)[2])
    v = rng.normal(size=size) if rng.random() < 0.5 else np.sin(np.linspace(0, np.pi, size)) ** 8
    return _marched(rng, A, v, 10 ** rng.uniform(-0.5, 1.5))


def periodic_transport(rng: Generator, large: bool) -> Problem:
    """Stiff advection and diffusion, with fractional powers and a function that is only a callable."""
    size, drift = _size(rng, large), rng.integers(1, 64) / 64
    A = _stencil(size, [-1 - drift, 2 + 2.0 ** -rng.integers(2, 24), -1 + drift], periodic=True)
    tau, p = 10 ** rng.uniform(0, 5), rng.choice([-1, -0.5, -0.3, 0.5, 0.8])
    f, exact = [
        (fn.power(p), lambda x: x ** np.longdouble(p)),
        (fn.log(), np.log),
        (fn.exp(tau**0.5, 0.5), lambda x: np.exp(-(tau**0.5) * np.sqrt(x))),
        (fn.phi(1, tau), lambda x: scalar_phi(1, -tau * x)),
        (lambda x: np.exp(-tau * x), lambda x: np.exp(-tau * x)),
    ][rng.integers(5)]
    v = rng.random(size)
    return Problem(f, A, v, partial(by_fourier, exact, A, v))


def kuramoto_sivashinsky(rng: Generator, large: bool) -> Problem:
    """The symmetric, indefinite linear part, on a vector that hardly holds the growing modes."""
    size, fineness = _size(rng, large), 4.0 ** rng.integers(0, 4)
    second = fineness * _stencil(size, [1, -2, 1], periodic=True)
    A, k, tau = second + second @ second, rng.integers(3), 10 ** rng.uniform(-1, 2.2)
    v = np.cos(2 * np.pi * np.arange(size) / size) + 10 ** rng.uniform(-10, 0) * rng.normal(size=size)
    return Problem(fn.phi(k, tau), A, v, partial(by_fourier, lambda x: scalar_phi(k, -tau * x), A, v))


FAMILIES: dict[str, Callable[[Generator, bool], Problem]] = {
    "decay chains": decay_chain,
    "burn-up": burn_up,
    "stiff master equations": master_equation,
    "symmetric exchange": symmetric_exchange,
    "birth and death": birth_and_death,
    "Liouvillians": liouvillian,
    "absorbed wave packets": absorbed_wave_packet,
    "advection with growth": advection_with_growth,
    "damped waves": damped_wave,
    "adjacency matrices": adjacency,
    "directed graphs": partial(adjacency, directed=True),
    "random bands": random_band,
    "periodic transport": periodic_transport,
    "Kuramoto–Sivashinsky": kuramoto_sivashinsky,
}


def _size(rng: Generator, large: bool, most: int = 120) -> int:
    return LARGE if large else int(rng.integers(10, most))


def _spread(rng: Generator, shape: Any, decades: float) -> Any:
    return 10 ** rng.uniform(-decades, 0, shape)


def _stencil(size: int, weights: Any, periodic: bool = False) -> Any:
    offsets = np.arange(len(weights)) - len(weights) // 2
    wraps = (-size, 0, size) if periodic else (0,)
    bands = [(w, k + wrap) for w, k in zip(weights, offsets, strict=True) for wrap in wraps]
    return sp.csr_array(sum(float(w) * sp.eye_array(size, k=int(k)) for w, k in bands if abs(k) < size))


def _marched(rng: Generator, A: Any, v: Any, tau: float) -> Problem:
    k, A = int(rng.choice([0, 0, 1, 2])), sp.csr_array(A)
    return Problem(fn.phi(k, tau), A, v, partial(by_taylor, A, k, tau, v))


def _kinetics(
    rng: Generator, large: bool, rates: Callable[[int], Any], decades: float, offspring: float = 1
) -> Problem:
    """Species in any order, in one cell, or in many cells of two kinds. The first has ``offspring``.

    The fastest rates are about 1, and the time is drawn from so many ``decades``.
    """
    size, k, tau = int(rng.integers(3, 8)), int(rng.random() < 0.2), 10 ** rng.uniform(0, decades)
    blocks = []
    for _ in range(2 if large else 1):
        gains, order = rates(size), rng.permutation(size)
        losses = np.diag(gains.sum(axis=0))
        gains[:, 0] *= offspring
        blocks.append((losses - gains)[order][:, order])
    cells = LARGE // (2 * size) + 1 if large else 1
    amounts = rng.random((len(blocks), cells, size)) ** rng.choice([1, 30])

    def truth() -> Any:
        return np.ravel(
            [part @ by_mpmath(block, k, tau).T for block, part in zip(blocks, amounts, strict=True)]
        )

    A = sp.block_diag([sp.kron(sp.eye_array(cells), block, "csr") for block in blocks], "csr")
    return Problem(fn.phi(k, tau), A, amounts.ravel(), truth)
