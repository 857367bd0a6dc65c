"""The result of one solve."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ratprec._types import Array, Mask
from ratprec.files.output import FilePath

from ..meshes.tagged import Tag
from .discretisation.sampling import Field
from .results.details import INTERFACE, Details
from .results.elements import FlowFields
from .results.facet_values import FacetMeans, Interface, on_interface, on_surface
from .results.inertia import reynolds_number
from .results.probes import probe
from .results.surfaces import Surface
from .results.vtu_fields import warn_if_vertices_hide_the_flow
from .values import Readout as Readout  # pickles of version 0.2 look for it here
from .values import Values


class _Vector:
    """The field ``vector``. The solution's `Values` keep it, and may put it in order only when asked."""

    def __get__(self, solution: DarcyStokesSolution | None, owner: type) -> Array:
        if solution is None:
            raise AttributeError("vector")  # tells dataclass that there is no default
        return solution._values.vector

    def __set__(self, solution: DarcyStokesSolution, vector: Array | None) -> None:
        if vector is not None:  # from dataclasses.replace
            vars(solution)["_values"] = solution._values.readout.values(vector)


@dataclass(frozen=True, eq=False, repr=False)
class DarcyStokesSolution:
    """The flow for one viscosity and permeability.

    After ``gather=False`` on several ranks, all ranks must ask together for `interface`, and call
    `at`, `force`, `mean_pressure`, `flux_through` and `save` together.

    Attributes
    ----------
    mu, K : float
    iterations : int
        The Krylov steps that were spent on this point.
    converged : bool
        Whether both ``rtol`` and ``accuracy`` are met.
    failure : str or None
        Why it did not converge, and what to try.
    residual : float
        The relative residual in the preconditioner's norm, recomputed at the end.
    seconds : float
    vector : ndarray
        The unknowns, in the order of `DarcyStokes.system`.
    error : float
        The largest estimated relative error of a field or flux, against the exact solution of the
        discrete system. So it is the solver's alone, and not the mesh's. It is NaN with ``accuracy=None``.
    mass_balance : float
        What the bodies of fluid, or those of rock, gain or lose, over all that passes their boundaries.
    predicted : bool
        Whether it was predicted from earlier solutions and only checked, and not solved for.
    total_source : float or None
        The volume that the sources and wells add in unit time, as they were applied on this mesh.
        It is None in a solution that version 0.3 or an earlier one stored.
    reynolds : float or None
        The density times the free fluid's mean speed and mean width, over mu; or None without a density.

    See Also
    --------
    DarcyStokes.solve, DarcyStokes.sweep : Where it comes from.
    DarcyStokes.mesh_errors : How much the fluxes depend on the mesh.

    Examples
    --------
    Water seeps down through a bed that is half a unit deep:

    >>> from ratprec.problems import DarcyStokes
    >>> run = DarcyStokes(cells=4, pressure={"lid": 1, "aquifer": 0}).solve(mu=1, K=1e-9)
    >>> print(f"{run.interface_flux:.3g} {run.boundary_fluxes['aquifer']:.3g}")
    2e-09 2e-09
    """

    mu: float
    K: float
    iterations: int
    converged: bool
    failure: str | None
    residual: float
    seconds: float
    error: float
    mass_balance: float
    predicted: bool
    _values: Values = field(repr=False)
    _zero_fluxes: Mask = field(repr=False)
    vector: _Vector = _Vector()
    total_source: float | None = None
    reynolds: float | None = None

    @property
    def stokes(self) -> Field:
        """``points``, ``velocity`` and ``pressure`` at the vertices of the free-flow region."""
        return self._values.stokes()

    @property
    def darcy(self) -> Field:
        """``points``, ``velocity`` (the flux) and ``pressure`` at the centres of the porous cells."""
        return self._values.darcy()

    @property
    def boundary_fluxes(self) -> dict[str, float]:
        """The volume that leaves through each tagged boundary in unit time."""
        return dict(zip(self._values.functionals.labels, self._fluxes[2:], strict=True))

    @property
    def interface_flux(self) -> float:
        """The net flux into the porous region."""
        return self._fluxes[1]

    @property
    def exchange_flux(self) -> float:
        """The flux into the porous region, without taking off what comes back."""
        return self._fluxes[0]

    @property
    def interface(self) -> Interface:
        """``centres``, ``normals``, ``areas``, ``flux``, ``pressure`` and ``shear`` of each facet."""
        return on_interface(self._flow, self._details.interface)

    def at(self, points: ArrayLike) -> Field:
        """The velocity and the pressure at any points, from the finite elements themselves.

        A point on the interface counts as part of the fluid.

        Parameters
        ----------
        points : array of shape (n, dim)

        Returns
        -------
        Field

        Raises
        ------
        ValueError
            If a point lies outside the mesh, or in a solid region.

        See Also
        --------
        interface : The flow along the interface.

        Examples
        --------
        >>> from ratprec.problems import DarcyStokes
        >>> problem = DarcyStokes(cells=4, pressure={"lid": 1, "aquifer": 0})
        >>> run = problem.solve(mu=1, K=1e-9)
        >>> print(run.at([(0.3, 0.1), (0.3, 0.4), (0.3, 0.9)]).pressure.round(3))
        [0.2 0.8 1. ]
        """
        return probe(self._flow, points)

    def force(self, tag: Tag) -> Array:
        """The force of the fluid on a boundary: all of the pressure, and the viscous stress.

        Parameters
        ----------
        tag : tag or "interface"
            A boundary, a tagged part of the interface, or a solid region.

        Returns
        -------
        ndarray of shape (dim,)
            In 2D, it is for a unit of depth.

        Raises
        ------
        ValueError
            If the tag is unknown, or has the fluid on both sides.

        See Also
        --------
        mean_pressure, flux_through, interface

        Examples
        --------
        >>> from ratprec.problems import DarcyStokes
        >>> problem = DarcyStokes(cells=4, pressure={"lid": 1, "aquifer": 0})
        >>> run = problem.solve(mu=1, K=1e-9)
        >>> print(f"{run.force('interface')[1]:.3f}")
        -1.000
        """
        surface = self._details.surface(tag)
        if surface.is_inside:
            raise ValueError(f"{surface.tag} has facets inside a region, where the fluid pushes on nothing")
        facets = self._on(surface)
        return facets.areas @ (facets.pressure[:, None] * facets.normals + facets.friction)

    def mean_pressure(self, tag: Tag) -> float:
        """The mean of the pressure over some facets, weighted by their areas.

        Parameters
        ----------
        tag : tag or "interface"
            Its facets may lie anywhere in the mesh. On the interface, this is the pore pressure.

        Returns
        -------
        float

        Raises
        ------
        ValueError
            If the tag is unknown.

        See Also
        --------
        force, flux_through, at

        Examples
        --------
        >>> from ratprec.problems import DarcyStokes
        >>> problem = DarcyStokes(cells=4, pressure={"lid": 1, "aquifer": 0})
        >>> run = problem.solve(mu=1, K=1e-9)
        >>> round(run.mean_pressure("bedrock"), 3)
        0.5
        """
        facets = self._on(self._details.surface(tag))
        return float(np.average(facets.pressure, weights=facets.areas))

    def flux_through(self, tag: Tag) -> float:
        """The volume that passes some facets in unit time.

        Parameters
        ----------
        tag : tag or "interface"
            The flux counts out of the domain on a boundary, and into the porous region on the interface.
            A section inside the mesh counts along the axis that it faces most, or outwards if it is closed.

        Returns
        -------
        float

        Raises
        ------
        ValueError
            If the tag is unknown, or is a section with no one direction.

        See Also
        --------
        boundary_fluxes, interface_flux, mean_pressure

        Examples
        --------
        >>> from ratprec.problems import DarcyStokes
        >>> problem = DarcyStokes(cells=4, pressure={"lid": 1, "aquifer": 0})
        >>> run = problem.solve(mu=1, K=1e-9)
        >>> print(f"{run.flux_through('lid'):.3g}")
        -2e-09
        """
        known = {INTERFACE: self.interface_flux} | self.boundary_fluxes
        if self._values.details is None and str(tag) in known:
            return known[str(tag)]
        surface = self._details.surface(tag)
        if surface.is_inside:
            if surface.branches or surface.is_bounding:
                raise ValueError(
                    f"{surface.tag} has no one direction, as it branches or runs partly along a boundary or "
                    "the interface; give each piece a tag of its own"
                )
            facets = self._on(surface)
            return float(facets.flux @ facets.areas)
        into_rock = self._flow.into_rock
        is_all = len(surface.on_interface) == len(into_rock)
        through_interface = self.interface_flux if is_all else float(into_rock[surface.on_interface].sum())
        return self.boundary_fluxes.get(surface.tag.label, 0.0) + through_interface

    def summary(self) -> dict[str, float]:
        """The point's parameters, fluxes and checks, for a table.

        Returns
        -------
        dict
            By the attributes' names, with ``flux_TAG`` for each boundary, and ``reynolds`` if it is known.
        """
        first = "mu", "K", "iterations", "converged", "residual", "seconds", "interface_flux", "exchange_flux"
        fluxes = {f"flux_{label}": flux for label, flux in self.boundary_fluxes.items()}
        fluxes |= {
            f"flux_{old}": fluxes[f"flux_{label}"] for old, label in self._values.functionals.aliases.items()
        }
        last = {name: getattr(self, name) for name in ("error", "mass_balance", "predicted")}
        last |= {} if self.reynolds is None else {"reynolds": self.reynolds}
        return {name: getattr(self, name) for name in first} | fluxes | last

    def save(self, path: FilePath, *, quadratic: bool = False) -> None:
        """Write velocity, pressure, permeability and region (1 for Stokes, 2 for Darcy).

        After ``gather=False``, all ranks must call this. The first writes the one file, piece by piece.

        Parameters
        ----------
        path : path
            A ``.vtu`` file. Its permeability is K times the given field, and 0 in the fluid.
        quadratic : bool
            Write quadratic cells, which have the velocity at the midpoints of the edges too. Without
            these, a gap that one cell spans shows no flow.

        Raises
        ------
        ValueError
            If the file cannot be written.
        """
        flow = self._flow
        self._values.save(path, flow, quadratic)
        if not quadratic:
            warn_if_vertices_hide_the_flow(flow)

    def gathered(self) -> DarcyStokesSolution:
        """The whole solution on every rank, after ``gather=False``. All ranks must call this.

        Returns
        -------
        DarcyStokesSolution
        """
        return replace(self, _values=self._values.gathered(), vector=None)

    @property
    def _fluxes(self) -> list[float]:
        return (np.where(self._zero_fluxes, 0, self._values.fluxes) + 0.0).tolist()

    @property
    def _flow(self) -> FlowFields:
        flow = self._values.fields(self.mu, self.K)
        return replace(flow, into_rock=np.zeros(len(flow.into_rock))) if self._zero_fluxes[:2].all() else flow

    @property
    def _details(self) -> Details:
        if self._values.details is None:
            raise ValueError(
                "this solution was stored by version 0.3 or an earlier one, which did not keep the facets of "
                "its boundaries; solve the problem again"
            )
        return self._values.details

    def _reynolds_per_density(self) -> float:
        return reynolds_number(self._flow, self._details.width)

    def _on(self, surface: Surface) -> FacetMeans:
        return on_surface(self._flow, surface, self._details.interface)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In version 0.2, a solution had its vector and its readout side by side."""
        if "_readout" in state:
            state = state | {"_values": state["_readout"].values(state["vector"])}
        names = {each.name for each in fields(self)} - {"vector"}
        vars(self).update({name: item for name, item in state.items() if name in names})

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else "did not converge"
        error = "" if np.isnan(self.error) else f", error {self.error:.1e}"
        return (
            f"<DarcyStokesSolution: mu={self.mu:g}, K={self.K:g}, {outcome} in {self.iterations} iterations, "
            f"residual {self.residual:.1e}{error}>"
        )
