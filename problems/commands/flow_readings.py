"""Probes, forces, mean pressures and fluxes, as further columns of a sweep's table."""

from dataclasses import dataclass

import click

from ratprec.cli import options

from ..darcy_stokes.solution import DarcyStokesSolution
from .flow_options import parse_point, tags_option
from .mesh_options import together

AXES = "xyz"


def _probe(text: str) -> tuple[str, list[float]]:
    name, _, point = text.rpartition("=")
    return name.strip(), parse_point(point)


reading_options = together(
    click.option(
        "--probe",
        "probes",
        type=options.Parsed("probe", _probe),
        metavar="[NAME=]X,Y[,Z]",
        multiple=True,
        help="Report the pressure and the velocity at a point. It may be repeated.",
    ),
    tags_option("--force-on", "Report the fluid's force on a boundary, a solid, or 'interface'."),
    tags_option("--mean-pressure", "Report the mean pressure on some facets, or on 'interface'."),
    tags_option("--flux-through", "Report the flux through a section, or a part of the interface."),
)


@dataclass(frozen=True)
class Readings:
    """The values of those options. A probe without a name has its number."""

    probes: list[tuple[str, list[float]]]
    force_on: list[str]
    mean_pressure: list[str]
    flux_through: list[str]

    def __post_init__(self) -> None:
        if len(set(self._probe_names)) < len(self.probes):
            raise ValueError("two probes have the same name")

    def columns(self, run: DarcyStokesSolution) -> dict[str, float]:
        columns = {}
        for name, (_, point) in zip(self._probe_names, self.probes, strict=True):
            field = run.at(point)
            columns[f"probe_{name}_p"] = float(field.pressure[0])
            columns |= {f"probe_{name}_u{AXES[k]}": float(speed) for k, speed in enumerate(field.velocity[0])}
        for tag in self.force_on:
            columns |= {f"force_{tag}_{AXES[k]}": float(force) for k, force in enumerate(run.force(tag))}
        columns |= {f"pressure_{tag}": run.mean_pressure(tag) for tag in self.mean_pressure}
        return columns | {f"through_{tag}": run.flux_through(tag) for tag in self.flux_through}

    @property
    def _probe_names(self) -> list[str]:
        return [name or str(number) for number, (name, _) in enumerate(self.probes, 1)]
