"""Auxiliary-space preconditioners for the Darcy flux: hypre's, or the same idea on GAMG."""

import numpy as np
import scipy.sparse as sp

from ratprec.petsc._bindings import PETSc
from ratprec.petsc._multigrid import set_chebyshev

from ..discretisation.subspaces import AuxiliarySpaces, DeRham
from ..discretisation.system import System
from ..preconditioner.hiptmair_xu import CHEBYSHEV_STEPS
from .collective import Holdings
from .matrices import distribute
from .numbering import Numbering
from .partition import Partition


def has_hypre() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("hypre"))


class Hypre:
    """In 2D a flux is an edge field turned by a right angle, so the Maxwell solver applies.

    In 3D, hypre's ADS can return garbage once the walls' rows are eliminated; `TwoLevels` serves there.
    """

    def __init__(self, system: System, partition: Partition, held: Holdings) -> None:
        spaces, vertices = DeRham.of(system.darcy), partition.rock_vertices(system.darcy.region)
        self._points = np.ascontiguousarray(spaces.points[vertices.is_own])
        self._gradient = held.keep(distribute(spaces.curl, partition.fields[1], vertices))

    def __call__(self, ksp: PETSc.KSP) -> None:
        set_chebyshev(ksp, CHEBYSHEV_STEPS)
        pc = ksp.getPC()
        pc.setType("hypre")
        pc.setHYPREType("ams")
        pc.setHYPREDiscreteGradient(self._gradient)
        pc.setCoordinates(self._points)


class TwoLevels:
    """The "coarse" level holds all auxiliary problems side by side."""

    def __init__(self, system: System, length: float, partition: Partition, held: Holdings) -> None:
        spaces, rock, fluxes = AuxiliarySpaces.of(system, length), system.darcy.region, partition.fields[1]
        transfers = [transfer for fields in spaces.nodal for transfer in fields.transfers]
        energies = [fields.laplacian for fields in spaces.nodal for _ in fields.transfers]
        parts = [partition.rock_vertices(rock).subset(spaces.has_vertex)] * len(transfers)
        if (curl := spaces.edge_curl) is not None and system.layout.any(spaces.has_edge):
            resistances = fluxes.held(system.darcy.energy.diagonal()[fluxes.is_own])
            transfers.append(curl)
            energies.append(sp.diags_array(curl.power(2).T @ resistances))
            parts.append(partition.rock_edges(rock).subset(spaces.has_edge))
        self._coarse = None
        if transfers:
            transfer, unknowns = sp.hstack(transfers, "csr"), Numbering.concatenated(parts)
            matrices = distribute(transfer, fluxes, unknowns), distribute(sp.block_diag(energies), unknowns)
            self._coarse = [held.keep(matrix) for matrix in matrices]

    def __call__(self, ksp: PETSc.KSP) -> None:
        set_chebyshev(ksp, CHEBYSHEV_STEPS)
        pc = ksp.getPC()
        if self._coarse is None:
            pc.setType("sor")
            return
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self._coarse[0])
        smoother, coarse = pc.getMGSmoother(1), pc.getMGCoarseSolve()
        set_chebyshev(smoother, 2)  # on several ranks, undamped SOR can diverge
        smoother.getPC().setType("sor")
        coarse.setOperators(self._coarse[1])
        coarse.getPC().setType("gamg")
