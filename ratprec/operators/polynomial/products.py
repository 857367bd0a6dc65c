"""Products with M⁻¹A for the polynomial methods, and what they cost."""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..._memory import available_bytes
from ..._types import Map, Sparse
from ...solvers.direct import Factoriser
from ...solvers.pencils.mass import mass_bounds, solve_mass
from ...solvers.pencils.matrices import diagonal_matrix
from ...solvers.pencils.sparse_pencil import LocalPencil, SparsePencil

# A rough time for one entry of a sparse product, on the scale of `Factoriser.seconds`.
PRODUCT_SECONDS = 1e-9
# Finding a matrix's diagonals passes over it about this many times, and halves the cost of a product.
CONVERSION_COST = 30


class Products:
    def __init__(self, pencil: LocalPencil) -> None:
        self.pencil = pencil

    @cached_property
    def cost(self) -> float:
        """Of a product with M⁻¹A, in products with A. CG takes √κ ln(2/ε) / 2 steps, worth two each."""
        if self.pencil.M_is_diagonal:
            return 1.0
        least, greatest = mass_bounds(self.pencil)
        return 1 + 35 * float(np.sqrt(greatest / least / 2))  # the bounds have a factor 2 to spare

    def inverse_of_mass(self, uses: int) -> Map:
        """By CG, or by a factorisation if so many uses repay it."""
        pencil = self.pencil
        by_iteration = uses * self.cost * PRODUCT_SECONDS * pencil.mass.nnz
        if not pencil.M_is_diagonal:
            factoriser = Factoriser(pencil.mass)
            if 2 * factoriser.seconds < by_iteration and factoriser.bytes < available_bytes() / 2:
                return factoriser(pencil.mass)
        return partial(solve_mass, pencil)

    def affine(self, constant: float, factor: float, uses: int) -> Map:
        """``constant + factor M⁻¹A``, as a map of single vectors."""
        pencil = self.pencil
        if not (isinstance(pencil, SparsePencil) and pencil.M_is_diagonal):
            inverse = self.inverse_of_mass(uses)
            return lambda x: constant * x + factor * inverse(pencil.A(x[None]))[0]
        A = pencil.stiffness
        entries = A.data * np.repeat(factor / pencil.diagonal_M, np.diff(A.indptr))
        scaled = sp.csr_array((entries, A.indices, A.indptr), A.shape)
        matrix = scaled + diagonal_matrix(np.full(pencil.size, constant))
        return (_by_diagonals_if_stencil(matrix) if uses > 2 * CONVERSION_COST else matrix).__matmul__


def _by_diagonals_if_stencil(matrix: Sparse) -> Sparse:
    """Full diagonals need no indices, and multiply twice as fast."""
    size, entries = matrix.shape[0], matrix.tocoo()
    offsets = np.flatnonzero(np.bincount(entries.col.astype(np.int64) - entries.row + size)) - size
    if not 0 < len(offsets) * size <= 1.5 * matrix.nnz:
        return matrix
    return sp.diags_array([matrix.diagonal(k) for k in offsets], offsets=offsets, shape=matrix.shape)
