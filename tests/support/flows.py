"""Darcy–Stokes problems with known solutions, and meshes for them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay
from skfem.helpers import ddot, div, dot, mul, sym_grad
from skfem.models import laplace

from ratprec.darcy_stokes.forms.vertex_sets import all_facets
from ratprec.problems.meshes.boxes import box, split_box
from ratprec.problems.meshes.reader import as_mesh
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


def jittered_bed(cells, dim, seed=0, jitter=0.2, **regions):
    """The unit box with a flat bed, the tags left, right, bottom and top, and more regions by position."""
    mesh = replace(split_box(cells, dim), boundaries=())
    centres = mesh.points[mesh.cells].mean(axis=1).T
    groups = [Group(name, None, np.flatnonzero(inside(centres))) for name, inside in regions.items()]
    movable = (mesh.points > 0) & (mesh.points < 1)
    movable[:, -1] &= mesh.points[:, -1] != 0.5
    shifts = movable * np.random.default_rng(seed).uniform(-jitter, jitter, mesh.points.shape) / cells
    sides = {"left": (0, 0), "right": (0, 1), "bottom": (-1, 0), "top": (-1, 1)}
    return as_mesh(
        replace(mesh, points=mesh.points + shifts, regions=(*mesh.regions, *groups)),
        boundaries={name: lambda x, k=k, at=at: x[k] == at for name, (k, at) in sides.items()},
    )


def with_sections(mesh, sections):
    """More tags for the facets at whose centres a function is true, wherever these lie."""
    facets = np.unique(np.sort(all_facets(mesh.cells)), axis=0)
    centres = mesh.points[facets].mean(axis=1).T
    groups = [Group(name, None, facets[is_on(centres)]) for name, is_on in sections.items()]
    return replace(mesh, boundaries=(*mesh.boundaries, *groups))


def permeable_cylinder(around, K):
    """A porous unit disc in a circle of radius 3 with the velocity (1, 0): the mesh, the drag and the flux.

    For μ = α = 1 the stream function is f(r) sin θ, with f = a r³ + b r ln r + c r + d / r, and the pressure
    is (8 a r - 2 b / r) cos θ. Inside, the flux is (q, 0). The drag is 4 π b.
    """

    def f(r):
        """Its terms, and their first and second derivatives."""
        log = np.log(r)
        return np.array(
            [[r**3, r * log, r, 1 / r], [3 * r**2, log + 1, 1, -(r**-2)], [6 * r, 1 / r, 0, 2 / r**3]]
        )

    (value, slope, bend), far = f(1.0), f(3.0)
    rows = [
        [*far[0], 0],
        [*far[1], 0],
        [*value, -1],  # mass
        [*(np.array([8, -2, 0, 0]) - 2 * (slope - value)), 1 / K],  # normal stress
        [*(bend - slope + value - slope / np.sqrt(K)), 0],  # slip
    ]
    _, b, _, _, q = np.linalg.solve(rows, [3, 1, 0, 0, 0])

    step = 2 * np.pi / around
    radii = np.append(np.linspace(0, 1, around // 6 + 1)[1:-1], np.geomspace(1, 3, around // 5 + 1))
    counts = np.minimum(around, np.ceil(around * radii))
    rings = [
        r * np.exp(1j * (2 * np.pi * np.arange(n) / n + k * step / 2))
        for k, (r, n) in enumerate(zip(radii, counts, strict=True))
    ]
    points = np.concatenate([[0], *rings]).view(float).reshape(-1, 2)
    cells = Delaunay(points).simplices
    inside = (np.linalg.norm(points[cells], axis=2) < 1 + 1e-9).all(axis=1)
    regions = Group("stokes", 1, np.flatnonzero(~inside)), Group("darcy", 2, np.flatnonzero(inside))
    return as_mesh(TaggedMesh(points, cells, regions), boundaries={"far": lambda x: True}), 4 * np.pi * b, q


def exchange_with_inertia(mesh, reynolds):
    """The exchange with a tight bed, over K, for μ = 1 and a unit stream under a free surface.

    scikit-fem solves the Navier–Stokes equations by Picard's iteration, and then Laplace's in the bed.
    The mesh has the tags of `split_box`.
    """
    (water, wet), (bed, dry) = (mesh.submesh(mesh.region(tag).members) for tag in ("stokes", "darcy"))
    velocities = skfem.Basis(water, skfem.ElementVector(skfem.ElementTriP2()), intorder=4)
    pressures = velocities.with_element(skfem.ElementTriP1())

    def on(vertices):
        return velocities.get_dofs(np.flatnonzero(np.isin(wet[water.facets], vertices).all(axis=0)))

    inlet, outlet, lid = (on(mesh.boundary(tag).members) for tag in ("inlet", "outlet", "lid"))
    fixed = np.unique(np.concatenate([inlet.all(), outlet.all("u^2"), lid.all("u^2"), on(dry).all()]))
    heights, x = velocities.doflocs[1, inlet.all("u^1")], np.zeros(velocities.N + pressures.N)
    depth = np.ptp(heights)
    x[inlet.all("u^1")] = 1.5 * (1 - ((heights.max() - heights) / depth) ** 2)

    @skfem.BilinearForm
    def momentum(u, v, w):
        return 2 * ddot(sym_grad(u), sym_grad(v)) + reynolds / depth * dot(mul(u.grad, w.wind), v)

    mass = skfem.BilinearForm(lambda u, q, w: -div(u) * q).assemble(velocities, pressures)
    for _ in range(5 if reynolds else 1):
        matrix = momentum.assemble(velocities, wind=velocities.interpolate(x[: velocities.N]))
        x = skfem.solve(
            *skfem.condense(sp.bmat([[matrix, mass.T], [mass, None]], "csr"), 0 * x, x=x, D=fixed)
        )

    _, above, below = np.intersect1d(wet, dry, return_indices=True)
    stiffness, heads = laplace.assemble(skfem.Basis(bed, skfem.ElementTriP1())), np.zeros(bed.nvertices)
    heads[below] = x[velocities.N + above]
    return (stiffness @ skfem.solve(*skfem.condense(stiffness, x=heads, D=below)))[below].clip(min=0).sum()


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
