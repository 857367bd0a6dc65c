"""Where the eigenvalues of a sparse pencil can lie, if A is not known to be semidefinite."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import ConvergenceError
from ..._types import EPS, Array, Interval, Sparse
from ..choice import make_solvers
from ..general_solvers import Frontier
from ..pencils.mass import mass_bounds
from ..pencils.pencil import Indefinite, Pencil
from ..pencils.sparse_pencil import SparsePencil
from .bounds import bound_spectrum
from .nullspace import NullSpace

# A row whose skew part outweighs its diagonal by more than this is an oscillator, not a diffusion.
LARGEST_CELL_PECLET = 10
# In a diffusion, positive entries off the diagonal weigh at most this much of the negative ones.
# It is the share up to which `coarsening.is_diffusion_like` trusts classical multigrid.
LARGEST_POSITIVE_SHARE = 0.12


class Box(NamedTuple):
    """The rectangle ``left <= Re z <= right``, ``|Im z| <= height``."""

    left: float
    right: float
    height: float


class Sums(NamedTuple):
    """Sums of absolute values in A, for the rows of this process, and the count of all A's entries."""

    symmetric_rows: Array
    skew_rows: Array
    columns: Array
    entries: int


def gershgorin_interval(pencil: Pencil, row_norms: Array | None = None) -> Interval:
    """Bounds on the real parts, from the discs of A's rows or from other sums of absolute values.

    Unless M is diagonal, the sums must be those of a symmetric matrix.
    """
    row_norms = pencil.row_norms_A if row_norms is None else row_norms
    radii = row_norms - abs(pencil.diagonal_A)
    lowest, highest = pencil.diagonal_A - radii, pencil.diagonal_A + radii
    for ends in (lowest, highest):
        ends[abs(ends) <= 16 * EPS * row_norms] = 0  # the row sums of a Laplacian
    masses = np.array(mass_bounds(pencil))
    lower, upper = -pencil.max(-lowest / pencil.diagonal_M), pencil.max(highest / pencil.diagonal_M)
    return float(np.min(lower / masses)), float(np.max(upper / masses))


def column_norms(pencil: SparsePencil) -> Array:
    return np.ones(pencil.size) @ abs(pencil.stiffness)


def numerical_range(pencil: SparsePencil) -> Box:
    """A box around all x*Ax / x*Mx: Bendixson's, with discs for the symmetric and the skew part of A."""
    symmetric, skew_norms = _parts(pencil)
    return _box(pencil, abs(symmetric) @ np.ones(pencil.size), skew_norms)


def _parts(pencil: SparsePencil) -> tuple[Sparse, Array]:
    """The symmetric part of A, and the norms of the rows of the skew part."""
    symmetric = (pencil.stiffness + pencil.stiffness.T.tocsr()) / 2
    return symmetric, abs(pencil.stiffness - symmetric) @ np.ones(pencil.size)


def _box(pencil: Pencil, symmetric_norms: Array, skew_norms: Array) -> Box:
    height = pencil.max(skew_norms / pencil.diagonal_M) / mass_bounds(pencil)[0]
    return Box(*gershgorin_interval(pencil, symmetric_norms), float(height))


def is_visibly_singular(pencil: SparsePencil) -> bool:
    """Whether all rows or all columns add up to zero, as in a Markov generator."""
    ones, A = np.ones(pencil.size), pencil.stiffness
    by_rows = (abs(A @ ones) <= 1e-13 * pencil.row_norms_A).all()
    return bool(by_rows or (abs(ones @ A) <= 1e-13 * column_norms(pencil)).all())


def frontier(pencil: SparsePencil, slack: float) -> Frontier:
    """`frontier_from` for SciPy matrices."""
    symmetric, skew_norms = _parts(pencil)
    sums = Sums(abs(symmetric) @ np.ones(pencil.size), skew_norms, column_norms(pencil), pencil.stiffness.nnz)
    return frontier_from(pencil, sums, partial(_is_semidefinite, symmetric, pencil.mass), slack)


def frontier_from(
    pencil: Pencil, sums: Sums, is_semidefinite: Callable[[float], bool], slack: float
) -> Frontier:
    """Where the least damped eigenvalues can lie; real parts are wanted to within ``slack``.

    ``is_semidefinite(σ)`` tells whether (A + Aᵀ)/2 + σM is.

    The height is that of the numerical range, unless A is like a diffusion or a Markov generator. Then
    it is taken as 0. That is a judgement, not a bound: such a matrix damps a mode the more, the faster
    it oscillates, so slow modes lead the iteration on to the faster ones. The bound would cost a step
    for each radian of τ times the height, which for a stiff matrix is out of reach.
    """
    box = _box(pencil, sums.symmetric_rows, sums.skew_rows)
    discs = -np.inf
    if pencil.M_is_diagonal:
        discs = max(gershgorin_interval(pencil, norms)[0] for norms in (None, sums.columns))
    edge = _left_edge(is_semidefinite, max(0.0, -max(box.left, discs)), slack)

    all_rows_damp = not pencil.any(sums.skew_rows > LARGEST_CELL_PECLET * pencil.diagonal_A)
    is_sparse = sums.entries <= pencil.size**2 / 5
    diffusion_leads = _is_mostly_negative(pencil, sums) or (is_sparse and box.height <= box.right / 4)
    is_diffusive = discs >= -slack or (edge <= slack and all_rows_damp and diffusion_leads)
    return Frontier(edge, 0.0 if is_diffusive else box.height)


def _is_mostly_negative(pencil: Pencil, sums: Sums) -> bool:
    """Whether the symmetric part is, off its diagonal. Its entries add up to those of A."""
    row_sums = pencil.A(np.ones((1, len(pencil.diagonal_A))))
    local = [sums.symmetric_rows.sum(), row_sums.sum(), pencil.diagonal_A.sum()]
    absolute, signed, trace = pencil.sum(np.array(local))
    positive, negative = (absolute + signed) / 2 - trace, (absolute - signed) / 2
    return bool(positive <= LARGEST_POSITIVE_SHARE * negative)


def _left_edge(is_semidefinite: Callable[[float], bool], enough: float, slack: float) -> float:
    """A number σ ≥ 0 with Re λ ≥ -σ for all eigenvalues, given one that is ``enough``.

    Bisection finds, within a factor 1.5, the least σ for which (A + Aᵀ)/2 + σM is semidefinite;
    then Re x*Ax ≥ -σ x*Mx for every x.
    """
    if enough <= slack:
        return enough
    if is_semidefinite(slack):
        return slack
    too_little = slack
    while enough > 1.5 * too_little:
        middle = float(np.sqrt(too_little * enough))
        if is_semidefinite(middle):
            enough = middle
        else:
            too_little = middle
    return enough


def _is_semidefinite(A: Sparse, M: Sparse, shift: float) -> bool:
    """Whether A + shift M is. A failure counts as no, which only makes the edge safer."""
    try:
        pencil = SparsePencil(A + shift * M, M)
        bound_spectrum(pencil, make_solvers(pencil, "auto").probe(), NullSpace.empty(pencil), None)
    except (Indefinite, ConvergenceError):
        return False
    return True
