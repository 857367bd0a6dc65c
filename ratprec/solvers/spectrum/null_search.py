"""The null space of a SciPy pencil: as the user declares it, or as it is found."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from ..._errors import NullSpaceTooLarge
from ..._log import logger
from ..._types import Interval
from ..._warnings import warn
from ..direct import Factoriser, NotPositiveDefinite
from ..pencils.matrices import as_numbers, as_vectors
from ..pencils.pencil import Indefinite, indefinite
from ..pencils.slow_rows import slow_rate
from ..pencils.sparse_pencil import LocalPencil, SparsePencil
from ..shifted import ShiftedSolvers
from .bounds import ROUNDING, Spectrum, bound_spectrum
from .nullspace import NullSpace

NullSpaceArgument: TypeAlias = ArrayLike | Literal["auto"] | None

MOST_VECTORS = 256
INVERSE_ITERATIONS = 6


def declared_null_space(pencil: LocalPencil, nullspace: NullSpaceArgument) -> NullSpace:
    """For "auto", the constants on connected components; `bound_with_null_space` finds any others."""
    if nullspace is None:
        return NullSpace.empty(pencil)
    if isinstance(nullspace, str):
        if nullspace != "auto":
            raise ValueError(f'nullspace must be "auto" or an array of vectors, not {nullspace!r}')
        return NullSpace.of_constants(pencil, declared=True)
    vectors = as_numbers("nullspace", nullspace)
    if vectors.ndim == 2 and len(vectors) != pencil.unknowns:  # a list of vectors
        vectors = vectors.T
    rows = as_vectors("nullspace", vectors, pencil.unknowns).reshape(pencil.unknowns, -1).T
    if pencil.is_complex:
        rows = np.ascontiguousarray(np.concatenate([rows, 1j * rows])).view(float)
    elif np.iscomplexobj(rows):
        raise TypeError("nullspace must be real, as A is")
    return NullSpace.spanned_by(pencil, rows, pencil.precision if isinstance(pencil, SparsePencil) else 0.0)


def bound_with_null_space(
    pencil: SparsePencil, solvers: ShiftedSolvers, null: NullSpace, automatic: bool, claimed: Interval | None
) -> Spectrum:
    """Bound the spectrum. Null vectors are searched for if asked, or if rounding has made them negative."""
    try:
        spectrum = bound_spectrum(pencil, solvers.probe(), null, claimed)
        if not automatic or spectrum.lower > pencil.precision * pencil.gershgorin:
            return spectrum
    except Indefinite:
        if not pencil.precision:
            raise
    found = _search(pencil, declared=automatic)
    logger.info("a null space of dimension %d was found by inverse iteration", found.dimension)
    if found.dimension > null.dimension and slow_rate(pencil):
        warn(
            "the diagonal of A spans so many decades that its slowest modes cannot be told from null "
            f"vectors; the null space is taken to have dimension {found.dimension}, and may include them"
        )
    return bound_spectrum(pencil, solvers.probe(), found, claimed)


def _search(pencil: SparsePencil, declared: bool) -> NullSpace:
    """Block inverse iteration, with a block that is doubled until some of it is not null.

    A vector counts as null if rounding the entries of A could account for its energy. Their errors
    have random signs, so they change xᵀAx by about their precision times ‖diag(A) x²‖₂.
    """
    shift = max(1e-13, 4 * pencil.precision) * pencil.gershgorin
    try:
        inverse = Factoriser(pencil.pattern)(pencil.shifted(shift), check=True)
    except NotPositiveDefinite:
        raise indefinite("its factorisation has a negative pivot") from None
    generator, roots, width = np.random.default_rng(0), np.sqrt(pencil.diagonal_M), 8
    while width <= 2 * MOST_VECTORS:
        block = generator.standard_normal((min(width, pencil.size), pencil.size)) / roots
        for _ in range(INVERSE_ITERATIONS):
            block = np.linalg.qr((inverse(pencil.M(block)) * roots).T)[0].T / roots
        energies, rotation = eigh(pencil.gram(block, pencil.A(block)), pencil.gram(block, pencil.M(block)))
        block = rotation.T @ block
        shares = block**2 * pencil.row_norms_A
        noise = pencil.precision * np.linalg.norm(shares, axis=1) + ROUNDING * pencil.gershgorin
        is_null = energies <= noise
        if 2 * is_null.sum() <= width:
            pencil.null_error = pencil.precision
            return NullSpace(pencil, block[is_null], declared)
        width *= 2
    raise NullSpaceTooLarge(f"the null space of A has over {MOST_VECTORS} dimensions")
