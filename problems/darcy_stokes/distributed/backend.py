"""MINRES with an additive fieldsplit over the five fields."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ratprec import functions
from ratprec._types import Array, Sparse
from ratprec.operators.placement import PRECONDITIONING_RTOL
from ratprec.petsc import RationalPC, Resolvents
from ratprec.petsc._bindings import PETSc
from ratprec.petsc._multigrid import set_chebyshev
from ratprec.petsc._ranks import Gatherer, Ranks

from ..discretisation.system import System
from ..preconditioner.slip_multigrid import SlipCoarsening
from .darcy_block import set_auxiliary_spaces
from .layout import WeightedSum, distribute, row_starts
from .stokes_block import Multigrid, Woodbury, set_cholesky

FIELDS = "velocity", "flux", "stokes_pressure", "darcy_pressure", "multiplier"


class PETScBackend:
    """PETSc sees the Darcy flux over √K and the Darcy pressure times √K, which frees their blocks of K."""

    def __init__(self, system: System, solver: str) -> None:
        blocks, stokes, darcy = system.blocks, system.stokes, system.darcy
        self._blocks = blocks
        self._stokes: Woodbury | Multigrid
        if solver == "direct":
            frames, self._stokes = sp.eye_array(blocks.sizes[0]), Woodbury(blocks.viscous, blocks.slip)
        else:
            coarsening = SlipCoarsening.of(stokes, blocks.viscous)
            frames, self._stokes = coarsening.frames, Multigrid(coarsening)
        self._frames = frames

        self._momentum = WeightedSum(frames.T @ stokes.energy @ frames, frames.T @ stokes.slip @ frames)
        self._traces = [WeightedSum(0 * trace, trace) for trace in (darcy.trace, sp.csr_array(darcy.trace.T))]
        rows: list[list[Any]] = [[None] * 5 for _ in FIELDS]
        rows[0][0], rows[1][1] = self._momentum.matrix, distribute(darcy.energy)
        rows[4][1], rows[1][4] = (trace.matrix for trace in self._traces)
        for i, j, matrix in (
            (2, 0, stokes.divergence @ frames),
            (3, 1, darcy.divergence),
            (4, 0, stokes.trace @ frames),
        ):
            rows[i][j], rows[j][i] = distribute(matrix), distribute(matrix.T)
        operator = PETSc.Mat().createNest(rows, comm=PETSc.COMM_WORLD)

        # A rank holds its share of each field in turn.
        owners = np.concatenate([_owners(size) for size in blocks.sizes])
        self._mine = np.flatnonzero(owners == PETSc.COMM_WORLD.rank)
        self._x, self._y = (PETSc.Vec().createMPI((len(self._mine), len(owners))) for _ in range(2))
        self._gather = Gatherer(self._x, np.argsort(np.argsort(owners, kind="stable")))

        self._interface = RationalPC(
            Resolvents(
                distribute(blocks.interface_operator),
                distribute(blocks.interface_mass),
                rtol=PRECONDITIONING_RTOL,
                prefix="fieldsplit_multiplier_",
            ),
            functions.darcy_stokes(2.0, 1.0),
        )
        self._stokes.weigh(blocks.slip_weight(1.0))
        self._split = self._fieldsplit(system, solver)
        self._deflation = Deflation(self._split)
        self._ksp = PETSc.KSP().create(PETSc.COMM_WORLD)
        self._ksp.setOperators(operator)
        self._ksp.setType("minres")
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(self._deflation)
        self._ksp.setFromOptions()
        self.update(1.0)  # this builds whatever PETSc puts off until its first use

    def update(self, K: float) -> None:
        blocks, root, kernel = self._blocks, np.sqrt(K), self._blocks.near_kernel
        self._momentum.weigh(blocks.slip_weight(K))
        self._stokes.weigh(blocks.slip_weight(K))
        for trace in self._traces:
            trace.weigh(root)
        self._interface.update(functions.darcy_stokes(2.0, K))
        self._scales = np.repeat([1, root, 1, 1 / root, 1], blocks.sizes)
        if kernel is not None:
            padding, first = np.zeros(sum(blocks.sizes[2:])), blocks.starts[2]
            inverse = kernel.inverse_energy(
                lambda force: self._run(self._split.apply, np.append(force, padding))[:first]
            )
            modes = sp.vstack([sp.csr_array((first, len(inverse))), kernel.modes], "csr")
            self._deflation.update(sp.diags_array(1 / self._scales[self._mine]) @ modes[self._mine], inverse)

    def precondition(self, residual: Array) -> Array:
        return self._run(self._ksp.getPC().apply, residual)

    def correct(self, residual: Array, rtol: float, most_steps: int) -> tuple[Array, int]:
        scale = abs(residual).max()
        self._ksp.setTolerances(rtol=rtol, max_it=most_steps)
        return scale * self._run(self._ksp.solve, residual / scale), self._ksp.getIterationNumber()

    def _run(self, action: Any, residual: Array) -> Array:
        """Apply a PETSc solver to a residual in the problem's own unknowns, which every rank holds."""
        count, load = self._blocks.sizes[0], self._scales * residual
        load[:count] = self._frames.T @ load[:count]
        self._x.array_w[:] = load[self._mine]
        action(self._x, self._y)
        result = self._gather(self._y)
        result[:count] = self._frames @ result[:count]
        return self._scales * result

    def _fieldsplit(self, system: System, solver: str) -> Any:
        blocks = self._blocks
        masses = blocks.pressure_masses[0] / 2, blocks.pressure_masses[1] / blocks.length**2
        diagonal = [self._stokes.matrix, *map(distribute, (blocks.h_div, *masses, blocks.interface_operator))]
        nest = [[block if i == j else None for j in range(5)] for i, block in enumerate(diagonal)]
        matrix = PETSc.Mat().createNest(nest, comm=PETSc.COMM_WORLD)
        pc = PETSc.PC().create(PETSc.COMM_WORLD)
        pc.setOperators(matrix)
        pc.setType("fieldsplit")
        pc.setFieldSplitType(PETSc.PC.CompositeType.ADDITIVE)
        pc.setFieldSplitIS(*zip(FIELDS, matrix.getNestISs()[0], strict=True))
        pc.setUp()
        velocity, flux, stokes_pressure, darcy_pressure, multiplier = ksps = pc.getFieldSplitSubKSP()
        self._stokes.configure(velocity.getPC())
        if solver == "direct":
            set_cholesky(flux.getPC())
            set_cholesky(stokes_pressure.getPC())
        else:
            set_auxiliary_spaces(flux, system.darcy, blocks.length)
            set_chebyshev(stokes_pressure, 5)
            stokes_pressure.getPC().setType("jacobi")
        darcy_pressure.getPC().setType("jacobi")
        multiplier.getPC().setType("python")
        multiplier.getPC().setPythonContext(self._interface)
        for ksp in ksps:
            ksp.setFromOptions()
        return pc


class Deflation:
    """The fieldsplit, plus the exact solve for the modes of `NearKernel`."""

    def __init__(self, split: Any) -> None:
        self._split, self._ranks = split, Ranks(split.comm)

    def update(self, modes: Sparse, inverse: Array) -> None:
        self._modes, self._inverse = modes, inverse

    def apply(self, pc: Any, x: Any, y: Any) -> None:
        self._split.apply(x, y)
        totals = self._ranks.gather(self._modes.T @ x.array_r).sum(axis=0)
        y.array[:] += self._modes @ (self._inverse @ totals)

    def view(self, pc: Any, viewer: Any) -> None:
        self._split.view(viewer)


def _owners(size: int) -> Any:
    return np.repeat(np.arange(PETSc.COMM_WORLD.size), np.diff(row_starts(size)))
