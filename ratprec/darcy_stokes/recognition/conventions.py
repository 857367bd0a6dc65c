"""How a user's unknowns relate to those of a `Discretisation`.

The constraints tell. A flux is what the rows of the Darcy pressure say leaves a cell. A multiplier's sign
and scale follow from the flux through its facet. And the Stokes pressure has the sign with which equal
constants in it and in the multiplier exert no force, except on the openings, which are thereby found.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Indices, Mask, Sparse
from ..blocks import FIELD_NAMES, slip_weight
from ..forms.block_forms import cell_outflows
from ..forms.discretisation import Discretisation
from ..forms.regions import Region
from ..forms.simplex_geometry import area_vectors, place, scatter
from ..forms.velocity_space import Nodes
from .locating import OTHER_ELEMENTS, fluid_sites, located_singly, require_covered
from .user_mesh import UserMesh
from .user_velocity import UserVelocity

# Quadrature on curved cells, or in single precision, moves an entry by less than this share.
MISFIT = 0.05


@dataclass(frozen=True, eq=False)
class Diagonals:
    """What must be known of the user's three square matrices."""

    viscous: Array
    slip: Array
    darcy_mass: Array
    is_coupled: Mask  # which rows of viscous have entries beside the diagonal


@dataclass(frozen=True, eq=False)
class Prescribed:
    """Unknowns that were kept as identity rows, and their diagonal entries: constant + β slip + drag / K."""

    positions: Indices
    alpha: float
    constant: Array
    slip: Array
    drag: Array

    def inverse(self, K: float) -> Array:
        diagonal = self.constant + slip_weight(self.alpha, K) * self.slip + self.drag / K
        return 1 / np.where(diagonal > 0, diagonal, 1)


