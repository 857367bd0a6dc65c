"""The figures that need no PDE. As in the paper, errors are absolute."""

import warnings
from typing import Any

import numpy as np
from scipy.interpolate import AAA

import ratprec as rp
from ratprec import functions as fn

from .experiments import ORDERS

INTERVAL = (1e-6, 1.0)


def largest_error(approximation: Any, f: Any, interval: tuple[float, float]) -> float:
    x = np.geomspace(*interval, 5001)
    return float(abs(approximation(x) - f(x)).max())


def poles_and_points(figure: Any) -> None:
    axes = figure.subplots(1, 3)
    for label, weighted in (("1/(x + b)", False), ("weighted", True)):
        poles = rp.reim(INTERVAL, 30, weighted=weighted)
        for panel, values in zip(
            axes, (np.sort(poles.shifts), np.sort(poles.points), poles.lebesgue_constants), strict=True
        ):
            panel.semilogy(range(1, 31), values, ".-", label=label)
    for panel, title in zip(axes, ("shifts", "interpolation points", "Lebesgue constant"), strict=True):
        panel.set(title=title, xlabel="n")
    axes[0].legend(title="dictionary")


def powers(figure: Any, counts: range) -> None:
    poles, x = rp.reim(INTERVAL, max(counts)), np.geomspace(*INTERVAL, 2000)
    for panel, s in zip(figure.subplots(1, 4), ORDERS, strict=True):
        f = fn.power(-s)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # AAA is stopped early on purpose
            barycentric = [AAA(x, f(x), rtol=0, max_terms=n + 1, clean_up=False) for n in counts]
        methods = {
            "rEIM": [poles[:n].interpolate(f) for n in counts],
            "OGA": [rp.oga(f, INTERVAL, n) for n in counts],
            "AAA": barycentric,
            "AAA*": [_as_partial_fraction(r) for r in barycentric],
        }
        for label, approximations in methods.items():
            panel.semilogy(counts, [largest_error(r, f, INTERVAL) for r in approximations], ".-", label=label)
        panel.set(title=f"s = {s}", xlabel="poles")
    panel.legend()


def wide_interval(panel: Any) -> None:
    poles = rp.reim((1e-8, 1), 40)
    for s in ORDERS:
        f = fn.power(-s)
        errors = [largest_error(poles[:n].interpolate(f), f, poles.interval) for n in range(1, 41)]
        panel.semilogy(range(1, 41), errors, ".-", label=f"s = {s}")
    panel.set(title="rEIM for $x^{-s}$ on $[10^{-8}, 1]$", xlabel="poles")
    panel.legend()


def time_steps(figure: Any) -> None:
    for panel, s in zip(figure.subplots(1, 2), (0.5, 1), strict=True):
        _family(panel, lambda d, s=s: fn.fractional_resolvent(s, d / 1e6**s), (1, 1e3), INTERVAL)
        panel.set(title=f"$1 / (x^s + d / 10^{{6s}})$, s = {s}", xlabel="d")


def other_functions(figure: Any) -> None:
    panels = figure.subplots(1, 3)
    _family(panels[0], lambda K: fn.darcy_stokes(1, K), (1e-6, 1), INTERVAL)
    panels[0].set(title="$1 / (x^{-1/2} + K x^{1/2})$", xlabel="K")
    for k, title in enumerate(("exp(-τx)", "φ(-τx)")):
        _family(panels[k + 1], lambda tau, k=k: fn.phi(k, tau), (0.002, 1), (1, 1e6))
        panels[k + 1].set(title=title, xlabel="τ")


def _family(panel: Any, member: Any, limits: tuple[float, float], interval: tuple[float, float]) -> None:
    parameters = np.sort(np.exp(np.random.default_rng(0).uniform(*np.log(limits), 40)))
    selected = rp.select_poles(interval, [member(value) for value in limits], n=30)
    for label, approximate in (
        ("rEIM", rp.reim(interval, 30).interpolate),
        ("select_poles and fit", selected.fit),
    ):
        errors = [largest_error(approximate(f), f, interval) for f in map(member, parameters)]
        panel.loglog(parameters, errors, ".", label=label)
    panel.legend()


def _as_partial_fraction(r: Any) -> Any:
    at_infinity = r.weights @ r.support_values / r.weights.sum()
    return lambda x: (at_infinity + 1 / (x[:, None] - r.poles()) @ r.residues()).real
