"""From the user's vectors (columns, perhaps complex) to blocks of real rows, and back."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Map, Numbers, Target
from ..approximation.targets import Part, evaluate, is_complex_valued, undefined_at, with_limit_at_zero
from ..solvers.pencils.matrices import as_vectors
from ..solvers.pencils.sparse_pencil import LocalPencil

# Real functions, a block of rows and a tolerance give results of shape (functions, vectors, rows).
Action = Callable[[list[Target], Array, float], Array]


def apply_to_columns(
    action: Action, pencil: LocalPencil, functions: list[Target], vectors: ArrayLike, rtol: float
) -> Numbers:
    """f(M⁻¹A) v for each function. A complex function is applied as two real ones."""
    split = [j for j, f in enumerate(functions) if is_complex_valued(f)]
    if split and pencil.is_complex and pencil.asymmetry:
        raise TypeError(
            "a complex function of a complex matrix needs A to be Hermitian; put the complex factor "
            "into A, as in funm_multiply(np.exp, -1j * t * A, v)"
        )
    parts = [Part(f, imaginary=False) if j in split else f for j, f in enumerate(functions)]
    parts = [with_limit_at_zero(f) for f in parts + [Part(functions[j], imaginary=True) for j in split]]
    results = map_columns(
        lambda block: action(parts, block, rtol / 2 if split else rtol),
        pencil,
        "v",
        vectors,
        partial(values_at_eigenvalues, parts),
    )
    if not split:
        return results
    combined = results[: len(functions)].astype(complex)
    combined[split] += 1j * results[len(functions) :]
    return combined


def map_columns(
    action: Map,
    pencil: LocalPencil,
    name: str,
    values: ArrayLike,
    factors: Callable[[Array, Array], Array],
    constrained: bool = True,
) -> Numbers:
    """Apply a real linear ``action``, which may add a leading axis, to a vector or to each column.

    On isolated rows it multiplies by ``factors(eigenvalues, masses)`` instead.
    """
    vectors = as_vectors(name, values, pencil.unknowns)
    rows = vectors.reshape(pencil.unknowns, -1).T
    if constrained and violates_constraints(pencil, vectors):
        raise ValueError(
            f"{name} must be zero on the Dirichlet rows of A (the first is {np.argmax(pencil.constrained)}); "
            "subtract a function with your boundary values first"
        )
    act = partial(_around_isolated_rows, action, pencil, factors)
    if pencil.is_complex:
        result = np.ascontiguousarray(act(np.ascontiguousarray(rows, complex).view(float))).view(complex)
    elif np.iscomplexobj(rows):
        real, imaginary = np.split(act(np.concatenate([rows.real, rows.imag])), 2, axis=-2)
        result = real + 1j * imaginary
    else:
        result = act(np.ascontiguousarray(rows))
    return result.swapaxes(-1, -2).reshape(result.shape[:-2] + vectors.shape)


def violates_constraints(pencil: LocalPencil, vectors: Numbers) -> bool:
    return bool(vectors[pencil.constrained].any())


def values_at_eigenvalues(functions: list[Target], eigenvalues: Array, _masses: Array) -> Array:
    """The factors of isolated rows, with shape (functions, 1, rows)."""
    values = np.array([evaluate(f, eigenvalues) for f in functions])
    for j, i in np.argwhere(~np.isfinite(values)):
        raise undefined_at(functions[j], eigenvalues[i])
    return values[:, None]


def _around_isolated_rows(
    action: Map, pencil: LocalPencil, factors: Callable[[Array, Array], Array], block: Array
) -> Array:
    isolated = pencil.isolated
    if not len(isolated.rows):
        return action(block)
    rest, used = block.copy(), block[:, isolated.rows].any(axis=0)
    rest[:, isolated.rows] = 0
    result, rows = action(rest), isolated.rows[used]
    result[..., isolated.rows] = 0
    if used.any():
        result[..., rows] = factors(isolated.eigenvalues[used], isolated.masses[used]) * block[:, rows]
    return result
