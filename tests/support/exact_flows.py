"""A direct solve of `DarcyStokes.system` that is right in every field, and set-ups to try it on."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ratprec.problems import DarcyStokes
from ratprec.problems.meshes.boxes import box
from ratprec.problems.meshes.reader import as_mesh
from ratprec.problems.meshes.tagged import Group

SHAPES = {
    "bed": lambda c: c[:, -1] < 0.5,
    "plug": lambda c: abs(c[:, 0] - 0.5) < 0.17,
    "cavities": lambda c: ~(abs(c % 0.5 - 0.25) < 0.1).all(axis=1),
    "grains": lambda c: (abs(c % 0.5 - 0.25) < 0.1).all(axis=1),
    "river and cave": lambda c: (c[:, -1] < 0.66) & ~(abs(c - 0.33) < 0.16).all(axis=1),
}


def warped_box(shape, size=1.0, cells=12, dim=2, warp=0.03):
    """A box with the tags left, right, bottom and top, whose inner vertices are moved."""
    mesh = box(cells, dim)
    porous = SHAPES[shape](mesh.points[mesh.cells].mean(axis=1))
    regions = Group("stokes", 1, np.flatnonzero(~porous)), Group("darcy", 2, np.flatnonzero(porous))
    bump = np.prod(np.sin(np.pi * mesh.points), axis=1, keepdims=True)
    shift = warp * bump * np.sin(7 * mesh.points[:, ::-1] + 1) * (bump > 1e-9)
    sides = {"left": (0, 0), "right": (0, size), "bottom": (-1, 0), "top": (-1, size)}
    return as_mesh(
        replace(mesh, points=size * (mesh.points + shift), regions=regions),
        boundaries={
            name: lambda x, k=k, at=at: abs(x[k] - at) < 1e-9 * size for name, (k, at) in sides.items()
        },
    )


@dataclass(frozen=True)
class Setup:
    shape: str
    drive: str
    size: float = 1.0
    ambient: str = "none"
    contrast: float = 1.0
    dim: int = 2

    def problem(self, plain=False, **options):
        """If ``plain``, without the ambient pressure and gravity, which must change no velocity."""
        mesh = warped_box(self.shape, self.size, 12 if self.dim == 2 else 6, self.dim)
        pressure, along = {"left": 1.0, "right": 0.0}, np.eye(self.dim)[0]
        data = {
            "pressure": {},
            "inflow": {"inflow": {"left": 1e-3}},
            "lid": {"velocity": {"top": 1e-3 * along}},
            "both": {"inflow": {"top": 1e-4}},
        }[self.drive]
        pressure = {"inflow": {"right": 0.0}, "lid": {"bottom": 0.0}}.get(self.drive, pressure)
        if self.drive == "lid" and self.shape == "cavities":
            data = {"inflow": {"top": lambda x: 1e-3 * np.cos(5 * x[0] / self.size)}}
        if not plain:
            pressure = {tag: self._with_ambient(value) for tag, value in pressure.items()}
            if self.ambient == "gravity":
                data |= dict.fromkeys(["stokes_force", "darcy_force"], -9810 * np.eye(self.dim)[-1])
        if self.contrast > 1:
            data["permeability"] = lambda x: np.where(
                np.sin(9 * x / self.size).prod(axis=0) > 0, self.contrast, 1
            )
        return DarcyStokes(mesh, pressure=pressure, **data, **options)

    def background(self, points):
        if self.ambient == "gravity":
            return 101325 + 9810 * (self.size - points[:, -1])
        return np.full(len(points), 0 if self.ambient == "none" else 101325)

    def _with_ambient(self, value):
        if self.ambient in ("none", "number"):
            return value + 101325 * (self.ambient == "number")
        return lambda x: value + self.background(x.T)


def exact_vector(problem, mu, K):
    """Equilibrated LU, refined in long double; and the body of fluid or rock of each pressure unknown.

    Each body of fluid gets its level as an unknown, whose column is cleared of rounding errors. Otherwise
    these would drive more flow behind a plug than the plug lets through.
    """
    matrix, rhs = problem.system(mu, K)
    fluid, first, size = problem.sizes[0], sum(problem.sizes[:2]), len(rhs)
    bodies = np.empty(size - first, dtype=int)
    in_rock = np.repeat([False, True, False], problem.sizes[2:])
    for rows, columns, offset in ((~in_rock, slice(fluid), 0), (in_rock, slice(fluid, first), size)):
        links = abs(matrix[first:][np.flatnonzero(rows)][:, columns])
        bodies[rows] = offset + connected_components(links @ links.T)[1]

    change, shift = sp.eye_array(size, format="lil"), np.zeros(size)
    members = [first + np.flatnonzero(bodies == body) for body in np.unique(bodies[~in_rock])]
    for rows in members:
        change[rows, rows[0]] = 1
    change = change.tocsr()
    columns = sp.coo_array(matrix @ change)
    is_level = np.isin(columns.col, [rows[0] for rows in members]) & (columns.row < fluid)
    columns.data[is_level & (abs(columns.data) < 1e-11 * abs(matrix[:fluid, first:]).max())] = 0
    columns = columns.tocsc()
    totals, gross = change.T @ rhs, change.T @ abs(rhs)
    rhs = np.where(abs(totals) > 1e-13 * gross, totals, 0)
    matrix = sp.lil_array(columns)
    for rows in members:
        level = columns[:, [rows[0]]].toarray().ravel()
        matrix[[rows[0]]] = level
        if len(opening := np.flatnonzero(level[:fluid])):
            shift[rows[0]] = np.median(ratios := rhs[opening] / level[opening])
            shift[rows[0]] *= np.ptp(ratios) < 1e-10 * abs(shift[rows[0]])
            rhs -= shift[rows[0]] * level
            rhs[:fluid][abs(rhs[:fluid]) < 1e-11 * abs(shift[rows[0]] * level[:fluid]).max()] = 0
    matrix = matrix.tocsr()

    momentum = matrix.diagonal()[:first]
    schur = matrix[first:, :first].power(2) @ (1 / momentum)
    unseen = sp.diags_array(np.append(0 * momentum, schur == 0))  # a corner that no velocity reaches
    scaling = sp.diags_array(np.append(momentum, np.where(schur > 0, schur, 1)) ** -0.5)
    factors, x = splu((scaling @ matrix @ scaling + unseen).tocsc()), np.zeros(size, np.longdouble)
    for _ in range(8):
        x += scaling @ factors.solve(scaling @ (rhs - matrix @ x).astype(float))
    return (change @ (x + shift)).astype(float), bodies


def errors(solution, setup, plain):
    """Of the visible fields and fluxes. Pressures go by their variation in each body, if they can."""
    vector, bodies = exact_vector(plain, solution.mu, solution.K)
    blank = next(plain.sweep(solution.mu, solution.K, maxiter=1, accuracy=None))
    exact, found = replace(blank, vector=vector), {}
    owners = np.split(bodies, np.cumsum(plain.sizes[2:4]))
    for name, owner in zip(("stokes", "darcy"), owners, strict=False):
        ours, right = getattr(solution, name), getattr(exact, name)
        found[f"{name} velocity"] = abs(ours.velocity - right.velocity).max() / abs(right.velocity).max()
        gaps = ours.pressure - setup.background(ours.points) - right.pressure
        digits = 1e-6 * abs(vector[-len(bodies) :]).max() + 1e-9 * abs(ours.pressure).max()
        found[f"{name} pressure"] = max(
            np.sqrt(np.mean(gaps[owner == body] ** 2)) / (np.std(right.pressure[owner == body]) + digits)
            for body in np.unique(owner)
            if np.sum(owner == body) > 1
        )
    for name, value in exact.summary().items():
        if "flux" in name:
            found[name] = abs(solution.summary()[name] - value) / (abs(value) or 1e-300)
    return found
