"""The five-block preconditioner as a Python-type PC. Users meet it as `ratprec.petsc.DarcyStokesPC`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._threads import serial_blas
from ..._types import Array, Indices
from ...darcy_stokes.block_checks import check_interface_stiffness, check_network, check_signs, has_network
from ...darcy_stokes.blocks import FIELDS, field_sizes, viscosity_scales
from ...darcy_stokes.recognition.locating import checked_locations
from ...darcy_stokes.recognition.user_mesh import UserMesh
from ...darcy_stokes.set_up import SOLVERS
from .._bindings import PETSc
from .._garbage import release_later, track, untrack
from .._mat import print_lines
from .._minres import check_success, drop_bad_guess
from ..parallel.collective import Cleanup, Ranks
from ..parallel.mats import OnArrays, own_rows, plus, set_python
from .distributed_deflation import DistributedConstants
from .distributed_network import DistributedNetwork
from .fieldsplit import DistributedBlocks, FieldSplit, chosen_stokes_block
from .mat_checks import checked_copy, field_positions, require_layout
from .pc_on_mesh import SplitOnMesh
from .stokes_block import Given, Solve


class DarcyStokesPC:
    """The context of a Python PC for MINRES, from distributed blocks that were assembled anywhere.

    It is the operator of `ratprec.DarcyStokesPreconditioner`. Most users need only `on_mesh`; this
    constructor is for other elements. The Mats are copied, and may live on any one communicator. In a
    vector, each rank holds its part of Stokes velocity, Darcy flux, Stokes pressure, Darcy pressure and
    multiplier in turn, as with a MatNest.

    Parameters
    ----------
    viscous, slip, darcy_mass, div_div : Mat
    stokes_pressure_mass, darcy_pressure_mass, interface_stiffness, interface_mass : Mat
        As for `DarcyStokesPreconditioner`. Prescribed unknowns may stay, with a diagonal entry alone.
    constraints : Mat, optional
        The system's lower left block. Each rank has its rows of the three pressures in turn, and its
        columns of the two velocities. With it and no network, constant pressures are deflated.
    length, alpha, mu, K : float
        As for `DarcyStokesPreconditioner`.
    stokes_solver : callable, optional
        Takes ``beta`` and returns an SPD ``solve(b, x)`` on Vecs, for ``viscous + beta * slip``.
    darcy_solver : callable, optional
        An SPD ``solve(b, x)`` for ``darcy_mass + length² div_div``, such as the ``apply`` of a PC.
    network_fluid, network_porous, network_interpolation : Mat, optional
        The flow network. The rows of the last are laid out as those of ``constraints``.
    fields : list of five IS, optional
        Where this rank's part of each field is in a vector, if they do not come in turn.
    prefix : str
        The blocks' solvers take options under this and ``fieldsplit_velocity_``, ``fieldsplit_flux_``,
        ``fieldsplit_stokes_pressure_``, ``fieldsplit_darcy_pressure_`` and ``fieldsplit_multiplier_``.
        They are read now. The default is to factorise.

    Raises
    ------
    TypeError, ValueError
        On all ranks, if the Mats do not fit together, or a block is not symmetric and positive definite.

    See Also
    --------
    configure_ksp : Makes a KSP use this context.

    Examples
    --------
    One diagonal Mat stands in for all blocks here; ``scripts/own_elements_dolfinx.py`` has real ones.

    >>> from petsc4py import PETSc
    >>> from ratprec.petsc import DarcyStokesPC, configure_ksp
    >>> D = PETSc.Mat().createAIJ(8, nnz=1)
    >>> for i in range(*D.getOwnershipRange()):
    ...     D[i, i] = i + 1
    >>> D.assemble()
    >>> names = "viscous slip darcy_mass div_div stokes_pressure_mass darcy_pressure_mass".split()
    >>> context = DarcyStokesPC(**dict.fromkeys(names, D), interface_stiffness=D, interface_mass=D)
    >>> configure_ksp(ksp := PETSc.KSP().create(), context)
    >>> context.update(mu=1e-3, K=1e-10)
    >>> ksp.getType()
    'minres'
    """

    _split: FieldSplit | SplitOnMesh | None

    def __new__(cls, *positional: Any, **arguments: Any) -> Self:
        if not positional and not arguments:  # as PETSc calls it for -pc_python_type
            raise TypeError(
                "DarcyStokesPC needs matrices, which -pc_python_type cannot pass: make it in your program, "
                "by DarcyStokesPC.on_mesh(...), and give it to ratprec.petsc.configure_ksp(ksp, context)"
            )
        return super().__new__(cls)

    def __init__(
        self,
        *,
        viscous: PETSc.Mat,
        slip: PETSc.Mat,
        darcy_mass: PETSc.Mat,
        div_div: PETSc.Mat,
        stokes_pressure_mass: PETSc.Mat,
        darcy_pressure_mass: PETSc.Mat,
        interface_stiffness: PETSc.Mat,
        interface_mass: PETSc.Mat,
        constraints: PETSc.Mat | None = None,
        length: float = 1.0,
        alpha: float = 1.0,
        mu: float = 1.0,
        K: float = 1.0,
        stokes_solver: Callable[[float], Solve] | None = None,
        darcy_solver: Solve | None = None,
        network_fluid: PETSc.Mat | None = None,
        network_porous: PETSc.Mat | None = None,
        network_interpolation: PETSc.Mat | None = None,
        fields: Sequence[PETSc.IS] | None = None,
        prefix: str = "",
    ) -> None:
        length, alpha = _checks.positive("length", length), _checks.nonnegative("alpha", alpha)
        mu, K = _checks.positive("mu", mu), _checks.positive("K", K)
        given = [viscous, slip, darcy_mass, div_div, stokes_pressure_mass, darcy_pressure_mass]
        named = zip(FIELDS, [*given, interface_stiffness, interface_mass], strict=True)
        with serial_blas(), Cleanup() as cleanup, Cleanup() as scratch:
            own = {
                name: (cleanup if name == "viscous" else scratch).keep(checked_copy(name, matrix, viscous))
                for name, matrix in named
            }
            field_sizes({name: matrix.size[0] for name, matrix in own.items()})
            sizes = {field: own[name].local_size[0] for name, field in reversed(FIELDS.items())}
            for name, field in FIELDS.items():
                require_layout(name, own[name], sizes[field], sizes[field])
            local = tuple(sizes[field] for field in range(5))
            positions = field_positions(fields, local, viscous.comm)
            network = _network(network_fluid, network_porous, network_interpolation, viscous, local, cleanup)
            ranks, constants = Ranks(viscous.comm, cleanup), None
            check_interface_stiffness(
                own_rows(own["interface_stiffness"]), _diagonal(own["interface_mass"]), ranks
            )
            if constraints is not None:
                keeper = cleanup if network is None else scratch
                copy = keeper.keep(checked_copy("constraints", constraints, viscous, symmetric=False))
                require_layout("constraints", copy, sum(local[2:]), sum(local[:2]))
                check_signs(OnArrays(copy, scratch).transpose_times, local, ranks)
                if network is None:
                    constants = DistributedConstants(copy, local, cleanup)
            momentum = own["viscous"], own["slip"]
            blocks = DistributedBlocks(
                Given(*momentum, stokes_solver)
                if stokes_solver
                else chosen_stokes_block(*momentum, cleanup, prefix),
                cleanup.keep(plus(own["darcy_mass"], length**2, own["div_div"])),
                (
                    cleanup.keep(own["stokes_pressure_mass"].copy()),
                    cleanup.keep(own["darcy_pressure_mass"].copy()),
                ),
                cleanup.keep(plus(own["interface_stiffness"], length**-2, own["interface_mass"])),
                cleanup.keep(own["interface_mass"].copy()),
                length,
                alpha,
                darcy_solver and partial(_set_solver, darcy_solver),
                network,
                constants,
            )
            self._start(FieldSplit(blocks, cleanup, prefix), positions, mu, K)
            self._cleanup = cleanup.pop_all()

    @classmethod
    def on_mesh(
        cls,
        points: ArrayLike,
        cells: ArrayLike,
        porous: ArrayLike,
        locations: Sequence[ArrayLike],
        *,
        viscous: PETSc.Mat,
        slip: PETSc.Mat,
        darcy_mass: PETSc.Mat,
        constraints: PETSc.Mat,
        components: ArrayLike | None = None,
        permeability: ArrayLike | None = None,
        alpha: float = 1.0,
        solver: str = "auto",
        mu: float = 1.0,
        K: float = 1.0,
        fields: Sequence[PETSc.IS] | None = None,
        prefix: str = "",
    ) -> Self:
        """The whole preconditioner for your own discretisation, with multigrid, the gap and the flow network.

        It is `ratprec.DarcyStokesPreconditioner.on_mesh` for distributed Mats, and is collective.

        Parameters
        ----------
        points, cells, porous : arrays
            The whole mesh, or this rank's part of it in its own numbering. The parts may overlap.
        locations : five arrays
            Where this rank's own unknowns of each field sit, without ghosts.
        viscous, slip, darcy_mass : Mat
        constraints : Mat
            Each rank has its rows of the three pressures in turn, and its columns of the two velocities,
            as a MatNest of the blocks has.
        components : integer array, optional
            The axis of each own velocity unknown. By default, those at one location are x, y and z in turn.
        permeability : array, optional
            A number or a tensor, or one for each of ``cells``.
        alpha, solver, mu, K
            As for `ratprec.DarcyStokesPreconditioner.on_mesh`.
        fields, prefix
            As for the constructor.

        Returns
        -------
        DarcyStokesPC

        Raises
        ------
        TypeError, ValueError
            On all ranks, if a location matches nothing, or the Mats do not fit the mesh or each other.

        See Also
        --------
        configure_ksp : Makes a KSP use this context.
        """
        _checks.choice("solver", solver, SOLVERS)
        alpha, mu, K = (
            _checks.nonnegative("alpha", alpha),
            _checks.positive("mu", mu),
            _checks.positive("K", K),
        )
        if not isinstance(viscous, PETSc.Mat):
            raise TypeError(f"viscous must be a PETSc Mat, not {type(viscous).__name__}")
        with Ranks(viscous.comm).failing_together():
            mesh = UserMesh.checked(points, cells, porous, permeability)
            sites = checked_locations(locations, mesh.dim)
        mats = {"viscous": viscous, "slip": slip, "darcy_mass": darcy_mass, "constraints": constraints}
        self = object.__new__(cls)
        with serial_blas(), Cleanup() as cleanup:
            split = SplitOnMesh(mesh, sites, components, mats, alpha, solver, prefix, cleanup)
            self._start(split, field_positions(fields, split.sizes, viscous.comm), mu, K)
            self._cleanup = cleanup.pop_all()
        return self

    @classmethod
    def _on(cls, blocks: DistributedBlocks, cleanup: Cleanup) -> Self:
        self = object.__new__(cls)
        self._start(FieldSplit(blocks, cleanup, ""), None, 1.0, 1.0)
        self._cleanup = cleanup
        return self

    @serial_blas()
    def update(self, mu: float, K: float) -> None:
        """Change the viscosity and the permeability in place. Nothing is factorised or coarsened.

        The exception is a velocity PC other than ``gamg`` that the options name: PETSc sets it up again.

        Parameters
        ----------
        mu, K : float

        Raises
        ------
        ValueError
            If one is not positive. Nothing changes then.
        """
        mu, K, split = _checks.positive("mu", mu), _checks.positive("K", K), self._alive()
        split.update(K)
        self._mu, self._K = mu, K
        self._scales = 1.0 if mu == 1 else viscosity_scales(mu, sum(split.sizes[:2]), sum(split.sizes))

    def create(self, pc: PETSc.PC) -> None:
        """Called by PETSc when the PC gets this context."""
        track(pc)

    def setUp(self, pc: PETSc.PC) -> None:
        """Called by PETSc before a solve with new matrices."""
        size = self._local_size
        require_layout("the KSP's operator", pc.getOperators()[0], size, size)

    def apply(self, pc: PETSc.PC | None, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Called by PETSc to set y."""
        result = self._scales * self._alive()(x.array_r[self._positions])
        with y as values:
            values[self._positions] = result

    applyTranspose = apply

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Called by PETSc before a solve. MINRES starts from zero if its guess is worse than that."""
        drop_bad_guess(ksp, b, x)

    def postSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Called by PETSc after a solve. It warns if MINRES has stopped too soon."""
        check_success(ksp)

    def view(self, pc: PETSc.PC | None, viewer: PETSc.Viewer) -> None:
        """Called by PETSc for ``-ksp_view``."""
        if self._split is None:
            print_lines(viewer, ["Darcy-Stokes blocks, destroyed"])
            return
        print_lines(
            viewer, [f"Darcy-Stokes blocks for mu={self._mu:g} and K={self._K:g}{self._split.extras}"]
        )
        self._split.pc.view(viewer)

    def destroy(self, pc: PETSc.PC | None = None) -> None:
        """Free the solvers now, rather than when Python collects them.

        Parameters
        ----------
        pc : PC, optional
            Passed by PETSc when a PC ends. That frees nothing, since another PC may use this context.
        """
        if pc is not None:
            untrack(pc)
            release_later(self)
            return
        self._split = None
        self._cleanup.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "DarcyStokesPC cannot be pickled or copied, since PETSc's solvers cannot; "
            "save its Mats with a PETSc Viewer, and build it again"
        )

    def __repr__(self) -> str:
        state = "destroyed" if self._split is None else f"mu={self._mu:g}, K={self._K:g}"
        return f"<petsc.DarcyStokesPC: {state}>"

    @property
    def _local_size(self) -> int:
        return sum(self._alive().sizes)

    def _start(self, split: FieldSplit | SplitOnMesh, positions: Indices | None, mu: float, K: float) -> None:
        self._split = split
        self._positions = np.s_[:] if positions is None else positions
        self.update(mu, K)

    def _alive(self) -> FieldSplit | SplitOnMesh:
        if self._split is None:
            raise ValueError("this DarcyStokesPC has been destroyed")
        return self._split


