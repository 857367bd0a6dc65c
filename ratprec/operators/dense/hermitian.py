"""Functions of a Hermitian matrix X = U Λ Uᴴ, from its eigenvectors.

LAPACK's decomposition is exact for X + E, where ‖E‖ is a small multiple δ of ε‖X‖. To first order, E
changes f(X) by the matrix with the entries f[λ_i, λ_j] E_ij in the basis U (Daleckii and Krein). With
|E_jj| ≤ δ and other entries of about δ / √n and random signs, the eigenvector j gets the error

    δ ( f'(λ_j)² + mean over i of f[λ_i, λ_j]² )^½.

U is also orthogonal only to rounding, which lets max|f| into every component.
"""

import numpy as np

from ..._types import EPS, Array, Mask, Numbers, Target
from ...approximation.targets import evaluate, is_defined_at, undefined_at
from ...solvers.pencils.pencil import Indefinite
from ...solvers.pencils.sparse_pencil import LocalPencil
from ...solvers.spectrum.nullspace import NullSpace
from ..definite.expansion import unbounded_at_zero

# The mean over i is taken in about this many runs of neighbouring eigenvalues, by the largest of their ends.
RUNS = 32
# Where one eigenvalue outweighs the others, its share is a single random number, which may be this large.
DEVIATIONS = 4


class Eigenvectors:
    """The decomposition of the X of a ``pencil``. With ``search``, ``null`` may be incomplete."""

    def __init__(self, matrix: Numbers, pencil: LocalPencil, null: NullSpace, search: bool) -> None:
        self.eigenvalues, self._vectors = np.linalg.eigh(matrix)
        self._adjoint, self._pencil, self._null = self._vectors.conj().T, pencil, null
        norm = abs(self.eigenvalues).max() or 1.0
        self._noise = EPS * (2 + np.sqrt(len(matrix)) / 2)
        self._delta = self._noise * norm
        # Rounded data leave their null space farther from 0 than LAPACK does.
        self._near_zero = max(4 * self._delta, pencil.precision * norm)
        self._is_null = self._null_eigenvalues(search)
        self.eigenvalues[self._is_null] = 0

    def apply(self, functions: list[Target], vectors: Numbers) -> Numbers | None:
        """The results and their deviations; or None if all depends on a null space that is not known."""
        if self._null.dimension > self._dimension(self._is_null):
            return None
        coordinates = self._adjoint @ vectors
        outcome = np.empty((2, len(functions), *vectors.shape), coordinates.dtype)
        for j, f in enumerate(functions):
            if (values := self._values(f)) is None:
                return None
            outcome[0, j] = self._vectors @ (values[:, None] * coordinates)
            outcome[1, j] = self._errors(f, values)[:, None] * coordinates
        return outcome

    def _null_eigenvalues(self, search: bool) -> Mask:
        """Those near 0 are exactly 0 if the user says so, or if known null vectors account for all."""
        is_small = abs(self.eigenvalues) <= (4 if self._null.declared else 1) * self._delta
        if search or not is_small.any():
            return is_small
        known = self._null.dimension or self._pencil.constant_null_vectors().shape[0]
        return is_small & (known == self._dimension(is_small))

    def _dimension(self, eigenvalues: Mask) -> int:
        """Of their space in the pencil, which holds a complex matrix in its real form."""
        return int(eigenvalues.sum()) * (2 if self._pencil.is_complex else 1)

    def _values(self, f: Target) -> Array | None:
        eigenvalues, values = self.eigenvalues, evaluate(f, self.eigenvalues)
        is_doubtful = (abs(eigenvalues) <= self._near_zero) & ~self._is_null
        if is_doubtful.any() and not is_defined_at(f, 0.0):
            return None
        if np.isfinite(values).all():
            return values
        if not np.isfinite(values[self._is_null]).all():
            if not self._null.declared:
                raise unbounded_at_zero(f)
            values[self._is_null] = 0
        rounded_down = ~np.isfinite(values) & is_doubtful
        values[rounded_down] = evaluate(f, np.zeros(rounded_down.sum()))
        for eigenvalue in eigenvalues[~np.isfinite(values)]:
            error = undefined_at(f, eigenvalue)
            if eigenvalue < 0 and not is_defined_at(f, -self._delta):
                is_negative = eigenvalues[-1] <= self._delta
                raise Indefinite(
                    f"A is {'negative' if is_negative else 'indefinite'}, and {error}",
                    "did you mean -A?" if is_negative else "",
                )
            raise error
        return values

    def _errors(self, f: Target, values: Array) -> Array:
        eigenvalues, delta = self.eigenvalues, self._delta
        # Where f ends at 0, a negative eigenvalue was taken for 0, so its true value is as far above that.
        # A positive one within δ may be 0.
        instead = np.where((eigenvalues > 0) & (eigenvalues <= delta), 0, abs(eigenvalues) + delta)
        moved = evaluate(f, np.array([eigenvalues - delta, eigenvalues + delta]).ravel()).reshape(2, -1)
        for side in moved:
            if (undefined := np.isnan(side)).any():
                side[undefined] = evaluate(f, instead[undefined])
        own = np.where(self._is_null, 0, abs(moved - values).max(axis=0))

        ends = np.unique(np.linspace(0, len(values) - 1, RUNS + 1).astype(int))
        gaps = abs(eigenvalues[ends, None] - eigenvalues).clip(delta)
        leaks = abs(values[ends, None] - values) * (delta / gaps)
        scale = leaks.max() or 1.0  # squares could overflow
        shares = np.diff(ends) @ (np.maximum(leaks[1:], leaks[:-1]) / scale) ** 2 / len(values)
        return own + DEVIATIONS * scale * np.sqrt(shares) + self._noise * abs(values).max()
