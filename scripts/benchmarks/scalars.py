"""The work that does not depend on the matrix."""

from itertools import count

import numpy as np

import ratprec as rp
from ratprec import functions as fn

from .harness import Bench, median_seconds
from .matrices import Grid

INTERVAL = (1e-6, 1.0)


def poles_and_updates(bench: Bench) -> None:
    """choosing poles, and changing the function"""
    print(f"reim, 30 poles: {median_seconds(lambda: rp.reim(INTERVAL, 30)):.3g} s")
    families = {
        "powers": (INTERVAL, [fn.power(-s) for s in (0.1, 0.5, 0.95)]),
        "Darcy–Stokes": (INTERVAL, [fn.darcy_stokes(1, K) for K in np.geomspace(1e-6, 1, 4)]),
        "exp and phi": ((1, 1e6), [fn.phi(k, tau) for k in range(5) for tau in (0.002, 1)]),
    }
    for name, (interval, family) in families.items():
        seconds = median_seconds(lambda i=interval, f=family: rp.select_poles(i, f, rtol=1e-5), bench.repeats)
        print(f"select_poles to 1e-5, {name}: {seconds:.3g} s")
    print(f"poles for x^-1/2 to 1e-8: {len(rp.select_poles(INTERVAL, fn.power(-0.5), rtol=1e-8))}")
    orders = (fn.power(-0.3 - 1e-3 * k) for k in count())  # new ones, since fits are cached
    for n in (bench.size(100, 10), bench.size(1000, 20)):
        R = rp.Resolvents(Grid(n, 2).A)
        for operator in (R.operator(fn.power(-0.5)), R.preconditioner(fn.power(-0.5))):
            seconds = median_seconds(lambda o=operator: o.update(next(orders)), 21)
            print(f"{type(operator).__name__}.update, {n * n} unknowns: {1e3 * seconds:.2f} ms")
