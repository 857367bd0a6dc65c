"""Auxiliary-space preconditioners for the Darcy flux: hypre's, or the same idea on GAMG."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec.petsc._bindings import PETSc
from ratprec.petsc._multigrid import set_chebyshev

from ..discretisation.darcy import DarcyFlow
from ..preconditioner.hiptmair_xu import CHEBYSHEV_STEPS, AuxiliarySpaces, DeRham
from .layout import distribute, own_rows


def set_auxiliary_spaces(ksp: Any, flow: DarcyFlow, length: float) -> None:
    set_chebyshev(ksp, CHEBYSHEV_STEPS)
    if PETSc.Sys.hasExternalPackage("hypre"):
        _set_hypre(ksp.getPC(), DeRham.of(flow))
    else:
        _set_two_levels(ksp.getPC(), AuxiliarySpaces.of(flow, length), flow)


def _set_hypre(pc: Any, spaces: DeRham) -> None:
    """In 2D a flux is an edge field turned by a right angle, so the Maxwell solver applies."""
    pc.setType("hypre")
    if spaces.points.shape[1] == 2:
        pc.setHYPREType("ams")
        pc.setHYPREDiscreteGradient(distribute(spaces.curl))
    else:
        pc.setHYPREType("ads")
        pc.setHYPREDiscreteGradient(distribute(spaces.gradient))
        pc.setHYPREDiscreteCurl(distribute(spaces.curl))
    pc.setCoordinates(np.ascontiguousarray(spaces.points[own_rows(len(spaces.points))]))


def _set_two_levels(pc: Any, spaces: AuxiliarySpaces, flow: DarcyFlow) -> None:
    """The "coarse" level holds all auxiliary problems side by side."""
    transfers, energies = list(spaces.transfers), [spaces.laplacian] * len(spaces.transfers)
    if spaces.edge_curl is not None:
        transfers.append(spaces.edge_curl)
        energies.append(sp.diags_array((spaces.edge_curl.T @ flow.energy @ spaces.edge_curl).diagonal()))
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, distribute(sp.hstack(transfers)))
    smoother, coarse = pc.getMGSmoother(1), pc.getMGCoarseSolve()
    set_chebyshev(smoother, 2)  # on several ranks, undamped SOR can diverge
    smoother.getPC().setType("sor")
    coarse.setOperators(distribute(sp.block_diag(energies)))
    coarse.getPC().setType("gamg")
