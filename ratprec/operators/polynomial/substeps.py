"""exp and φ_k of a long step, from those of a short one."""

from collections.abc import Callable
from math import factorial

import numpy as np

from ..._formula import Formula
from ..._types import Array, Target
from ...functions import phi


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
