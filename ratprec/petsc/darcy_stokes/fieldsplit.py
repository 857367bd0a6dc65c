"""The five blocks as an additive fieldsplit, scaled as `darcy_stokes.blocks` says."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._types import Array, Map
from ...darcy_stokes.block_solvers import MASS_STEPS
from ...darcy_stokes.blocks import inverse_weights, slip_weight
from .._bindings import PETSc
from .._multigrid import set_chebyshev
from .._options import options_under
from ..parallel.collective import Cleanup, Ranks
from ..parallel.mats import OnArrays
from .distributed_deflation import DistributedConstants
from .distributed_network import DistributedNetwork
from .interface_block import interface_block
from .stokes_block import ByOptions, Multigrid, StokesBlock, Woodbury, set_cholesky

SPLITS = "velocity", "flux", "stokes_pressure", "darcy_pressure", "multiplier"


@dataclass(frozen=True, eq=False)
class DistributedBlocks:
    """As `Blocks`. ``set_flux_solver`` chooses the KSP for ``h_div``; without one, blocks are factorised.

    With ``frames``, the Stokes block sees each node's velocity in a frame of its own, and these turn it back.
    """

    stokes: StokesBlock
    h_div: PETSc.Mat
    pressure_masses: tuple[PETSc.Mat, PETSc.Mat]
    interface_operator: PETSc.Mat
    interface_mass: PETSc.Mat
    length: float
    alpha: float
    set_flux_solver: Callable[[PETSc.KSP], None] | None = None
    network: DistributedNetwork | None = None
    constants: DistributedConstants | None = None
    frames: OnArrays | None = None


def chosen_stokes_block(A: PETSc.Mat, T: PETSc.Mat, cleanup: Cleanup, prefix: str) -> StokesBlock:
    """Exact, unless the options name a PC."""
    kind = velocity_type(prefix)
    if kind == "gamg":
        return Multigrid.by_gamg(A, T, cleanup, f"{prefix}fieldsplit_velocity_")
    return ByOptions(A, T) if kind else Woodbury(A, T, cleanup)


class FieldSplit:
    """The preconditioner for μ = 1, on arrays that hold this rank's part of each field in turn."""

    def __init__(self, blocks: DistributedBlocks, cleanup: Cleanup, prefix: str) -> None:
        self._blocks, self.comm = blocks, blocks.h_div.comm
        diagonal = [blocks.stokes.matrix, blocks.h_div, *blocks.pressure_masses, blocks.interface_operator]
        self.sizes = tuple(int(matrix.local_size[0]) for matrix in diagonal)
        self._first = sum(self.sizes[:2])
        self._x = cleanup.keep(PETSc.Vec().createMPI((sum(self.sizes), None), comm=self.comm))
        self._y = cleanup.keep(self._x.duplicate())
        self._interface = interface_block(
            blocks.interface_operator, blocks.interface_mass, cleanup, f"{prefix}fieldsplit_multiplier_"
        )
        blocks.stokes.weigh(slip_weight(blocks.alpha, 1.0))

        nest = [[block if i == j else None for j in range(5)] for i, block in enumerate(diagonal)]
        matrix = cleanup.keep(PETSc.Mat().createNest(nest, comm=self.comm))
        pc = self.pc = cleanup.keep(PETSc.PC().create(self.comm))
        pc.setOptionsPrefix(prefix)
        pc.setOperators(matrix)
        pc.setType("fieldsplit")
        pc.setFieldSplitType(PETSc.PC.CompositeType.ADDITIVE)
        pc.setFieldSplitIS(*zip(SPLITS, matrix.getNestISs()[0], strict=True))
        pc.setUp()
        self._configure([cleanup.keep(ksp) for ksp in pc.getFieldSplitSubKSP()], prefix)
        self._check()
        self._K: float | None = None
        self._coarse: Map | None = None

    @property
    def extras(self) -> str:
        """What is added to the blocks, for a viewer."""
        if self._blocks.network is not None:
            return ", with a flow network"
        return "" if self._blocks.constants is None else ", with constant pressures deflated"

    def update(self, K: float) -> None:
        if K == self._K:
            return
        blocks, self._K = self._blocks, None
        blocks.stokes.weigh(slip_weight(blocks.alpha, K))
        self._interface.update(K)
        self._weights = inverse_weights(K, blocks.length)
        if blocks.network is not None:
            self._coarse = blocks.network.solver(K)
        elif blocks.constants is not None:
            self._coarse = blocks.constants.solver(self._on_velocities)
        self._K = K

    def __call__(self, load: Array) -> Array:
        result = self._weighted(load)
        if self._coarse is not None:
            result[self._first :] += self._coarse(load[self._first :])
        return result

    def _on_velocities(self, force: Array) -> Array:
        return self._weighted(np.pad(force, (0, sum(self.sizes[2:]))))[: self._first]

    def _weighted(self, load: Array) -> Array:
        result = self._unweighted(load)
        for part, weight in zip(self._by_field(result), self._weights, strict=True):
            part *= weight
        return result

    def _unweighted(self, load: Array) -> Array:
        frames, velocities = self._blocks.frames, slice(self.sizes[0])
        self._x.array_w[:] = load
        if frames is not None:
            self._x.array[velocities] = frames.transpose_times(load[velocities])
        self.pc.apply(self._x, self._y)
        result = np.array(self._y.array_r)
        if frames is not None:
            result[velocities] = frames.times(result[velocities])
        return result

    def _by_field(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum(self.sizes)[:-1])

    def _configure(self, ksps: list[PETSc.KSP], prefix: str) -> None:
        blocks, (velocity, flux, *masses, multiplier) = self._blocks, ksps
        if blocks.set_flux_solver is None:
            set_cholesky(flux.getPC())
        else:
            blocks.set_flux_solver(flux)
        for ksp, mass in zip(masses, blocks.pressure_masses, strict=True):
            ksp.getPC().setType("jacobi")
            if mass.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"] == mass.size[0]:
                continue
            if blocks.set_flux_solver is None:
                set_cholesky(ksp.getPC())
            else:
                set_chebyshev(ksp, MASS_STEPS)
        self._interface.configure(multiplier.getPC())
        for ksp in ksps[1:]:
            ksp.setFromOptions()
        # A GAMG that the options ask for has coarsened already, and must not replace the PCMG on its levels.
        if isinstance(blocks.stokes, Multigrid) and velocity_type(prefix) == "gamg":
            velocity.setFromOptions()
            blocks.stokes.configure(velocity)
        else:
            blocks.stokes.configure(velocity)
            velocity.setFromOptions()

    def _check(self) -> None:
        """This also builds whatever PETSc puts off until its first use, while the options are there."""
        load = np.random.default_rng(self.comm.rank).standard_normal(sum(self.sizes))
        with np.errstate(invalid="ignore"):
            energies = [part.sum() for part in self._by_field(load * self._unweighted(load))]
            totals = Ranks(self.comm).sum(energies)
        for name, energy in zip(SPLITS, totals, strict=True):
            if not 0 < energy < np.inf:
                raise ValueError(f"the {name} block, or its solver, is not positive definite")


def velocity_type(prefix: str) -> str:
    return options_under(f"{prefix}fieldsplit_velocity_").get("pc_type", "")
