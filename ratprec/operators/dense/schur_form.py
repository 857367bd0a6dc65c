"""Functions of a small matrix that is far from normal: a user's own, or a projection by Arnoldi's method.

Eigenvectors are avoided wherever the function is known by name. The methods are those of Higham,
Functions of Matrices (SIAM, 2008), chapters 6, 10 and 11.
"""

from collections.abc import Iterable
from itertools import count

import numpy as np
import scipy.linalg as la

from ..._formula import Formula
from ..._types import Array, Numbers, Target
from ...approximation.targets import evaluate_complex

# With ‖X‖ ≤ 1/4, this many terms give log(I + X) and its powers to double precision.
NEAR_IDENTITY, SERIES_TERMS = 0.25, 26
MOST_ROOTS = 64
# Eigenvectors with a larger condition number are not used as they are.
WORST_CONDITION = 1e5
# LAPACK solves Sylvester's equation entry by entry, which is slow beyond this size.
SYLVESTER_BLOCK = 64


class SchurForm:
    """f(H) V for columns V. Where f is not real on the spectrum of a real H, the result is complex.

    With ``noise``, V is known to lie in the range of H, and eigenvalues below that size are dropped.
    Forms with another ``seed`` make other errors where they have to disturb H.
    """

    def __init__(self, matrix: Numbers, noise: float | None = None, seed: int = 0) -> None:
        # By way of the real form, real eigenvalues get no imaginary part from rounding.
        if noise is None:
            triangle, basis = la.schur(matrix, check_finite=False)
            kept = len(matrix)
        else:
            triangle, basis, kept = la.schur(matrix, sort=lambda x, y=0.0: abs(x + 1j * y) > noise)
        if not np.iscomplexobj(triangle):
            triangle, basis = _complex_form(triangle, basis)
        self._triangle, self._basis, self._dropped = triangle[:kept, :kept], basis[:, :kept], basis[:, kept:]
        self._identity, self._seed = np.eye(kept), seed
        self.eigenvalues: Numbers = self._triangle.diagonal()
        self._roots: dict[int, Numbers] = {}
        self._powers: dict[float, Numbers] = {}

    def apply(self, f: Target, vectors: Numbers) -> Numbers:
        """f(H) V."""
        return self._basis @ self._of_triangle(f, self._basis.conj().T @ vectors)

    def apply_quotient(self, f: Target, at_zero: float, vectors: Numbers) -> Numbers:
        """g(H) V for g(x) = (f(x) - at_zero) / x."""
        start = self._basis.conj().T @ vectors
        return self._basis @ _solve(self._triangle, self._of_triangle(f, start) - at_zero * start)

    def dropped_part(self, vectors: Numbers) -> float:
        """More than rounding errors are dropped only if the eigenvalue 0 has a Jordan block."""
        return float(np.linalg.norm(self._dropped.conj().T @ vectors))

    def resolvent_rows(self, row: Array, points: Numbers) -> Numbers:
        """``row @ inv(H - z)`` for each point z, by substitution in the Schur form."""
        rows = np.tile((row @ self._basis)[:, None], len(points))
        for j, eigenvalue in enumerate(self.eigenvalues):
            rows[j] = (rows[j] - self._triangle[:j, j] @ rows[:j]) / (eigenvalue - points)
        return rows.T @ self._basis.conj().T

    def _of_triangle(self, f: Target, start: Numbers) -> Numbers:
        if not len(start):
            return start
        if not isinstance(f, Formula):
            return self._by_eigenvectors(f, start)
        if f.kind == "power":
            return self._power(f.orders[0], start)
        if f.kind == "log":
            return self._logarithm(start)
        if f.kind == "phi":
            return bordered_phi(f.index[0], -f.scales[0] * self._whole_power(f.orders[0]), start)
        if f.kind == "resolvent":
            return _solve(self._whole_power(f.orders[0]) + f.scales[0] * self._identity, start)
        if f.kind == "darcy_stokes":
            mu, K = f.scales
            return mu * _solve(self._identity + K * self._triangle, self._power(0.5, start))
        terms = [a * self._whole_power(p) for a, p in zip(f.scales, f.orders, strict=True) if a]
        return _solve(np.sum(terms, axis=0), start)

    def _whole_power(self, p: float) -> Numbers:
        if (power := self._powers.get(p)) is None:
            power = self._power(p, self._identity)
            self._powers = {p: power}
        return power

    def _power(self, p: float, start: Numbers) -> Numbers:
        """Each binary digit of p takes one more square root of T, and the binomial series takes the rest."""
        times = _solve if p < 0 else np.matmul
        whole, rest = divmod(abs(p), 1)
        for _ in range(int(whole)):
            start = times(self._triangle, start)
        if not rest:
            return start
        start = start * self._centre ** np.copysign(rest, p)
        for depth in count(1):
            root, (digit, rest) = self._root(depth), divmod(2 * rest, 1)
            start = times(root, start) if digit else start
            if not rest:
                return start
            if self._is_last(depth):
                break
        k = np.arange(SERIES_TERMS)
        return start + _series(np.cumprod((np.copysign(rest, p) - k) / (k + 1)), root - self._identity, start)

    def _logarithm(self, start: Numbers) -> Numbers:
        """Inverse scaling and squaring. SciPy's `logm` would draw from NumPy's global generator."""
        depth, k = next(filter(self._is_last, count(1))), np.arange(1, SERIES_TERMS + 1)
        of_root = _series(-((-1.0) ** k) / k, self._root(depth) - self._identity, start)
        return 2.0**depth * of_root + np.log(self._centre) * start

    @property
    def _centre(self) -> float:
        """The middle of the spectrum on a logarithmic scale, from which the roots reach 1 soonest."""
        sizes = abs(self.eigenvalues)
        return float(np.sqrt(sizes.min()) * np.sqrt(sizes.max())) or np.nan

    def _root(self, depth: int) -> Numbers:
        """The square root of T / centre, taken ``depth`` times."""
        if depth not in self._roots:
            self._roots[depth] = _triangular_root(
                self._root(depth - 1) if depth > 1 else self._triangle / self._centre
            )
        return self._roots[depth]

    def _is_last(self, depth: int) -> bool:
        return (
            depth == MOST_ROOTS or not np.linalg.norm(self._root(depth) - self._identity, 1) > NEAR_IDENTITY
        )

    def _by_eigenvectors(self, f: Target, start: Numbers) -> Numbers:
        """For a callable, of which only values are known.

        A random change E of size δ leaves eigenvectors with a condition number of about 1/δ at most
        (Davies, SIAM J. Matrix Anal. Appl. 29, 2007). The mean over ±E is off by O(δ²) only.
        """

        def diagonalised(matrix: Numbers) -> tuple[Numbers, float]:
            values, vectors = np.linalg.eig(matrix)
            try:
                inverse = np.linalg.inv(vectors)
            except np.linalg.LinAlgError:
                return np.full_like(start, np.nan), np.inf
            result = (vectors * evaluate_complex(f, values)) @ (inverse @ start)
            return result, float(abs(inverse).sum(axis=0).max())  # the vectors have unit length

        result, condition = diagonalised(self._triangle)
        if condition <= WORST_CONDITION:
            return result
        sizes = np.sqrt(abs(self.eigenvalues) + abs(self._triangle).mean() / 1e3)
        change = np.random.default_rng(self._seed).standard_normal(self._triangle.shape)
        change *= np.outer(sizes, sizes) * (1 + self._seed) * 1e-6 / np.sqrt(len(change))
        return (diagonalised(self._triangle + change)[0] + diagonalised(self._triangle - change)[0]) / 2


