"""`DarcyStokesPC.on_mesh`: a user's distributed Mats, in the standard unknowns.

Every rank learns the whole mesh and the constraints, and reads the user's conventions off them as SciPy
does. The viscous matrix, all levels and all solving stay distributed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Indices, Sparse
from ...darcy_stokes.hidden_multipliers import HiddenMultipliers
from ...darcy_stokes.on_mesh import in_basis, is_coupled, recognised
from ...darcy_stokes.recognition.conventions import Conventions, Diagonals
from ...darcy_stokes.recognition.plausibility import require_inside, require_local, require_shapes
from ...darcy_stokes.recognition.user_mesh import UserMesh
from ...solvers.pencils.components import linked_sets
from .._bindings import PETSc
from .._multigrid import galerkin
from ..parallel.collective import Cleanup, Ranks
from ..parallel.mats import OnArrays, distribute, gathered, own_rows
from ..parallel.numbering import Ghosts, Numbering
from .distributed_blocks import distributed_blocks
from .distribution import Distribution
from .fieldsplit import FieldSplit
from .mat_checks import checked_copy, require_layout


class SplitOnMesh:
    """A `FieldSplit` of the standard unknowns, which takes and gives the user's."""

    def __init__(
        self,
        mesh: UserMesh,
        locations: list[Array],
        components: Any,
        mats: dict[str, PETSc.Mat],
        alpha: float,
        solver: str,
        prefix: str,
        cleanup: Cleanup,
    ) -> None:
        """``mesh``, ``locations`` and ``components`` are this rank's."""
        ranks, self.sizes = Ranks(mats["viscous"].comm), tuple(len(points) for points in locations)
        owners = [ranks.all_gather(np.full(size, ranks.rank)).astype(int) for size in self.sizes]
        users = [Numbering.of_owners(field, ranks.comm) for field in owners]
        mesh, locations = _whole_mesh(mesh, ranks), [_all_rows(points, ranks) for points in locations]
        components = None if components is None else ranks.all_gather(components)
        require_inside(mesh, locations)
        with Cleanup() as scratch:
            viscous, slip, darcy_mass, constraints = self._checked(mats, users, scratch)
            own_viscous, slip, darcy_mass = own_rows(viscous), gathered(slip), gathered(darcy_mass)
            with ranks.failing_together():
                require_local("viscous", own_viscous, locations[0][users[0].is_own], locations[0], mesh)
            diagonals = Diagonals(
                ranks.all_gather(scratch.keep(viscous.getDiagonal()).array_r),
                slip.diagonal(),
                darcy_mass.diagonal(),
                ranks.all_gather(is_coupled(own_viscous)) > 0,
            )
            del own_viscous
            rows, columns = (Numbering.concatenated(part).numbers for part in (users[2:], users[:2]))
            constraints = gathered(constraints)[rows][:, columns]
            conventions, solver = recognised(mesh, locations, components, constraints, diagonals, solver)

            velocities, fluxes = conventions.bases[:2]
            slip, darcy_mass = sp.csr_array(velocities.T @ slip @ velocities), fluxes.T @ darcy_mass @ fluxes
            distribution = _distribution(conventions, owners, slip, ranks)
            standard = distribution.fields
            viscous = scratch.keep(
                galerkin(viscous, scratch.keep(distribute(velocities, users[0], standard[0])))
            )
            given = conventions.discretisation(
                _among_all(viscous, standard[0]), slip, sp.csr_array(darcy_mass), alpha
            )

        self._split = FieldSplit(
            distributed_blocks(given, distribution, solver, cleanup, prefix), cleanup, prefix
        )
        self.pc, self.extras = self._split.pc, self._split.extras
        self._hidden = HiddenMultipliers(given, velocities.T @ diagonals.viscous)
        self._multipliers = Ghosts(standard[4], cleanup)
        all_users, all_standard = Numbering.concatenated(users), Numbering.concatenated(standard)
        basis = distribute(sp.block_diag(conventions.bases), all_users, all_standard)
        self._basis = OnArrays(cleanup.keep(basis), cleanup)
        self._prescribed = conventions.prescribed(alpha, np.flatnonzero(all_users.is_own))

    def update(self, K: float) -> None:
        self._split.update(K)
        self._K = K

    def __call__(self, load: Array) -> Array:
        prescribed = self._prescribed
        return in_basis(self._basis, self._standard, prescribed.positions, prescribed.inverse(self._K), load)

    def _standard(self, load: Array) -> Array:
        """The interface is small, so each rank finds the hidden multipliers of all of it."""
        result, first = self._split(load), sum(self._split.sizes[:4])
        result[first:] += self._hidden.at(self._K)(self._multipliers(load[first:]))[self._multipliers.is_own]
        return result

    def _checked(
        self, mats: dict[str, PETSc.Mat], users: list[Numbering], cleanup: Cleanup
    ) -> list[PETSc.Mat]:
        copies = {
            name: cleanup.keep(checked_copy(name, mat, mats["viscous"], symmetric=name != "constraints"))
            for name, mat in mats.items()
        }
        require_shapes({name: mat.size for name, mat in copies.items()}, [field.size for field in users])
        for name, field in (("viscous", 0), ("slip", 0), ("darcy_mass", 1)):
            require_layout(name, copies[name], self.sizes[field], self.sizes[field])
        require_layout("constraints", copies["constraints"], sum(self.sizes[2:]), sum(self.sizes[:2]))
        return list(copies.values())


