"""exp and φ_k of a long step, from those of a short one."""

from collections.abc import Callable
from math import factorial

import numpy as np

from ..._checks import SMALLEST_RTOL
from ..._formula import Formula
from ..._types import Array, Target
from ...functions import phi
from ..general.arnoldi import magnification
from ..general.general_calculus import GeneralCalculus


def arnoldi_in_substeps(
    calculus: GeneralCalculus, functions: list[Formula], count: int, block: Array
) -> Array | None:
    """The functions of a block, or None if the later steps would magnify the errors of the first too much.

    Each step takes another polynomial, so its error grows as noise does, which is sent ahead to find out.
    """
    pencil, rtol = calculus.pencil, calculus.rtol

    def apply(members: list[Target], vector: Array) -> Array:
        return calculus.apply(members, vector[None])[:, 0]

    calculus.rtol, step = 0.1 / count, phi(0, max(f.scales[0] for f in functions) / count)
    noise, growth, gain = pencil.noise()[0] / np.sqrt(pencil.diagonal_M), 1.0, 1.0
    for _ in range(count):
        if not (length := pencil.norm(noise)):
            break
        noise = apply([step], noise / length)[0]
        growth *= pencil.norm(noise)
        gain = max(gain, growth)
        tolerance = rtol / (2 * count * float(magnification(gain)))
        if tolerance < SMALLEST_RTOL:
            return None
    calculus.rtol = tolerance
    results = [[in_substeps(apply, f, count, vector) for vector in block] for f in functions]
    return np.reshape(results, (len(functions), *block.shape))


def in_substeps(
    apply: Callable[[list[Target], Array], Array], f: Formula, count: int, vector: Array
) -> Array:
    """φ_k(-τL) v in ``count`` equal steps; ``apply`` gives several functions of one vector, as rows.

    In the time t/τ, the result is u(1) for u' = -τLu + v t^(k-1) / (k-1)! and u(0) = 0, or for k = 0
    u' = -τLu and u(0) = v. Variation of constants over a step h gives

        u(t + h) = exp(-hτL) u(t) + Σ_{j=1..k} h^j t^(k-j) / (k-j)! φ_j(-hτL) v,

    so the φ_j are needed for one vector only.
    """
    (k,), (tau,), h = f.index, f.scales, 1 / count
    if count == 1:
        return apply([f], vector)[0]
    forced = apply([phi(j, h * tau) for j in range(1, k + 1)], vector) if k else np.empty((0, len(vector)))
    state = 0 * vector if k else vector
    for step in range(count):
        if step or not k:
            state = apply([phi(0, h * tau)], state)[0]
        for j, term in enumerate(forced, 1):
            state = state + h**j * (step * h) ** (k - j) / factorial(k - j) * term
    return state
