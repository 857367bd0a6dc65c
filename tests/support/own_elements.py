"""Darcy–Stokes as someone else would discretise it, with scikit-fem and nothing of ratprec's."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
import skfem as fe
from scipy.sparse.linalg import splu
from skfem.helpers import ddot, div, dot, sym_grad

ELEMENTS = {
    ("taylor-hood", 2): (fe.ElementTriP2, fe.ElementTriP1),
    ("taylor-hood", 3): (fe.ElementTetP2, fe.ElementTetP1),
    ("crouzeix-raviart", 2): (fe.ElementTriCR, fe.ElementTriP0),
    ("crouzeix-raviart", 3): (fe.ElementTetCR, fe.ElementTetP0),
    ("p2-p0", 2): (fe.ElementTriP2, fe.ElementTriP0),
    ("mini", 2): (fe.ElementTriMini, fe.ElementTriP1),
}


@dataclass(frozen=True)
class Blocks:
    """``is_free`` marks the velocities that are not prescribed; the matrices still have all."""

    points: np.ndarray
    cells: np.ndarray
    porous: np.ndarray
    locations: list
    components: np.ndarray
    viscous: sp.csr_array
    slip: sp.csr_array
    darcy_mass: sp.csr_array
    constraints: sp.csr_array
    load: np.ndarray
    is_free: np.ndarray

    @property
    def sizes(self):
        return [len(points) for points in self.locations]

    @property
    def arguments(self):
        names = "points cells porous locations components viscous slip darcy_mass constraints"
        return {name: getattr(self, name) for name in names.split()}

    def system(self, mu, K, alpha=1.0):
        top = sp.block_diag([mu * (self.viscous + alpha * K**-0.5 * self.slip), mu / K * self.darcy_mass])
        return sp.block_array([[top, self.constraints.T], [self.constraints, None]], format="csr")

    def exact(self, mu, K):
        """By an equilibrated factorisation, with residuals in long double."""
        matrix = self.system(mu, K)
        scales = matrix.diagonal()[: self.constraints.shape[1]] ** -0.5
        scales = np.append(scales, (self.constraints.power(2) @ scales**2) ** -0.5)
        factors = splu((sp.diags_array(scales) @ matrix @ sp.diags_array(scales)).tocsc())
        x = np.zeros(len(scales), dtype=np.longdouble)
        for _ in range(4):
            x += scales * factors.solve(scales * (self.load - matrix @ x).astype(float))
        return x.astype(float)

    def errors(self, mu, K, x):
        """Of each field, relative to its size."""
        fields = (np.split(vector, np.cumsum(self.sizes)[:-1]) for vector in (x, self.exact(mu, K)))
        return [
            np.linalg.norm(found - right) / np.linalg.norm(right)
            for found, right in zip(*fields, strict=True)
        ]

    def picked(self, rows, factors=None):
        """With the listed unknowns of each field, whose basis functions are multiplied by the factors."""
        factors = factors or [np.ones(len(part)) for part in rows]
        bases = [
            sp.eye_array(size, format="csc")[:, part] @ sp.diags_array(scales)
            for size, part, scales in zip(self.sizes, rows, factors, strict=True)
        ]
        u, w, both, pressures = *bases[:2], sp.block_diag(bases[:2]), sp.block_diag(bases[2:])
        return replace(
            self,
            locations=[points[part] for points, part in zip(self.locations, rows, strict=True)],
            components=self.components[rows[0]],
            viscous=sp.csr_array(u.T @ self.viscous @ u),
            slip=sp.csr_array(u.T @ self.slip @ u),
            darcy_mass=sp.csr_array(w.T @ self.darcy_mass @ w),
            constraints=sp.csr_array(pressures.T @ self.constraints @ both),
            load=sp.block_diag(bases).T @ self.load,
            is_free=abs(both).T @ self.is_free > 0,
        )

    def condensed(self):
        free = map(np.flatnonzero, np.split(self.is_free, self.sizes[:1]))
        return self.picked([*free, *map(np.arange, self.sizes[2:])])

    def with_identity_rows(self):
        in_fluid, in_rock = (sp.diags_array(1.0 * part) for part in np.split(self.is_free, self.sizes[:1]))
        return replace(
            self,
            viscous=sp.csr_array(in_fluid @ self.viscous @ in_fluid + sp.eye_array(self.sizes[0]) - in_fluid),
            slip=sp.csr_array(in_fluid @ self.slip @ in_fluid),
            darcy_mass=sp.csr_array(
                in_rock @ self.darcy_mass @ in_rock + sp.eye_array(self.sizes[1]) - in_rock
            ),
            constraints=sp.csr_array(self.constraints @ sp.diags_array(1.0 * self.is_free)),
            load=self.load * np.append(self.is_free, np.ones(sum(self.sizes[2:]))),
        )

    def scrambled(self, seed):
        """In any order, with any orientation and scale of the fluxes, and any signs of the pressures."""
        rng = np.random.default_rng(seed)
        fluxes = rng.choice([-1, 1], self.sizes[1]) * 10 ** rng.uniform(-3, 3, self.sizes[1])
        signs = [np.full(size, rng.choice([-1.0, 1.0])) for size in self.sizes[2:]]
        return self.picked(
            [rng.permutation(size) for size in self.sizes], [np.ones(self.sizes[0]), fluxes, *signs]
        )


def discretise(
    n,
    dim=2,
    element="taylor-hood",
    width=1,
    wave=0.04,
    jitter=0.15,
    lid="wall",
    ends="open",
    permeability=None,
):
    """A box of fluid on as much rock, which is open below. The last axis points up."""
    axes = [np.linspace(0, width, width * n + 1), *[np.linspace(0, 1, n + 1)] * (dim - 1)]
    box = (fe.MeshTri if dim == 2 else fe.MeshTet).init_tensor(*axes)
    x, z = box.p[0], box.p[-1]
    may_move = (box.p > 0) & (box.p < box.p.max(axis=1, keepdims=True))
    may_move[-1] &= z != 0.5
    points = box.p + may_move * np.random.default_rng(1).uniform(-jitter, jitter, box.p.shape) / n
    points[-1] += wave * np.sin(2 * np.pi * points[0]) * np.sin(np.pi * z)
    porous = z[box.t].mean(axis=0) < 0.5
    constant = fe.ElementTriP0() if dim == 2 else fe.ElementTetP0()
    kappa = permeability or (lambda x: np.ones_like(x[0]))

    def region(cells, element, openings, sliding):
        vertices, corners = np.unique(box.t[:, cells], return_inverse=True)
        mesh = type(box)(np.ascontiguousarray(points[:, vertices]), corners.reshape(dim + 1, -1))

        def facets(mask):
            return np.flatnonzero(mask[vertices][mesh.facets].all(axis=0))

        basis, interface = fe.Basis(mesh, element, intorder=4), facets(z == 0.5)
        opened = np.concatenate([facets(mask) for mask in openings] or [interface[:0]])
        walls = np.setdiff1d(mesh.boundary_facets(), np.concatenate([interface, opened, facets(sliding)]))
        is_free = np.ones(basis.N, dtype=bool)
        is_free[basis.get_dofs(walls).all()] = False
        if sliding.any():
            is_free[basis.get_dofs(facets(sliding)).all(f"u^{dim}")] = False
        load = fe.LinearForm(lambda v, w: v[0] * np.cos(2 * w.x[-1]) + v[-1] * np.sin(w.x[0])).assemble(basis)
        gamma = fe.FacetBasis(mesh, element, facets=interface, intorder=4)
        trace = _form(lambda u, q, w: dot(u, w.n) * q, gamma, gamma.with_element(constant), by_facet=True)
        return basis, gamma, trace, load, is_free, mesh.p[:, mesh.facets[:, interface]].mean(axis=1).T

    velocity, pressure = (kind() for kind in ELEMENTS[element, dim])
    openings = [x == 0, x == width] if ends == "open" else []
    V, gamma, trace, load, is_free, centres = region(
        ~porous, fe.ElementVector(velocity), openings, (z == 1) & (lid == "slip")
    )
    flux = fe.ElementTriRT0() if dim == 2 else fe.ElementTetRT0()
    W, _, darcy_trace, darcy_load, is_free_flux, _ = region(porous, flux, [z == 0], z < 0)
    Q, R = V.with_element(pressure), W.with_element(constant)

    viscous = _form(lambda u, v, w: 2 * ddot(sym_grad(u), sym_grad(v)), V)
    if element == "crouzeix-raviart":  # Korn's inequality needs a penalty on the jumps
        sides = [fe.InteriorFacetBasis(V.mesh, V.elem, side=side) for side in (0, 1)]
        jumps = fe.BilinearForm(lambda u, v, w: (-1) ** sum(w.idx) * dot(u, v) / w.h)
        viscous = sp.csr_array(viscous + fe.asm(jumps, sides, sides))
    in_cells = kappa(W.mesh.p[:, W.mesh.t].mean(axis=1))
    behind = in_cells[
        W.mesh.f2t[0, np.flatnonzero((z[np.unique(box.t[:, porous])] == 0.5)[W.mesh.facets].all(0))]
    ]
    divergences = [_form(lambda u, q, w: -div(u) * q, *pair) for pair in ((V, Q), (W, R))]
    at_nodes = V.doflocs.T.copy()
    if V.interior_dofs.size:
        at_nodes[V.interior_dofs] = V.mesh.p[:, V.mesh.t].mean(axis=1).T
    return Blocks(
        points.T,
        box.t.T,
        porous,
        [at_nodes, W.mesh.p[:, W.mesh.facets].mean(axis=1).T, Q.doflocs.T, R.doflocs.T, centres],
        np.arange(V.N) % dim,
        viscous,
        _form(lambda u, v, w: (dot(u, v) - dot(u, w.n) * dot(v, w.n)) / np.sqrt(behind)[:, None], gamma),
        _form(lambda u, v, w: dot(u, v) / in_cells[:, None], W),
        sp.block_array([[divergences[0], None], [None, divergences[1]], [trace, darcy_trace]], format="csr"),
        np.concatenate([load, darcy_load, np.zeros(Q.N + R.N + len(centres))]),
        np.append(is_free, is_free_flux),
    )


def _form(integrand, *bases, by_facet=False):
    """With ``by_facet``, the rows of the cells behind the basis's facets, each of which has only one."""
    matrix = sp.csr_array(fe.BilinearForm(integrand).assemble(*bases))
    return matrix[bases[0].tind] if by_facet else matrix