def _all_rows(array: Any, ranks: Ranks) -> Any:
    return ranks.all_gather(array.ravel()).astype(array.dtype).reshape(-1, *array.shape[1:])


def _whole_mesh(part: UserMesh, ranks: Ranks) -> UserMesh:
    """The union of the ranks' parts, which may overlap, or each be the whole."""
    kinds = ranks.table([part.dim, part.permeability.ndim])
    if (kinds != kinds[0]).any():
        raise ValueError("all ranks must pass cells of one dimension, and permeabilities of one kind")
    arrays = part.points, part.cells, part.porous, part.permeability
    checksums = ranks.table([np.sum(array.ravel() * np.cos(np.arange(array.size))) for array in arrays])
    if (checksums == checksums[0]).all():
        return part.without_repeats()
    first_point = int(ranks.table(len(part.points))[: ranks.rank].sum())
    arrays = part.points, part.cells + first_point, part.porous, part.permeability
    return UserMesh(*(_all_rows(array, ranks) for array in arrays)).without_repeats()


def _distribution(
    conventions: Conventions, owners: Sequence[Indices], slip: Sparse, ranks: Ranks
) -> Distribution:
    """All stays where the user has it, as far as the unknowns that multigrid turns together allow."""

    def numbered(of_items: Indices) -> Numbering:
        return Numbering.of_owners(of_items, ranks.comm)

    pairs = zip(conventions.bases, owners, strict=True)
    velocities, *others = (((basis != 0).T @ field).astype(int) for basis, field in pairs)
    velocity, fluid, rock = conventions.velocity, conventions.fluid.mesh, conventions.rock.mesh
    space = velocity.space
    of_nodes = np.full(len(velocity.has_unknown), -1)
    of_nodes[velocity.nodes] = velocities
    if not space.is_conforming:
        links = sp.coo_array(slip)
        clusters = linked_sets(velocity.nodes[links.row], velocity.nodes[links.col], len(of_nodes))
        of_nodes = of_nodes[np.unique(clusters, return_index=True)[1]][clusters]
    of_vertices = _from_cells(fluid.t, of_nodes[space.nodes.cell_nodes].max(axis=0).clip(0), fluid.nvertices)
    of_nodes[: fluid.nvertices] = np.where(
        of_nodes[: fluid.nvertices] < 0, of_vertices, of_nodes[: fluid.nvertices]
    )
    in_rock = _from_cells(rock.t, others[2], rock.nvertices)
    return Distribution(
        fields=[numbered(of_nodes[velocity.nodes]), *map(numbered, others)],
        free_nodes=numbered(of_nodes[space.free]),
        fluid_vertices=numbered(of_nodes[: fluid.nvertices]),
        rock_vertices=numbered(in_rock),
        rock_edges=numbered(in_rock[rock.edges[0]]) if rock.dim() == 3 else None,
    )


def _from_cells(corners: Indices, of_cells: Indices, count: int) -> Indices:
    of_vertices = np.zeros(count, dtype=int)
    np.maximum.at(of_vertices, corners.ravel(), np.tile(of_cells, len(corners)))
    return of_vertices


def _among_all(mat: PETSc.Mat, unknowns: Numbering) -> Sparse:
    """A row and a column for every unknown. The rows of other ranks are empty."""
    own, lengths = own_rows(mat), np.zeros(unknowns.size, dtype=int)
    lengths[unknowns.is_own] = np.diff(own.indptr)
    entries = own.data, np.argsort(unknowns.numbers)[own.indices], np.append(0, np.cumsum(lengths))
    return sp.csr_array(entries, mat.size)
