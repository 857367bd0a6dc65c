"""Darcy–Stokes problems with known solutions, and meshes for them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ratprec.problems.meshes.boxes import box, split_box
from ratprec.problems.meshes.tagged import Group, TaggedMesh


def derivative(f, k, h=1e-3):
    """A difference quotient of fourth order."""

    def slope(x):
        step = h * np.eye(len(x))[:, [k]]
        return (8 * (f(x + step) - f(x - step)) - f(x + 2 * step) + f(x - 2 * step)) / (12 * h)

    return slope


def gradient(f):
    """The new axis comes first."""
    return lambda x: np.array([derivative(f, k)(x) for k in range(len(x))])


class Manufactured:
    """Smooth fields that meet all three conditions on the plane interface of the built-in mesh."""

    def __init__(self, mu, K, alpha):
        self.mu, self.K, self.beta = mu, K, alpha / np.sqrt(K)
        self.alpha = alpha

    def darcy_pressure(self, x):
        return np.prod(np.cos(2 * x[:-1]), axis=0) * np.exp(x[-1] - 0.5)

    def darcy_flux(self, x):
        return -self.K / self.mu * gradient(self.darcy_pressure)(x)

    def velocity(self, x):
        z, on_interface = x[-1] - 0.5, np.vstack([x[:-1], 0 * x[-1] + 0.5])

        def normal(y):
            return -self.K / self.mu * self.darcy_pressure(y)

        # On the interface the shear rate ∂u/∂z + ∇w is β u, and ∂w/∂z is 0.
        tangential = (
            np.sin(x[:-1] + x[0]) * (1 + self.beta * z + z**3) - z * gradient(normal)(on_interface)[:-1]
        )
        return np.vstack([tangential, normal(on_interface) + z**2 * np.cos(x[0])])

    def stokes_pressure(self, x):
        return self.darcy_pressure(x) + np.sin(x[-1] - 0.5)

    def stress(self, x):
        slopes = gradient(self.velocity)(x)
        return self.mu * (slopes + slopes.swapaxes(0, 1)) - np.eye(len(x))[..., None] * self.stokes_pressure(
            x
        )

    def arguments(self, dim):
        return {
            "dim": dim,
            "alpha": self.alpha,
            "velocity": dict.fromkeys(["inlet", "lid", "banks"][:dim], self.velocity)
            | {"bedrock": self.darcy_flux},
            "traction": {"outlet": lambda x: self.stress(x)[0]},
            "pressure": {"aquifer": self.darcy_pressure},
            "stokes_force": lambda x: -np.trace(gradient(self.stress)(x)),
            "stokes_source": lambda x: np.trace(gradient(self.velocity)(x)),
            "darcy_source": lambda x: np.trace(gradient(self.darcy_flux)(x)),
        }


class PorousBall:
    """Uniform flow past a porous ball of radius 1, for μ = α = 1.

    Outside, u_r = F(r) cos θ and u_θ = -G(r) sin θ with F = 1 + a/r + b/r³, G = 1 + a/(2r) - b/(2r³)
    and p = a cos θ / r². Inside, the flux is (c, 0, 0).
    """

    def __init__(self, K):
        beta = K**-0.5
        # Mass: F = c. Normal stress: p - 2 F' = -c / K. Slip: G' - G + F = 3 b = β G.
        matrix = [[1, 1, -1], [3, 6, 1 / K], [-beta / 2, 3 + beta / 2, 0]]
        self.a, self.b, self.c = np.linalg.solve(matrix, [-1, 0, beta])

    def velocity(self, x):
        r = np.linalg.norm(x, axis=0)
        F, G = 1 + self.a / r + self.b / r**3, 1 + self.a / (2 * r) - self.b / (2 * r**3)
        return G * np.eye(3)[:, :1] + (F - G) * x[0] * x / r**2


def with_inclusions(cells, dim, is_porous, lower=0.0, upper=1.0):
    """A box whose cells are porous where their centres say so, with tags inlet, outlet and all."""
    mesh = box(cells, dim, lower, upper)
    porous, outline = is_porous(mesh.points[mesh.cells].mean(axis=1)), mesh.submesh()[0]
    facets = outline.facets.T[outline.boundary_facets()]
    ends = [facets[(mesh.points[facets, 0] == x).all(axis=1)] for x in (lower, upper)]
    regions = Group("stokes", 1, np.flatnonzero(~porous)), Group("darcy", 2, np.flatnonzero(porous))
    sides = Group("inlet", 11, ends[0]), Group("outlet", 12, ends[1]), Group("all", 13, facets)
    return TaggedMesh(mesh.points, mesh.cells, regions, sides)


def ball_mesh(cells):
    mesh = with_inclusions(cells, 3, lambda centres: abs(centres).max(axis=1) < 1, -2, 2)
    lengths = np.linalg.norm(mesh.points, axis=1, keepdims=True).clip(1e-9)
    return replace(mesh, points=mesh.points * abs(mesh.points).max(axis=1, keepdims=True) / lengths)


def scaled_box(cells, dim, factor):
    mesh = split_box(cells, dim)
    return replace(mesh, points=factor * mesh.points)


def factorised_solution(problem, mu, K):
    """Equilibrated and refined, so that the small fields are right too."""
    matrix, rhs = problem.system(mu, K)
    momentum = matrix.diagonal()[: sum(problem.sizes[:2])]
    schur = matrix[len(momentum) :, : len(momentum)].power(2) @ (1 / momentum)
    scaling = sp.diags_array(np.append(momentum, schur) ** -0.5)
    factors, x = splu((scaling @ matrix @ scaling).tocsc()), 0 * rhs
    for _ in range(3):
        x += scaling @ factors.solve(scaling @ (rhs - matrix @ x))
    return x
