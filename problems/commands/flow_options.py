"""The options that describe a Darcy–Stokes problem: regions, medium, conditions and sources."""

import re
from dataclasses import dataclass
from math import isqrt
from typing import Any

import click

from ratprec._types import Array
from ratprec.cli import options

from ..meshes.expressions import Expression, parse_components
from .mesh_options import expression_option, mesh_arguments, mesh_options, tag_options, together

Component = float | Expression

CONDITIONS = {
    "pressure": ("TAG=P", "The pressure on a boundary."),
    "inflow": ("TAG=SPEED", "The mean inward speed, with a developed profile."),
    "velocity": ("TAG=U,V[,W]", "A velocity; 0 is no slip."),
    "traction": ("TAG=X,Y[,Z]", "A traction on the Stokes region."),
    "flux": ("TAG=Q", "The outward flux density on the Darcy region."),
}
# A tag may hold an =, and so may a comparison in the value. The last = that compares nothing parts them.
ASSIGNMENT = re.compile(r"(?P<tag>.*)(?<![<>=!])=(?!=)(?P<value>.*)", re.DOTALL)
ARRAY_NAME = re.compile(r"[^\W\d][\w :.-]*")
BETWEEN_ROWS = re.compile(r";|\]\s*,\s*\[")


@dataclass(frozen=True)
class VaryingTensor:
    """A diagonal, or the rows of a tensor, with expressions among its entries."""

    entries: list[Any]

    def __call__(self, x: Array) -> Any:
        def evaluated(entry: Any) -> Any:
            if isinstance(entry, list):
                return [evaluated(part) for part in entry]
            return entry(x) if callable(entry) else entry

        if len(self.entries) != len(x):
            size = len(x)
            raise ValueError(f"--permeability needs one value, {size} for a diagonal, or {size} by {size}")
        return evaluated(self.entries)


def _components(text: str) -> list[Component]:
    try:
        return list(options.parse_numbers(text))
    except ValueError:
        return parse_components(text)


def _condition(text: str) -> tuple[str, Component | list[Component]]:
    match = ASSIGNMENT.fullmatch(text)
    tag, value = match.groups() if match else text.rpartition("=")[::2]
    if not tag:
        raise ValueError(f"{text!r} must have the form TAG=VALUE")
    components = _components(value)
    return tag, components[0] if len(components) == 1 else components


def _tensor(text: str) -> Any:
    """One value, a diagonal ``a,b``, or a tensor ``a,b;b,c``, ``[[a,b],[b,c]]`` or ``a,b,b,c``."""
    rows = [parse_components(row.strip("[] ")) for row in BETWEEN_ROWS.split(text)]
    flat = [entry for row in rows for entry in row]
    if len(flat) == 1:
        return flat[0]
    is_square = len(rows) == 1 or all(len(row) == len(rows) for row in rows)
    if len(flat) not in (2, 3, 4, 9) or not is_square:
        raise ValueError(f"{text!r} must be one value, a diagonal as in 1,0.1, or a tensor as in '2,1;1,3'")
    size = isqrt(len(flat))
    entries: list[Any] = [flat[k * size : (k + 1) * size] for k in range(size)] if size > 1 else flat
    return VaryingTensor(entries) if any(map(callable, flat)) else entries


def _permeability(text: str) -> tuple[str | None, Any]:
    """The tag, or None for all the rock; and the value, or the name of a cell array."""
    if match := ASSIGNMENT.fullmatch(text):
        return match["tag"], _tensor(match["value"])
    try:
        return None, _tensor(text)
    except ValueError:
        if ARRAY_NAME.fullmatch(text):
            return None, text
        raise


def _tags_option(name: str, meaning: str, default: str | None = None) -> Any:
    defaults = {"default": [default], "show_default": True} if default else {}
    return click.option(name, metavar="TAG", multiple=True, help=meaning, **defaults)  # type: ignore[arg-type]


medium_options = together(
    mesh_options("32, or 8 in 3D"),
    tag_options,
    _tags_option("--stokes", "A free-flow region.", "stokes"),
    _tags_option("--darcy", "A porous region.", "darcy"),
    click.option(
        "--permeability",
        type=options.Parsed("permeability", _permeability),
        metavar="[TAG=]VALUE|ARRAY",
        multiple=True,
        help="K multiplies it. One value, a diagonal A,B, a tensor 'A,B;B,C', or a cell array of the mesh.",
    ),
)

forcing_options = together(
    *(
        click.option(
            f"--{kind}", type=options.Parsed(form, _condition), metavar=form, multiple=True, help=meaning
        )
        for kind, (form, meaning) in CONDITIONS.items()
    ),
    _tags_option("--parallel", "A pressure boundary with no tangential velocity, like a channel's end."),
    _tags_option("--symmetry", "A boundary with no normal velocity and no shear."),
    click.option(
        "--force",
        type=options.Parsed("vector", _components),
        metavar="X,Y[,Z]",
        help="A body force in both regions, such as 0,-9810.",
    ),
    expression_option("--stokes-source", None, "The divergence of the free velocity."),
    expression_option("--darcy-source", None, "The divergence of the porous flux."),
    click.option("--alpha", type=float, default=1.0, show_default=True, help="The slip coefficient."),
)


def problem_arguments(
    mesh: str | None, cells: int | None, dim: int | None, force: list[Component] | None, **rest: Any
) -> dict[str, Any]:
    """The keyword arguments of `DarcyStokes`, from the values of the options."""
    if len(rest["permeability"]) > 1 and None in dict(rest["permeability"]):
        raise ValueError("give --permeability once for all the rock, or as TAG=VALUE for each porous region")
    for kind in (*CONDITIONS, "permeability"):
        by_tag = dict(rest[kind])
        if len(by_tag) < len(rest[kind]):
            raise ValueError(f"--{kind} names a tag twice")
        rest[kind] = by_tag.get(None, by_tag or None)
    return {**mesh_arguments(mesh, cells, dim, (32, 8)), "stokes_force": force, "darcy_force": force, **rest}
