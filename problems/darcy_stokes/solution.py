"""The result of one solve."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ratprec._types import Array, Indices, Mask
from ratprec.files.output import FilePath

from ..meshes.fields import write_vtu
from ..meshes.tagged import simplex_mesh
from .discretisation.gauges import Gauges
from .discretisation.sampling import Field, Sampler
from .discretisation.system import System


@dataclass(frozen=True, eq=False)
class Readout:
    """The little of a problem that its solutions need."""

    starts: Indices
    stokes: Sampler
    darcy: Sampler
    gauges: Gauges
    permeability: Array

    @classmethod
    def of(cls, system: System) -> "Readout":
        samplers = Sampler.of(system.stokes), Sampler.of(system.darcy)
        return cls(np.cumsum([0, *system.sizes]), *samplers, Gauges.of(system), system.permeability.in_cells)


@dataclass(frozen=True, eq=False, repr=False)
class DarcyStokesSolution:
    """The flow for one viscosity and permeability.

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
        discrete system. It is NaN with ``accuracy=None``.
    mass_balance : float
        What the bodies of fluid, or those of rock, gain or lose, over all that passes their boundaries.
    predicted : bool
        Whether it was predicted from earlier solutions and only checked, and not solved for.
    """

    mu: float
    K: float
    iterations: int
    converged: bool
    failure: str | None
    residual: float
    seconds: float
    vector: Array
    error: float
    mass_balance: float
    predicted: bool
    _readout: Readout = field(repr=False)
    _zero_fluxes: Mask = field(repr=False)

    @property
    def stokes(self) -> Field:
        """``points``, ``velocity`` and ``pressure`` at the vertices of the free-flow region."""
        sampler, parts = self._readout.stokes, self._parts
        return Field(
            sampler.vertices.copy(), sampler.velocity(parts[0])[: len(sampler.vertices)].copy(), parts[2]
        )

    @property
    def darcy(self) -> Field:
        """``points``, ``velocity`` (the flux) and ``pressure`` at the centres of the porous cells."""
        sampler, parts = self._readout.darcy, self._parts
        return Field(sampler.vertices[sampler.cells].mean(axis=1), sampler.velocity(parts[1]), parts[3])

    @property
    def boundary_fluxes(self) -> dict[str, float]:
        """The volume that leaves through each tagged boundary in unit time."""
        return dict(zip(self._readout.gauges.labels, self._fluxes[2:], strict=True))

    @property
    def interface_flux(self) -> float:
        """The net flux into the porous region."""
        return self._fluxes[1]

    @property
    def exchange_flux(self) -> float:
        """The flux into the porous region, without taking off what comes back."""
        return self._fluxes[0]

    def summary(self) -> dict[str, float]:
        """All the numbers above, for a table.

        Returns
        -------
        dict
            By the attributes' names, with ``flux_TAG`` for each boundary.
        """
        first = "mu", "K", "iterations", "converged", "residual", "seconds", "interface_flux", "exchange_flux"
        fluxes = {f"flux_{label}": flux for label, flux in self.boundary_fluxes.items()}
        fluxes |= {
            f"flux_{old}": fluxes[f"flux_{label}"] for old, label in self._readout.gauges.aliases.items()
        }
        last = {name: getattr(self, name) for name in ("error", "mass_balance", "predicted")}
        return {name: getattr(self, name) for name in first} | fluxes | last

    def save(self, path: FilePath) -> None:
        """Write velocity, pressure, permeability and region (1 for Stokes, 2 for Darcy).

        Parameters
        ----------
        path : path
            A ``.vtu`` file. Its permeability is K times the given field, and 0 in the fluid.

        Raises
        ------
        ValueError
            If the file cannot be written.
        """
        points, cells, nodal = at_vertices(self)
        stokes_cells, darcy = self._readout.stokes.cells, self.darcy
        cellwise = {
            name: np.concatenate([nodal[name][stokes_cells].mean(axis=1), getattr(darcy, name)])
            for name in nodal
        }
        cellwise["region"] = np.repeat(
            np.array([1, 2], dtype=np.int32), [len(stokes_cells), len(darcy.points)]
        )
        permeability = self.K * self._readout.permeability
        in_fluid = np.zeros((len(stokes_cells), *permeability.shape[1:]))
        cellwise["permeability"] = np.concatenate([in_fluid, permeability])
        write_vtu(path, points, cells, nodal, cellwise)

    @property
    def _parts(self) -> list[Array]:
        return np.split(self.vector, self._readout.starts[1:-1])

    @cached_property
    def _fluxes(self) -> list[float]:
        return (np.where(self._zero_fluxes, 0, self._readout.gauges(self.vector)) + 0.0).tolist()

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else "did not converge"
        error = "" if np.isnan(self.error) else f", error {self.error:.1e}"
        return (
            f"<DarcyStokesSolution: mu={self.mu:g}, K={self.K:g}, {outcome} in {self.iterations} iterations, "
            f"residual {self.residual:.1e}{error}>"
        )


def at_vertices(solution: DarcyStokesSolution) -> tuple[Array, Indices, dict[str, Array]]:
    """Points, cells and fields. The fluid comes first; the regions share no vertex, since fields jump."""
    fluid, rock = solution._readout.stokes, solution._readout.darcy
    stokes, darcy, nodal = solution.stokes, solution.darcy, {}
    for name in ("velocity", "pressure"):
        values = getattr(darcy, name)
        totals = np.zeros((len(rock.vertices), *values.shape[1:]))
        np.add.at(totals, rock.cells, values[:, None])
        nodal[name] = np.concatenate([getattr(stokes, name), (totals.T / np.bincount(rock.cells.ravel())).T])
    cells = np.concatenate([fluid.cells, rock.cells + len(fluid.vertices)])
    return np.concatenate([fluid.vertices, rock.vertices]), cells, nodal


def at_quadratic_nodes(solution: DarcyStokesSolution, pressure: Array) -> tuple[Array, Indices, Array]:
    """The fluid's mesh, refined once, with rows of pressure and velocity. ``pressure`` is on its vertices.

    The velocity is quadratic. The vertices alone would show no flow where one cell spans a gap.
    """
    fluid = solution._readout.stokes
    mesh = simplex_mesh(fluid.vertices, fluid.cells)
    fine = mesh.refined()  # its new points are the midpoints, in the order of the quadratic nodes
    edges = mesh.facets if mesh.dim() == 2 else mesh.edges
    pressure = np.append(pressure[: len(fluid.vertices)], pressure[edges].mean(axis=0))
    return fine.p.T, fine.t.T, np.column_stack([pressure, fluid.velocity(solution._parts[0])])
