"""Where the eigenvalues of a sparse pencil can lie, if A is not known to be semidefinite."""

from typing import NamedTuple

import numpy as np

from .._errors import ConvergenceError
from .._types import EPS, Array, Interval, Sparse
from .bounds import bound_spectrum
from .choice import make_solvers
from .mass import mass_bounds
from .nullspace import NullSpace
from .pencil import Indefinite
from .sparse_pencil import SparsePencil


class Box(NamedTuple):
    """The rectangle ``left <= Re z <= right``, ``|Im z| <= height``."""

    left: float
    right: float
    height: float


def gershgorin_interval(pencil: SparsePencil, row_norms: Array | None = None) -> Interval:
    """Bounds on the real parts, from the discs of A's rows or from other sums of absolute values.

    Unless M is diagonal, the sums must be those of a symmetric matrix.
    """
    row_norms = pencil.row_norms_A if row_norms is None else row_norms
    radii = row_norms - abs(pencil.diagonal_A)
    lowest, highest = pencil.diagonal_A - radii, pencil.diagonal_A + radii
    for ends in (lowest, highest):
        ends[abs(ends) <= 16 * EPS * row_norms] = 0  # the row sums of a Laplacian
    masses = np.array(mass_bounds(pencil))
    lower, upper = np.min(lowest / pencil.diagonal_M), np.max(highest / pencil.diagonal_M)
    return float(np.min(lower / masses)), float(np.max(upper / masses))


def column_norms(pencil: SparsePencil) -> Array:
    return np.ones(pencil.size) @ abs(pencil.stiffness)


def numerical_range(pencil: SparsePencil) -> Box:
    """A box around all x*Ax / x*Mx: Bendixson's, with discs for the symmetric and the skew part of A."""
    transpose, ones = pencil.stiffness.T.tocsr(), np.ones(pencil.size)
    symmetric, skew = (abs(pencil.stiffness + sign * transpose) @ ones / 2 for sign in (1, -1))
    height = np.max(skew / pencil.diagonal_M) / mass_bounds(pencil)[0]
    return Box(*gershgorin_interval(pencil, symmetric), float(height))


def is_visibly_singular(pencil: SparsePencil) -> bool:
    """Whether all rows or all columns add up to zero, as in a Markov generator."""
    ones, A = np.ones(pencil.size), pencil.stiffness
    by_rows = (abs(A @ ones) <= 1e-13 * pencil.row_norms_A).all()
    return bool(by_rows or (abs(ones @ A) <= 1e-13 * column_norms(pencil)).all())


def left_edge(pencil: SparsePencil, slack: float) -> float:
    """A number σ ≥ 0 with Re λ ≥ -σ for all eigenvalues.

    Discs are tried first. If they leave more than ``slack``, bisection finds, within a factor 1.5, the
    least σ for which (A + Aᵀ)/2 + σM is semidefinite; then Re x*Ax ≥ -σ x*Mx for every x.
    """
    edges = [numerical_range(pencil).left]
    if pencil.M_is_diagonal:
        edges += [gershgorin_interval(pencil, norms)[0] for norms in (None, column_norms(pencil))]
    enough = max(0.0, -max(edges))
    if enough <= slack:
        return enough
    symmetric = (pencil.stiffness + pencil.stiffness.T) / 2
    if _is_semidefinite(symmetric + slack * pencil.mass, pencil.mass):
        return slack
    too_little = slack
    while enough > 1.5 * too_little:
        middle = float(np.sqrt(too_little * enough))
        if _is_semidefinite(symmetric + middle * pencil.mass, pencil.mass):
            enough = middle
        else:
            too_little = middle
    return enough


def _is_semidefinite(A: Sparse, M: Sparse) -> bool:
    try:
        pencil = SparsePencil(A, M)
        bound_spectrum(pencil, make_solvers(pencil, "auto").probe(), NullSpace.empty(pencil), None)
    except (Indefinite, ConvergenceError):
        return False
    return True
