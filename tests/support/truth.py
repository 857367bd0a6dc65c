"""Matrices, and answers that owe nothing to ratprec."""

from functools import cache, reduce
from pathlib import Path

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import skfem
from scipy.fft import dstn
from skfem.models import laplace, mass

ROOT = Path(__file__).parents[2]
MESHES = ROOT / "problems/meshes/samples"


def laplacian(n, dim=1):
    line = (n + 1) ** 2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    return sp.csr_array(reduce(sp.kronsum, [line] * dim))


def by_sine_transform(f, n, dim, v):
    values = (2 * (n + 1) * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2))) ** 2
    modes = dstn(v.reshape([n] * dim), 1, norm="ortho")
    return dstn(f(reduce(np.add.outer, [values] * dim)) * modes, 1, norm="ortho").ravel()


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def relative_error(computed, exact):
    return np.linalg.norm(computed - exact) / np.linalg.norm(exact)


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def by_eigh(f, A, v):
    """For a Hermitian matrix; where f is not finite at 0, on the complement of the null space."""
    values, vectors = la.eigh(dense(A))
    values[abs(values) < 1e-12 * abs(values).max()] = 0
    with np.errstate(all="ignore"):
        factors = f(values)
    return vectors @ (np.where(np.isfinite(factors), factors, 0) * (vectors.conj().T @ v))


def by_expm(k, tau, L, v):
    """φ_k(-τL) v, from the exponential of a bordered matrix."""
    if k == 0:
        return la.expm(-tau * dense(L)) @ v
    bordered = np.eye(len(v) + k, k=1)
    bordered[: len(v), : len(v)], bordered[: len(v), len(v)] = -tau * dense(L), v
    return la.expm(bordered)[: len(v), -1]


def advection(n, peclet, dim=1):
    """Central differences for diffusion in a uniform flow."""
    slope = (n + 1) * sp.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(n, n))
    return sp.csr_array(reduce(sp.kronsum, [laplacian(n) + peclet * slope] * dim))


def random_graph(n, seed=0, directed=False):
    """The weights of a connected graph."""
    rng = np.random.default_rng(seed)
    weights = (rng.random((n, n)) < 3 / n) * rng.random((n, n)) + np.roll(np.diag(0.1 + rng.random(n)), 1, 1)
    np.fill_diagonal(weights, 0)
    return weights if directed else weights + weights.T


class Eigen:
    """A pencil and its dense eigendecomposition."""

    def __init__(self, A, M=None, nullity=0):
        self.A, self.M, self.size = A, M, A.shape[0]
        self.mass = np.eye(self.size) if M is None else dense(M)
        if nullity:
            self.values, self.vectors = la.eigh(dense(A), self.mass)
            self.values[:nullity] = 0
        else:  # singular values of the factors keep the small eigenvalues of a graded mesh accurate
            L = la.cholesky(self.mass, lower=True)
            U, roots, _ = la.svd(la.solve_triangular(L, la.cholesky(dense(A), lower=True), lower=True))
            self.values, self.vectors = roots[::-1] ** 2, la.solve_triangular(L.T, U[:, ::-1])

    def operator(self, f):
        with np.errstate(divide="ignore"):
            values = f(self.values)
        return self.vectors * np.where(np.isfinite(values), values, 0) @ self.vectors.T

    def apply(self, f, v):
        return self.operator(f) @ (self.mass @ v)

    def norm(self, v):
        return np.sqrt(np.vdot(v, self.mass @ v).real)

    def error(self, f, v, computed):
        """In the sense of rtol."""
        exact = self.apply(f, v)
        return self.norm(computed - exact) / self.norm(v if getattr(f, "decays", False) else exact)

    def condition_number(self, f, preconditioner):
        """Of the preconditioner against the exact operator; it must be positive definite."""
        values = la.eigvalsh(preconditioner @ np.eye(self.size), self.operator(f))
        assert values[0] > 0
        return values[-1] / values[0]


@cache
def elements(n, grading=1, boundary="dirichlet"):
    x = np.linspace(0, 1, n + 1) ** grading
    basis = skfem.Basis(skfem.MeshTri.init_tensor(x, x), skfem.ElementTriP1())
    A, M = sp.csr_array(laplace.assemble(basis)), sp.csr_array(mass.assemble(basis))
    if boundary == "dirichlet":
        inside = basis.mesh.interior_nodes()
        return Eigen(A[inside][:, inside], M[inside][:, inside])
    return Eigen(A, M, nullity=1) if boundary == "neumann" else Eigen(A + M, M)