class _Solver:
    def __init__(self, solve: Solve) -> None:
        self._solve = solve

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._solve(x, y)


def _set_solver(solve: Solve, ksp: PETSc.KSP) -> None:
    set_python(ksp.getPC(), _Solver(solve))


def _diagonal(matrix: PETSc.Mat) -> Array:
    return own_rows(matrix).diagonal(matrix.getOwnershipRange()[0])


def _network(
    fluid: PETSc.Mat | None,
    porous: PETSc.Mat | None,
    interpolation: PETSc.Mat | None,
    viscous: PETSc.Mat,
    sizes: tuple[int, ...],
    cleanup: Cleanup,
) -> DistributedNetwork | None:
    if not has_network(fluid, porous, interpolation):
        return None
    with Cleanup() as scratch:
        fluid = scratch.keep(checked_copy("network_fluid", fluid, viscous))
        porous = scratch.keep(checked_copy("network_porous", porous, viscous))
        Z = cleanup.keep(checked_copy("network_interpolation", interpolation, viscous, symmetric=False))
        nodes = fluid.local_size[0]
        require_layout("network_porous", porous, nodes, nodes)
        require_layout("network_interpolation", Z, sum(sizes[2:]), nodes)
        check_network(_diagonal(fluid), _diagonal(porous), Ranks(viscous.comm))
        return DistributedNetwork(own_rows(fluid), own_rows(porous), Z, cleanup)
