"""Functions of the small matrices that Arnoldi's method projects onto.

These are far from normal, so eigenvectors are avoided wherever the function is known by name. The
methods are those of Higham, Functions of Matrices (SIAM, 2008), chapters 10 and 11.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from ..._formula import Formula
from ..._types import Array, Numbers, Target
from ...approximation.targets import evaluate_complex

# With ‖X‖ ≤ 1/4, Gauss's rule with eight nodes gives log(I + X) to double precision.
NEAR_IDENTITY, GAUSS_NODES = 0.25, 8
# Eigenvectors with a larger condition number are not used as they are.
WORST_CONDITION = 1e5
# More than this of e₁ outside the range of H is no rounding error.
LARGEST_DROPPED_PART = 1e-6


class Projection:
    """f(H) e₁ for a real matrix H. Where f is not real on the spectrum, the result is complex.

    With ``noise``, e₁ is known to lie in the range of H, and eigenvalues below that size are dropped.
    """

    def __init__(self, matrix: Array, noise: float | None = None) -> None:
        self._matrix = matrix
        # By way of the real form, real eigenvalues get no imaginary part from rounding.
        if noise is None:
            triangle, basis = la.schur(matrix)
            kept = len(matrix)
        else:
            triangle, basis, kept = la.schur(matrix, sort=lambda x, y=0.0: abs(x + 1j * y) > noise)
            if np.linalg.norm(basis[0, kept:]) > LARGEST_DROPPED_PART:  # 0 is a defective eigenvalue
                kept = len(matrix)
        triangle, basis = la.rsf2csf(triangle, basis)
        self._triangle, self._basis = triangle[:kept, :kept], basis[:, :kept]
        self._start, self._identity = self._basis[0].conj(), np.eye(kept)
        self.eigenvalues: Numbers = self._triangle.diagonal()

    def apply(self, f: Target) -> Numbers:
        """f(H) e₁."""
        if isinstance(f, Formula) and f.is_exponential:  # in real arithmetic
            return _phi(f.index[0], -f.scales[0] * self._matrix, np.eye(len(self._matrix))[0])
        return self._basis @ self._in_schur_basis(f)

    def apply_quotient(self, f: Target, at_zero: float) -> Numbers:
        """g(H) e₁ for g(x) = (f(x) - at_zero) / x."""
        return self._basis @ self._solve(self._triangle, self._in_schur_basis(f) - at_zero * self._start)

    def resolvent_rows(self, row: Array, points: Numbers) -> Numbers:
        """``row @ inv(H - z)`` for each point z, by substitution in the Schur form."""
        rows = np.tile((row @ self._basis)[:, None], len(points))
        for j, eigenvalue in enumerate(self.eigenvalues):
            rows[j] = (rows[j] - self._triangle[:j, j] @ rows[:j]) / (eigenvalue - points)
        return rows.T @ self._basis.conj().T

    def _in_schur_basis(self, f: Target) -> Numbers:
        if not isinstance(f, Formula):
            return self._by_eigenvectors(f)
        start, identity = self._start, self._identity
        if f.kind == "power":
            return self._power(f.orders[0]) @ start
        if f.kind == "log":
            return self._logarithm @ start
        if f.kind == "phi":
            return _phi(f.index[0], -f.scales[0] * self._power(f.orders[0]), start)
        if f.kind == "resolvent":
            return self._solve(self._power(f.orders[0]) + f.scales[0] * identity, start)
        if f.kind == "darcy_stokes":
            mu, K = f.scales
            return mu * self._solve(identity + K * self._triangle, self._power(0.5) @ start)
        if f.kind == "inverse_power_sum":
            terms = [a * self._power(p) for a, p in zip(f.scales, f.orders, strict=True) if a]
            return self._solve(np.sum(terms, axis=0), start)
        return self._by_eigenvectors(f)

    def _power(self, p: float) -> Numbers:
        if not float(p).is_integer():
            return la.expm(p * self._logarithm)
        base = self._triangle if p >= 0 else self._solve(self._triangle, self._identity)
        return np.linalg.matrix_power(base, abs(int(p)))

    @cached_property
    def _logarithm(self) -> Numbers:
        """Inverse scaling and squaring. SciPy's `logm` would draw from NumPy's global generator."""
        sizes = abs(self.eigenvalues)
        if not sizes.all():
            return np.full_like(self._triangle, np.nan)
        centre = np.sqrt(sizes.min()) * np.sqrt(sizes.max())
        root, halvings = self._triangle / centre, 0
        while np.linalg.norm(root - self._identity, 1) > NEAR_IDENTITY and halvings < 64:
            root, halvings = _triangular_root(root), halvings + 1
        X = root - self._identity
        nodes, weights = np.polynomial.legendre.leggauss(GAUSS_NODES)
        # log(I + X) is the integral of (I + tX)⁻¹ X over 0 < t < 1.
        terms = [self._solve(self._identity + t * X, X) for t in (nodes + 1) / 2]
        return 2.0**halvings * np.tensordot(weights / 2, terms, 1) + np.log(centre) * self._identity

    def _by_eigenvectors(self, f: Target) -> Numbers:
        """For a callable, of which only values are known.

        A random change E of size δ leaves eigenvectors with a condition number of about 1/δ at most
        (Davies, SIAM J. Matrix Anal. Appl. 29, 2007). The mean over ±E is off by O(δ²) only.
        """

        def diagonalised(matrix: Numbers) -> tuple[Numbers, float]:
            values, vectors = np.linalg.eig(matrix)
            if (condition := np.linalg.cond(vectors)) > 1e15:
                return np.full_like(self._start, np.nan), condition
            return vectors @ (evaluate_complex(f, values) * np.linalg.solve(vectors, self._start)), condition

        result, condition = diagonalised(self._triangle)
        if condition <= WORST_CONDITION:
            return result
        sizes = np.sqrt(abs(self.eigenvalues) + abs(self._triangle).mean() / 1e3)
        change = np.outer(sizes, sizes) * np.random.default_rng(0).standard_normal(self._triangle.shape)
        change *= 1e-6 / np.sqrt(len(change))
        return (diagonalised(self._triangle + change)[0] + diagonalised(self._triangle - change)[0]) / 2

    @staticmethod
    def _solve(triangle: Numbers, right: Numbers) -> Numbers:
        if not triangle.diagonal().all():
            return np.full(right.shape, np.nan, complex)
        return la.solve_triangular(triangle, right, check_finite=False)


def _triangular_root(triangle: Numbers) -> Numbers:
    """U with U² = T: the roots of two diagonal blocks, and U₁₁ U₁₂ + U₁₂ U₂₂ = T₁₂ between them.

    SciPy's `sqrtm` does the same, but warns of passing Ritz values that the user never sees.
    """
    half = len(triangle) // 2
    if not half:
        return np.sqrt(triangle + 0j)  # adding zero makes the sign of a zero imaginary part positive
    root = np.zeros_like(triangle)
    first = root[:half, :half] = _triangular_root(triangle[:half, :half])
    second = root[half:, half:] = _triangular_root(triangle[half:, half:])
    coupling, scale, _ = la.lapack.ztrsyl(first, second, triangle[:half, half:])
    root[:half, half:] = coupling / scale
    return root


def _phi(k: int, Z: Any, vector: Numbers) -> Numbers:
    """φ_k(Z) v is the last column of the exponential of Z, bordered by v and a shift matrix of order k."""
    size = len(Z)
    if not np.isfinite(Z).all():
        return np.full(size, np.nan)
    if k == 0:
        return la.expm(Z) @ vector
    bordered = np.eye(size + k, k=1, dtype=Z.dtype)
    bordered[:size, :size], bordered[:size, size] = Z, vector
    return la.expm(bordered)[:size, -1]
