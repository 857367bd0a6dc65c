"""Test matrices. On a uniform grid the sine transform gives the exact answer."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.fft import dstn
from skfem.helpers import dot
from skfem.models import mass
from skfem.models.elasticity import linear_elasticity


class Grid:
    """The finite difference Laplacian of the unit cube, with n unknowns a side, and a random vector."""

    def __init__(self, n: int, dim: int, weights: tuple[float, ...] = (1, 1, 1)) -> None:
        line = (n + 1) ** 2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
        self.A = sp.csr_array(reduce(lambda a, b: sp.kronsum(b, a), [w * line for w in weights[:dim]]))
        values = (2 * (n + 1) * np.sin(np.arange(1, n + 1) * np.pi / (2 * n + 2))) ** 2
        self.eigenvalues = reduce(np.add.outer, [w * values for w in weights[:dim]])
        self.v = np.random.default_rng(0).random(n**dim)

    def exact(self, f: Any) -> Any:
        modes = dstn(self.v.reshape(self.eigenvalues.shape), 1, norm="ortho")
        return dstn(f(self.eigenvalues) * modes, 1, norm="ortho").ravel()


def relative_error(computed: Any, exact: Any) -> float:
    return float(np.linalg.norm(computed - exact) / np.linalg.norm(exact))


def linear_elements(n: int, dim: int, grading: float = 1, contrast: float = 1) -> tuple[Any, Any]:
    """Stiffness and mass matrices; the coefficient is ``contrast`` on the dark squares of a chessboard."""
    axes = [np.linspace(0, 1, n + 2) ** grading] * dim
    mesh = (skfem.MeshTri if dim == 2 else skfem.MeshTet).init_tensor(*axes)
    basis = skfem.Basis(mesh, mesh.elem())
    dark = np.floor(8 * mesh.p[:, mesh.t].mean(axis=1)).sum(axis=0)[:, None] % 2
    A = skfem.BilinearForm(lambda u, v, w: contrast**dark * dot(u.grad, v.grad)).assemble(basis)
    A.data[abs(A.data) < 1e-13 * abs(A.data).mean()] = 0
    A.eliminate_zeros()
    inside = np.flatnonzero(((mesh.p > 0) & (mesh.p < 1)).all(axis=0))
    return sp.csr_array(A[inside][:, inside]), sp.csr_array(mass.assemble(basis)[inside][:, inside])


def elasticity(n: int) -> tuple[Any, None]:
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    return sp.csr_array(linear_elasticity(2.0, 1.0).assemble(basis)[free][:, free]), None
