"""Summing shifted solves to a tolerance, however much the residues cancel."""

import numpy as np

from ..._types import Array
from ...solvers.shifted import ShiftedSolvers
from ...solvers.spectrum.bounds import Spectrum
from .expansion import Expansion


def sum_of_solves(
    solvers: ShiftedSolvers,
    spectrum: Spectrum,
    expansions: list[Expansion],
    loads: Array,
    guides: Array,
    rtol: float,
) -> tuple[Array, Array]:
    """Each expansion's fraction applied to each load, and a bound on each result's error.

    With r(x) = Σ c_i / (x + b_i) and solves whose errors are at most e_i, the triangle inequality gives

        ‖f(L) v - Σ c_i x_i‖ ≤ ‖(f - r)(L) v‖ + Σ |c_i| e_i.

    L = M⁻¹A is self-adjoint in M, so the first term is at most the fit's error times the size s of the
    result: ‖f(L) v‖ for a relative fit, and max(1, max|f|) ‖v‖ for an absolute one. Half of what it
    leaves of rtol is shared equally among the n poles: e_i = (rtol - fit error) s / (2 n |c_i|).
    A solve that serves several functions gets the least of their tolerances.

    The solves are shared. ``guides`` are the vectors v that the functions act on, up to the
    condition number of M: they foretell the size of the results, and so the accuracy the solves need.
    """
    pencil = solvers.pencil
    residues = np.array([expansion.fraction.residues for expansion in expansions])
    fit_errors = np.array([[expansion.fraction.error] for expansion in expansions])
    relative = np.array([[expansion.fraction.relative] for expansion in expansions])
    n_poles, n_loads = residues.shape[1], len(loads)
    poles, columns = np.divmod(np.arange(n_poles * n_loads), n_loads)

    lengths = pencil.lumped_norms(guides)
    rayleigh = pencil.dot(guides, pencil.A(guides)) / np.where(lengths > 0, lengths, 1) ** 2
    lengths *= np.sqrt(spectrum.mass[0]) / spectrum.mass[1]
    # For a convex f², Jensen's inequality gives ‖f(L) v‖ ≥ |f(Rayleigh quotient)| ‖v‖. Where this
    # forecast is too large, the second pass uses the size that the first one found.
    sizes = np.array([_size_at(expansion, rayleigh) for expansion in expansions]) * lengths

    def summed(solutions: Array, errors: Array) -> tuple[Array, Array, Array]:
        """The results, their sizes, and the bounds on their errors."""
        results = (residues @ solutions.reshape(n_poles, -1)).reshape(len(residues) * n_loads, -1)
        results = spectrum.null.remove(results).reshape(len(residues), *loads.shape)
        found = np.where(relative, np.sqrt(spectrum.mass[0]) * pencil.lumped_norms(results), sizes)
        from_solves = abs(residues) @ errors.reshape(n_poles, n_loads) / np.where(found > 0, found, 1)
        return results, found, fit_errors + from_solves

    def suffice(solutions: Array, errors: Array) -> bool:
        """A few solves may exceed their shares, if the others leave room for that."""
        return bool((summed(solutions, errors)[2] <= rtol).all())

    for _ in range(2):
        shares = (rtol - fit_errors) * sizes / (2 * n_poles)
        demands = abs(residues)[:, :, None] / np.maximum(shares, 1e-200)[:, None]  # function, pole, load
        tolerances = 1 / demands.max(axis=0).clip(1e-100)
        foretold = sizes
        results, sizes, bounds = summed(
            *solvers.solve(poles, loads, columns, tolerances.ravel(), spectrum, suffice)
        )
        if not ((bounds > rtol) & (sizes < foretold)).any():
            break
    return results, bounds.max(axis=1)


def _size_at(expansion: Expansion, x: Array) -> Array:
    samples = expansion.samples
    return np.interp(x, samples.points, samples.sizes)
