"""The five-block preconditioner as a LinearOperator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .. import _checks
from .._threads import serial_blas
from .._types import Array, Map, Sparse
from ..operators.linear import SymmetricOperator
from ..solvers.krylov.vectors import WIDTH
from ..solvers.pencils.matrices import as_matrix, symmetric_part
from .block_checks import check_interface_stiffness, check_network, check_signs, has_network
from .block_solvers import BlockSolvers, GivenSlipSolver, GivenSolver, StokesSolver
from .blocks import FIELDS, Blocks, field_sizes, viscosity_scales
from .flow_network import Network
from .on_mesh import InUserBasis, solvers_on_mesh
from .recognition.locating import checked_locations
from .recognition.user_mesh import UserMesh
from .set_up import SOLVERS

Matrix: TypeAlias = sp.sparray | sp.spmatrix | ArrayLike


class DarcyStokesPreconditioner(SymmetricOperator):
    """An SPD LinearOperator for MINRES, from blocks that were assembled anywhere.

    Most users need only `on_mesh`, which derives the blocks and their multigrid from a mesh. This
    constructor is for other elements. It inverts these diagonal blocks, with
    ``L = interface_stiffness + interface_mass / length²``::

        mu (viscous + alpha K^-1/2 slip)                      Stokes velocity
        (mu / K) (darcy_mass + length² div_div)               Darcy flux
        stokes_pressure_mass / (2 mu)                         Stokes pressure
        K / (mu length²) darcy_pressure_mass                  Darcy pressure
        (L^-1/2 + K L^1/2) / (2 mu)                           multiplier

    Parameters
    ----------
    viscous, slip : sparse matrices
        ``2 (ε(u), ε(v))``, and the tangential mass on the interface, without the prescribed velocities.
    darcy_mass, div_div : sparse matrices
        ``(u, v)`` and ``(div u, div v)``, without the prescribed fluxes.
    stokes_pressure_mass, darcy_pressure_mass : sparse matrices
        ``(p, q)`` in each region.
    interface_stiffness, interface_mass : sparse matrices
        ``(∇λ, ∇m)`` and ``(λ, m)`` on the interface. For piecewise constants, `facet_laplacian` gives both.
    constraints : sparse matrix, optional
        The system's lower left block, ``-(div u, q)`` and ``(u·n, λ)`` with outward normals. With it and
        no network, each region's constant pressure is deflated, at one velocity solve for each.
    length : float
        A length in the units of the mesh. A third of the size of the domain works best.
    alpha : float
        The Beavers–Joseph–Saffman coefficient.
    mu, K : float
        The first viscosity and permeability.
    stokes_solver : callable, optional
        Takes ``beta`` and returns an SPD ``solve(b)`` for ``viscous + beta * slip``.
    darcy_solver : callable, optional
        An SPD ``solve(b)`` for ``darcy_mass + length² div_div``. With both solvers nothing is factorised.
    network_fluid, network_porous, network_interpolation : sparse matrices, optional
        The flow network, for long channels and many cavities: ``(w ∇p, ∇q)`` on the fluid and ``(∇p, ∇q)``
        on the rock for continuous linear p, and the matrix Z that takes p to the three pressures.
        ``mu/2 Z (network_fluid + K network_porous)⁻¹ Zᵀ`` is added, by one multigrid cycle.

    Raises
    ------
    ValueError
        If the shapes do not fit together, or a block is not positive definite.

    See Also
    --------
    minres : The Krylov method to use it in.
    ratprec.petsc.DarcyStokesPC : The same for distributed matrices.

    Examples
    --------
    >>> import ratprec as rp
    >>> from ratprec.problems import DarcyStokes
    >>> problem = DarcyStokes(cells=8)
    >>> P = problem.preconditioner(mu=1.0, K=1.0)
    >>> P.update(mu=1e-3, K=1e-8)
    >>> rp.minres(*problem.system(mu=1e-3, K=1e-8), M=P, maxiter=100)[1]
    0
    """

    @serial_blas()
    def __init__(
        self,
        *,
        viscous: Matrix,
        slip: Matrix,
        darcy_mass: Matrix,
        div_div: Matrix,
        stokes_pressure_mass: Matrix,
        darcy_pressure_mass: Matrix,
        interface_stiffness: Matrix,
        interface_mass: Matrix,
        constraints: Matrix | None = None,
        length: float = 1.0,
        alpha: float = 1.0,
        mu: float = 1.0,
        K: float = 1.0,
        stokes_solver: StokesSolver | None = None,
        darcy_solver: Map | None = None,
        network_fluid: Matrix | None = None,
        network_porous: Matrix | None = None,
        network_interpolation: Matrix | None = None,
    ) -> None:
        length, alpha = _checks.positive("length", length), _checks.nonnegative("alpha", alpha)
        given = [viscous, slip, darcy_mass, div_div, stokes_pressure_mass, darcy_pressure_mass]
        named = zip(FIELDS, [*given, interface_stiffness, interface_mass], strict=True)
        own = {name: _symmetric(name, matrix) for name, matrix in named}
        sizes = field_sizes({name: matrix.shape[0] for name, matrix in own.items()})
        pressures = sum(sizes[2:])
        blocks = Blocks(
            own["viscous"],
            own["slip"],
            own["darcy_mass"] + length**2 * own["div_div"],
            (own["stokes_pressure_mass"], own["darcy_pressure_mass"]),
            own["interface_stiffness"] + own["interface_mass"] / length**2,
            own["interface_mass"],
            length,
            alpha,
            _network(network_fluid, network_porous, network_interpolation, pressures),
            None if constraints is None else _shaped("constraints", constraints, (pressures, sum(sizes[:2]))),
        )
        check_interface_stiffness(own["interface_stiffness"], own["interface_mass"].diagonal())
        if blocks.constraints is not None:
            check_signs(blocks.constraints.T.dot, sizes)
        stokes = None if stokes_solver is None else GivenSlipSolver(stokes_solver)
        darcy = None if darcy_solver is None else GivenSolver(darcy_solver)
        self.__setstate__((BlockSolvers(blocks, stokes, darcy), mu, K))

    @classmethod
    @serial_blas()
    def on_mesh(
        cls,
        points: ArrayLike,
        cells: ArrayLike,
        porous: ArrayLike,
        locations: Sequence[ArrayLike],
        *,
        viscous: Matrix,
        slip: Matrix,
        darcy_mass: Matrix,
        constraints: Matrix,
        components: ArrayLike | None = None,
        permeability: ArrayLike | None = None,
        alpha: float = 1.0,
        solver: str = "auto",
        mu: float = 1.0,
        K: float = 1.0,
    ) -> Self:
        """The whole preconditioner for your own discretisation, with multigrid, the gap and the flow network.

        It is for this system, whose unknowns are the Stokes velocity, the Darcy flux, the Stokes pressure,
        the Darcy pressure and the multiplier, one field after the other::

            [ mu (viscous + alpha K^-1/2 slip)   0                     constraints.T ]
            [ 0                                  (mu / K) darcy_mass                 ]
            [ constraints                                              0             ]

        The velocity is Taylor–Hood's or Crouzeix and Raviart's, the flux RT0, and the Darcy pressure and the
        multiplier are piecewise constant. Other velocities get exact blocks. Any numbering will do, with any
        orientation and scale of the fluxes and either sign of each pressure. Prescribed unknowns may be left
        out, or be identity rows of ``viscous`` and ``darcy_mass`` with zero columns in ``constraints``.

        Parameters
        ----------
        points : array of shape (n, dim)
        cells : integer array of shape (m, dim + 1)
            The triangles or tetrahedra of both regions.
        porous : boolean array of shape (m,)
        locations : five arrays of shape (unknowns, dim)
            Where each field's unknowns sit: at a vertex, or at the centre of an edge, a facet or a cell.
        viscous, slip : sparse matrices
            ``2 (ε(u), ε(v))``, and ``(κ^-1/2 u_t, v_t)`` for the tangential velocity on the interface.
        darcy_mass : sparse matrix
            ``(u / κ, v)``.
        constraints : sparse matrix
            The system's lower left block: ``-(div u, q)`` in each region, and ``(u·n, λ)`` from both.
        components : integer array, optional
            The axis of each velocity unknown. By default, those at one location are x, y and z in turn.
        permeability : array, optional
            κ, the medium's permeability over K: a number or a tensor, or one for each cell. The default is 1.
        alpha : float
            The Beavers–Joseph–Saffman coefficient.
        solver : {"auto", "direct", "amg"}
            Factorise the blocks, or use multigrid in all of them.
        mu, K : float
            The first viscosity and permeability.

        Returns
        -------
        DarcyStokesPreconditioner

        Raises
        ------
        ValueError
            If a location matches nothing, or the matrices do not fit the mesh or each other.

        See Also
        --------
        ratprec.petsc.DarcyStokesPC.on_mesh : The same for distributed matrices.

        Examples
        --------
        Water over rock, in scikit-fem. All sides are open, except the lid.

        >>> import numpy as np, scipy.sparse as sp, skfem as fe, ratprec as rp
        >>> from skfem.helpers import ddot, div, dot, sym_grad
        >>> def form(integrand, *bases):
        ...     return fe.BilinearForm(integrand).assemble(*bases)
        >>> def region(cells, velocity, pressure):
        ...     V = fe.Basis(mesh.restrict(np.flatnonzero(cells)), velocity)
        ...     Q, side = V.with_element(pressure), V.boundary(lambda x: x[1] == 0.5)
        ...     trace = form(lambda u, m, w: dot(u, w.n) * m, side, side.with_element(fe.ElementTriP0()))
        ...     return V, Q, side, form(lambda u, q, w: -div(u) * q, V, Q), trace[side.tind]
        >>> mesh = fe.MeshTri.init_tensor(*[np.linspace(0, 1, 9)] * 2)
        >>> porous = mesh.p[1, mesh.t].mean(axis=0) < 0.5
        >>> V, Qs, side, Bs, Ts = region(~porous, fe.ElementVector(fe.ElementTriP2()), fe.ElementTriP1())
        >>> W, Qd, _, Bd, Td = region(porous, fe.ElementTriRT0(), fe.ElementTriP0())
        >>> free = V.complement_dofs(V.get_dofs(lambda x: x[1] == 1))
        >>> A = form(lambda u, v, w: 2 * ddot(sym_grad(u), sym_grad(v)), V)[free][:, free]
        >>> T = form(lambda u, v, w: u[0] * v[0], side)[free][:, free]
        >>> M = form(lambda u, v, w: dot(u, v), W)
        >>> B = sp.bmat([[Bs[:, free], None], [None, Bd], [Ts[:, free], Td]])
        >>> midpoints = V.mesh.p[:, V.mesh.facets[:, side.find]].mean(axis=1)
        >>> places = [x.T for x in (V.doflocs[:, free], W.doflocs, Qs.doflocs, Qd.doflocs, midpoints)]
        >>> P = rp.DarcyStokesPreconditioner.on_mesh(
        ...     mesh.p.T, mesh.t.T, porous, places, viscous=A, slip=T, darcy_mass=M, constraints=B, K=1e-8
        ... )
        >>> system = sp.bmat([[sp.block_diag([A + 1e4 * T, 1e8 * M]), B.T], [B, None]])
        >>> rp.minres(system, np.ones(P.shape[0]), M=P, rtol=1e-8, maxiter=80)[1]
        0
        """
        _checks.choice("solver", solver, SOLVERS)
        alpha, mu, K = (
            _checks.nonnegative("alpha", alpha),
            _checks.positive("mu", mu),
            _checks.positive("K", K),
        )
        mesh = UserMesh.checked(points, cells, porous, permeability).without_repeats()
        square = {"viscous": viscous, "slip": slip, "darcy_mass": darcy_mass}
        matrices = {name: _symmetric(name, matrix) for name, matrix in square.items()}
        matrices["constraints"] = as_matrix("constraints", constraints, square=False)
        sites = checked_locations(locations, mesh.dim)
        return cls._on(solvers_on_mesh(mesh, sites, components, matrices, alpha, solver), mu, K)

    @classmethod
    def _on(cls, solvers: BlockSolvers | InUserBasis, mu: float, K: float) -> Self:
        self = cls.__new__(cls)
        self.__setstate__((solvers, mu, K))
        return self

    @serial_blas()
    def update(self, mu: float, K: float) -> None:
        """Change the viscosity and the permeability in place. Nothing is factorised or coarsened.

        Parameters
        ----------
        mu, K : float

        Raises
        ------
        ValueError
            If one is not positive. Nothing changes then.
        """
        mu, K = _checks.positive("mu", mu), _checks.positive("K", K)
        scales = viscosity_scales(mu, sum(self._solvers.sizes[:2]), self.shape[0])
        # Inverses have work arrays. Those that no thread is using wait here, by their number of lanes.
        self._state = mu, K, scales, {1: [self._solvers.at([K])]}

    @serial_blas()
    def _matmat(self, X: Any) -> Any:
        X = np.asarray(X)
        if np.iscomplexobj(X):
            return self._matmat(X.real) + 1j * self._matmat(X.imag)
        state, columns = self._state, X.reshape(len(X), -1)
        result = np.empty(columns.shape)
        for first in range(0, columns.shape[1], WIDTH):
            result[:, first : first + WIDTH] = self._in_lanes(state, columns[:, first : first + WIDTH])
        return result.reshape(X.shape)

    def _in_lanes(self, state: Any, columns: Array) -> Array:
        (_, K, scales, idle), count = state, columns.shape[1]
        vectors = self._solvers.vectors(count)
        try:
            inverse = idle.setdefault(vectors.width, []).pop()
        except IndexError:
            inverse = self._solvers.at([K] * vectors.width)
        loads = vectors.empty(len(columns))
        lanes = loads.reshape(len(loads), -1)
        lanes[:, :count], lanes[:, count:] = columns, 0
        result = scales[:, None] * inverse(loads).reshape(lanes.shape)[:, :count]
        idle[vectors.width].append(inverse)
        return result

    def __getstate__(self) -> tuple[BlockSolvers | InUserBasis, float, float]:
        return self._solvers, *self._state[:2]

    def __setstate__(self, state: tuple[BlockSolvers | InUserBasis, float, float]) -> None:
        self._solvers, mu, K = state
        super().__init__(sum(self._solvers.sizes))
        self.update(mu, K)

    def __repr__(self) -> str:
        sizes = ", ".join(map(str, self._solvers.sizes))
        return f"<DarcyStokesPreconditioner: blocks of {sizes} unknowns>"


def _symmetric(name: str, matrix: Matrix) -> Sparse:
    return symmetric_part(name, as_matrix(name, matrix))


def _shaped(name: str, matrix: Matrix, shape: tuple[int, int]) -> Sparse:
    own = as_matrix(name, matrix, square=False)
    if own.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {own.shape}")
    return own


def _network(fluid: Any, porous: Any, interpolation: Any, pressures: int) -> Network | None:
    if not has_network(fluid, porous, interpolation):
        return None
    fluid = _symmetric("network_fluid", fluid)
    porous = _symmetric("network_porous", _shaped("network_porous", porous, fluid.shape))
    check_network(fluid.diagonal(), porous.diagonal())
    return Network(
        fluid, porous, _shaped("network_interpolation", interpolation, (pressures, fluid.shape[0]))
    )
