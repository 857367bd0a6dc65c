"""The rational block on the interface, on all ranks or on the first."""

import numpy as np

from ...darcy_stokes.blocks import interface_function
from ...operators.definite.placement import PRECONDITIONING_RTOL
from .._bindings import PETSc
from .._pc import RationalPC
from .._resolvents import Resolvents
from ..parallel.collective import Cleanup, Ranks
from ..parallel.mats import distribute, gathered, set_python
from ..parallel.numbering import Numbering

# An interface of no more unknowns is solved on one rank: two messages, against dozens for each pole.
# The size is a guess at where that stops paying.
SMALL = 5000


class InterfaceBlock:
    def __init__(self, operator: PETSc.Mat, mass: PETSc.Mat, cleanup: Cleanup, prefix: str) -> None:
        resolvents = Resolvents(operator, mass, rtol=PRECONDITIONING_RTOL, prefix=prefix)
        self._context = RationalPC(cleanup.keep(resolvents), interface_function(1.0))

    def configure(self, pc: PETSc.PC) -> None:
        set_python(pc, self._context)

    def update(self, K: float) -> None:
        self._context.update(interface_function(K))


class OnFirstRank:
    def __init__(self, operator: PETSc.Mat, mass: PETSc.Mat, cleanup: Cleanup, prefix: str) -> None:
        matrices, self._comm = [gathered(operator), gathered(mass)], operator.comm
        self._scatter, self._load = map(
            cleanup.keep, PETSc.Scatter.toZero(cleanup.keep(mass.createVecRight()))
        )
        self._result, self._block = cleanup.keep(self._load.duplicate()), None
        with Ranks(self._comm).failing_together():
            if self._comm.rank == 0:
                rows = Numbering.of_owners(np.zeros(mass.size[0], dtype=int), PETSc.COMM_SELF)
                operator, mass = (cleanup.keep(distribute(matrix, rows)) for matrix in matrices)
                self._block = InterfaceBlock(operator, mass, cleanup, prefix)
                self._pc = cleanup.keep(PETSc.PC().create(PETSc.COMM_SELF))
                self._pc.setOptionsPrefix(prefix)
                self._pc.setOperators(operator)
                self._block.configure(self._pc)
                self._pc.setFromOptions()
                self._pc.setUp()

    def configure(self, pc: PETSc.PC) -> None:
        set_python(pc, self)

    def update(self, K: float) -> None:
        with Ranks(self._comm).failing_together():
            if self._block is not None:
                self._block.update(K)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._scatter.scatter(x, self._load)
        if self._block is not None:
            self._pc.apply(self._load, self._result)
        self._scatter.scatter(self._result, y, mode=PETSc.ScatterMode.REVERSE)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self._block is not None:
            self._pc.getPythonContext().view(self._pc, viewer)


def interface_block(
    operator: PETSc.Mat, mass: PETSc.Mat, cleanup: Cleanup, prefix: str
) -> InterfaceBlock | OnFirstRank:
    kind = OnFirstRank if mass.comm.size > 1 and mass.size[0] <= SMALL else InterfaceBlock
    return kind(operator, mass, cleanup, prefix)