class Conventions:
    """``bases`` has, for each field, the matrix that takes the standard unknowns to the user's."""

    def __init__(
        self,
        mesh: UserMesh,
        locations: list[Array],
        components: object,
        constraints: Sparse,
        diagonals: Diagonals,
    ) -> None:
        self._mesh, self._diagonals, (self.fluid, self.rock) = mesh, diagonals, mesh.regions()
        self._sizes = sizes = [len(points) for points in locations]
        self._is_free = _free_unknowns(constraints, diagonals, locations)
        nodes = Nodes(self.fluid.mesh)
        sites = fluid_sites(nodes, self.fluid)
        self.velocity = UserVelocity(nodes, sites, locations[0], components, self._is_free[0])

        rock, interface = self.rock, self.fluid.interface
        facets = self._sites_of(1, locations, rock.corners_of(np.arange(rock.mesh.nfacets)).mean(axis=1))
        self.flux_facets = np.sort(facets[facets >= 0])
        fluxes = _selection(np.where(facets < 0, -1, np.searchsorted(self.flux_facets, facets)))
        stokes = self._stokes_pressures(locations)
        darcy = _selection(self._sites_of(3, locations, rock.centres), rock.mesh.nelements)
        multipliers = self._sites_of(4, locations, self.fluid.corners_of(interface).mean(axis=1))
        multipliers = _selection(multipliers, len(interface))

        in_fluid, in_rock, on_interface = (
            selection.T @ constraints[rows]
            for selection, rows in zip((stokes, darcy, multipliers), _ranges(sizes[2:]), strict=True)
        )
        if in_fluid[:, sizes[0] :].nnz or in_rock[:, : sizes[0]].nnz:
            raise _misfit("a pressure acts on the other region's velocity")
        flux_scales, multiplier_scales = self._darcy_scales(
            in_rock[:, sizes[0] :] @ fluxes, on_interface[:, sizes[0] :] @ fluxes
        )
        self.trace = sp.csr_array(
            sp.diags_array(1 / multiplier_scales) @ on_interface[:, : sizes[0]] @ self.velocity.basis
        )
        self._check_trace()
        stokes_scale, self._outflows = self._stokes_scale(in_fluid[:, : sizes[0]] @ self.velocity.basis)
        self.bases: list[Sparse] = [
            self.velocity.basis,
            fluxes @ sp.diags_array(1 / flux_scales),
            stokes / stokes_scale,
            darcy,
            multipliers @ sp.diags_array(1 / multiplier_scales),
        ]

    def discretisation(
        self, viscous: Sparse, slip: Sparse, darcy_mass: Sparse, alpha: float
    ) -> Discretisation:
        """From the user's matrices in the standard unknowns."""
        fluid, (openings, sliding) = self.fluid, self._passable_facets()
        return Discretisation(
            fluid=fluid,
            rock=self.rock,
            velocity=self.velocity.space,
            fluid_openings=openings,
            sliding_walls=sliding,
            flux_facets=self.flux_facets,
            permeability=self._mesh.permeability,
            alpha=alpha,
            viscous=viscous,
            slip=slip,
            darcy_mass=darcy_mass,
            trace=self.trace,
            stokes_pressure_mass=_pressure_mass(fluid, self.has_linear_pressure),
            has_linear_pressure=self.has_linear_pressure,
        )

    def prescribed(self, alpha: float, order: Indices | slice = slice(None)) -> Prescribed:
        """``order`` picks some of the user's unknowns, and the positions are among those."""
        given, sizes = self._diagonals, self._sizes
        pressures = np.zeros(sum(sizes[2:]))
        constant, slip = (
            np.concatenate([d, np.zeros(sizes[1]), pressures]) for d in (given.viscous, given.slip)
        )
        drag = np.concatenate([np.zeros(sizes[0]), given.darcy_mass, pressures])
        positions = np.flatnonzero(~np.concatenate(self._is_free)[order])
        return Prescribed(positions, alpha, *(d[order][positions] for d in (constant, slip, drag)))

    def _sites_of(self, field: int, locations: list[Array], sites: Array, kind: str = "") -> Indices:
        kind = kind or {1: "a facet of the rock", 3: "a porous cell", 4: "a facet of the interface"}[field]
        found = located_singly(field, locations[field], sites, self._is_free[field], f"the centre of {kind}")
        if field > 1:
            require_covered(field, found, sites, most_missing=self._bodies)
        return found

    def _stokes_pressures(self, locations: list[Array]) -> Sparse:
        """In a corner whose velocities are all prescribed, no equation sees the pressure."""
        mesh, sites = self.fluid.mesh, np.vstack([self.fluid.mesh.p.T, self.fluid.centres])
        found = located_singly(
            2, locations[2], sites, self._is_free[2], "a vertex or a cell's centre in the fluid"
        )
        at_vertex = found[found >= 0] < mesh.nvertices
        self.has_linear_pressure = bool(at_vertex.all())
        if at_vertex.any() and not self.has_linear_pressure:
            raise ValueError(f"the Stokes pressure sits both at vertices and in cells. {OTHER_ELEMENTS}")
        if not self.has_linear_pressure:
            found, sites = np.where(found < 0, -1, found - mesh.nvertices), self.fluid.centres
        else:
            sites = mesh.p.T
        require_covered(2, found, sites, most_missing=self._bodies + len(self.fluid.outer) // 2)
        return _selection(found, len(sites))

    @property
    def _bodies(self) -> int:
        return int(self.fluid.vertex_bodies.max() + self.rock.cell_bodies.max()) + 2

    def _darcy_scales(self, divergence: Sparse, trace: Sparse) -> tuple[Array, Array]:
        """The flux that each of the user's unknowns stands for, and the factor on each multiplier's row."""
        rock, facets = self.rock, self.flux_facets
        has_pressure = 1.0 * (np.diff(sp.csr_array(divergence).indptr) > 0)
        outflows = sp.diags_array(has_pressure) @ cell_outflows(rock, facets)
        scales = -outflows.multiply(divergence).sum(axis=0) / abs(outflows).sum(axis=0).clip(1)
        misfits = abs(divergence + outflows @ sp.diags_array(scales)).sum(axis=0)
        if (wrong := misfits > MISFIT * abs(scales)).any():
            where = place(rock.corners_of(facets[wrong][:1]).mean(axis=1)[0])
            raise _misfit(f"the flux at {where} does not leave one of its two cells and enter the other")

        columns = np.searchsorted(facets, rock.interface).clip(max=len(facets) - 1)
        entries = sp.csr_array(trace)[:, columns].diagonal()
        has_multiplier = np.diff(sp.csr_array(trace).indptr) > 0
        if not entries.any() or (abs(trace).sum(axis=1) > (1 + MISFIT) * abs(entries)).any():
            raise _misfit("a multiplier does not act on the flux through its own facet alone")
        # Where a pressure was left out to fix the constant, its neighbours' convention is taken.
        is_known = has_multiplier & (scales[columns] != 0)
        factors = np.full(
            len(columns), np.quantile(entries[is_known] / scales[columns[is_known]], 0.5, method="lower")
        )
        factors[is_known] = entries[is_known] / scales[columns[is_known]]
        scales[columns[has_multiplier]] = (entries / factors)[has_multiplier]
        if not scales.all():
            raise _misfit("a flux through the boundary enters no mass balance")
        return scales, factors

    def _check_trace(self) -> None:
        """A constant velocity along an axis must pass each facet at the rate of its area along that axis."""
        fluid, velocity = self.fluid, self.velocity
        is_whole = ~velocity.has_prescribed[velocity.space.nodes.nodes_of(fluid.interface)].any(axis=0)
        is_whole &= np.diff(self.trace.indptr) > 0
        found = (self.trace @ np.eye(self._mesh.dim)[velocity.axes])[is_whole]
        wanted = area_vectors(fluid.mesh, fluid.interface[is_whole])
        wanted *= np.copysign(1, np.sum(found * wanted))  # the velocity's own sign does not matter
        wrong = np.linalg.norm(found - wanted, axis=1) > MISFIT * np.linalg.norm(wanted, axis=1)
        if wrong.any():
            where = place(fluid.corners_of(fluid.interface[is_whole][wrong][:1]).mean(axis=1)[0])
            raise _misfit(
                f"at {where}, the multiplier does not balance the flux of the Stokes velocity with that of "
                "the Darcy flux, so check the components and the normals"
            )

    def _stokes_scale(self, divergence: Sparse) -> tuple[float, Array]:
        """The factor on the Stokes pressure's rows; and ∫ v·n over the openings, for each velocity."""
        from_pressure, from_multiplier = divergence.sum(axis=0), self.trace.sum(axis=0)
        pushed = abs(from_multiplier) > 0.1 * abs(from_multiplier).max()
        scale = float(np.median(-from_pressure[pushed] / from_multiplier[pushed])) if pushed.any() else 0.0
        if abs(scale) < 1e-30:
            raise _misfit("a constant Stokes pressure exerts no force on the interface; use -(div u, q)")
        outflows = -(from_pressure / scale + from_multiplier)
        is_inner = ~np.isin(self.velocity.nodes, self.velocity.space.nodes.nodes_of(self.fluid.outer))
        is_felt = is_inner & (abs(outflows * scale) > MISFIT * abs(divergence).sum(axis=0))
        if is_felt.sum() > max(0.5 * is_inner.sum(), 50 * self._bodies):
            raise _misfit("a constant Stokes pressure exerts a force inside the fluid")
        return scale, outflows

    def _passable_facets(self) -> tuple[Indices, Indices]:
        """The openings, and the walls along which the fluid may slide."""
        fluid, velocity = self.fluid, self.velocity
        nodes = velocity.space.nodes.nodes_of(fluid.outer)
        # A wall shares its rim with its neighbours, so the nodes that tell are those farthest inside.
        telling = nodes[fluid.mesh.dim() :] if velocity.has_multigrid else nodes
        vectors = area_vectors(fluid.mesh, fluid.outer)
        shares = np.einsum("nfk,fk->f", velocity.at_nodes(self._outflows)[telling], vectors)
        is_open = abs(shares) > 0.1 * np.sum(vectors**2, axis=1)
        return fluid.outer[is_open], fluid.outer[~is_open & velocity.has_unknown[telling].any(axis=0)]


def _free_unknowns(constraints: Sparse, diagonals: Diagonals, locations: list[Array]) -> list[Mask]:
    """For each field, the unknowns that are not identity rows."""
    sizes, magnitudes = [len(points) for points in locations], abs(constraints)
    velocities, fluxes = np.split(magnitudes.sum(axis=0) > 0, sizes[:1])
    if (half_done := velocities & ~diagonals.is_coupled).sum() > len(locations[0].T):
        raise ValueError(
            f"viscous has identity rows, as at {place(locations[0][np.argmax(half_done)])}, whose columns "
            "in constraints are not zero; clear those too, or leave the prescribed unknowns out"
        )
    is_free = [velocities | diagonals.is_coupled, fluxes]
    is_free += np.split(magnitudes.sum(axis=1) > 0, np.cumsum(sizes[2:4]))
    for name, mask in zip(FIELD_NAMES, is_free, strict=True):
        if not mask.any():
            raise _misfit(f"it has no entry for the {name}")
    return is_free


def _selection(sites: Indices, count: int | None = None) -> Sparse:
    """From a value at each site to one for each unknown that has a site."""
    rows = np.flatnonzero(sites >= 0)
    return sp.csr_array((np.ones(len(rows)), (rows, sites[rows])), (len(sites), count or len(rows)))


def _ranges(sizes: list[int]) -> list[slice]:
    return [slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes), strict=True)]


def _pressure_mass(fluid: Region, is_linear: bool) -> Sparse:
    if not is_linear:
        return sp.diags_array(fluid.volumes).tocsr()
    corners, count = fluid.mesh.t.T, len(fluid.mesh.t)
    # The integral of the product of two barycentric coordinates, over the cell's volume.
    products = (1 + np.eye(count)) / (count * (count + 1))
    shape = (fluid.mesh.nvertices,) * 2
    return scatter(fluid.volumes[:, None, None] * products, corners[:, :, None], corners[:, None], shape)


def _misfit(evidence: str) -> ValueError:
    return ValueError(
        f"constraints does not fit the mesh and the locations: {evidence}. Its rows must be the Stokes "
        "pressure, the Darcy pressure and the multiplier, and its columns the two velocities"
    )