def bordered_phi(k: int, Z: Numbers, vectors: Numbers) -> Numbers:
    """φ_k(Z) V is the last block column of the exponential of Z, bordered by V and a shift of order k."""
    size = len(Z)
    if not np.isfinite(Z).all():
        return np.full(vectors.shape, np.nan)
    if k == 0:
        return la.expm(Z) @ vectors
    columns = vectors.reshape(size, -1)
    width = columns.shape[1]
    bordered = np.eye(size + k * width, k=width, dtype=np.result_type(Z, vectors))
    bordered[:size] = 0
    bordered[:size, :size], bordered[:size, size : size + width] = Z, columns
    return la.expm(bordered)[:size, -width:].reshape(vectors.shape)


def _complex_form(triangle: Array, basis: Array) -> tuple[Numbers, Numbers]:
    """Rotate each 2 by 2 block [[a, b], [c, a]] onto its eigenvector (√|b|, i √|c|).

    SciPy's `rsf2csf` does the same one block at a time, which takes longer than the decomposition.
    """
    first = np.flatnonzero(triangle.diagonal(-1))
    second = first + 1
    upper, lower = abs(triangle[first, second]), abs(triangle[second, first])
    cosines, sines = np.sqrt(upper / (upper + lower)), 1j * np.sqrt(lower / (upper + lower))

    def rotated(matrix: Numbers) -> Numbers:
        result, left, right = matrix.astype(complex), matrix[:, first], matrix[:, second]
        result[:, first], result[:, second] = cosines * left + sines * right, sines * left + cosines * right
        return result

    return np.triu(rotated(rotated(triangle).conj().T).conj().T), rotated(basis)


def _series(coefficients: Iterable[float], X: Numbers, start: Numbers) -> Numbers:
    """Σ c_k Xᵏ V from k = 1 on."""
    total = np.zeros_like(start, complex)
    for coefficient in coefficients:
        start = X @ start
        total += coefficient * start
    return total


def _solve(triangle: Numbers, right: Numbers) -> Numbers:
    if not len(triangle):
        return right
    if not triangle.diagonal().all():
        return np.full(right.shape, np.nan, complex)
    return la.solve_triangular(triangle, right, check_finite=False)


def _triangular_root(triangle: Numbers) -> Numbers:
    """U with U² = T: the roots of two diagonal blocks, and U₁₁ U₁₂ + U₁₂ U₂₂ = T₁₂ between them.

    SciPy's `sqrtm` does the same, but warns of passing Ritz values that the user never sees.
    """
    root = np.diag(np.sqrt(triangle.diagonal() + 0j))  # adding zero makes a zero imaginary part positive

    def fill(start: int, end: int) -> None:
        middle = (start + end) // 2
        if end - start > 1:
            fill(start, middle)
            fill(middle, end)
            top, bottom = slice(start, middle), slice(middle, end)
            root[top, bottom] = _sylvester(root[top, top], root[bottom, bottom], triangle[top, bottom])

    fill(0, len(triangle))
    return root


def _sylvester(A: Numbers, B: Numbers, C: Numbers) -> Numbers:
    """X with A X + X B = C for upper triangular A and B, by halving the larger of them."""
    if max(C.shape) <= SYLVESTER_BLOCK:
        solution, scale, _ = la.lapack.ztrsyl(A, B, C)
        return solution / scale
    half = max(C.shape) // 2
    if len(A) >= len(B):
        bottom = _sylvester(A[half:, half:], B, C[half:])
        return np.vstack([_sylvester(A[:half, :half], B, C[:half] - A[:half, half:] @ bottom), bottom])
    left = _sylvester(A, B[:half, :half], C[:, :half])
    return np.hstack([left, _sylvester(A, B[half:, half:], C[:, half:] - left @ B[:half, half:])])
