"""The options that describe a Darcy–Stokes problem: regions, medium, conditions and sources."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from math import isqrt
from typing import Any

import click

from ratprec._types import Array
from ratprec.cli import options

from ..meshes.expressions import Expression, parse_components, parse_expression
from .mesh_options import mesh_arguments, mesh_options, tag_options, together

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


def _maybe_tagged(parse: Callable[[str], Any]) -> Callable[[str], tuple[str | None, Any]]:
    """A parser of ``[TAG=]VALUE``, which gives None for a missing tag."""

    def parsed(text: str) -> tuple[str | None, Any]:
        match = ASSIGNMENT.fullmatch(text)
        return (match["tag"], parse(match["value"])) if match else (None, parse(text))

    return parsed


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def parse_point(text: str) -> list[float]:
    coordinates = [_number(part) for part in text.strip("() ").split(",")]
    if len(coordinates) not in (2, 3):
        raise ValueError(f"{text!r} must be a point, as in 0.5,-1")
    return coordinates


def _well(text: str) -> tuple[list[float], float]:
    point, equals, rate = text.partition("=")
    if not equals:
        raise ValueError(f"{text!r} must be a point and its rate, as in 10,-5=-1e-4")
    return parse_point(point), _number(rate)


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


def _by_tag_option(name: str, form: str, parse: Callable[[str], Any], meaning: str) -> Any:
    kind = options.Parsed(form, _maybe_tagged(parse))
    return click.option(name, type=kind, metavar=f"[TAG=]{form}", multiple=True, help=meaning)


def tags_option(name: str, meaning: str, default: str | None = None) -> Any:
    defaults = {"default": [default], "show_default": True} if default else {}
    return click.option(name, metavar="TAG", multiple=True, help=meaning, **defaults)  # type: ignore[arg-type]


medium_options = together(
    mesh_options("32, or 8 in 3D"),
    tag_options,
    tags_option("--stokes", "A free-flow region.", "stokes"),
    tags_option("--darcy", "A porous region.", "darcy"),
    tags_option("--solid", "A region that takes no part."),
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
    tags_option("--parallel", "A pressure boundary with no tangential velocity, like a channel's end."),
    tags_option("--symmetry", "A boundary with no normal velocity and no shear."),
    _by_tag_option(
        "--force", "X,Y[,Z]", _components, "A body force, such as 0,-9810; by default in both regions."
    ),
    _by_tag_option("--stokes-source", "VALUE", parse_expression, "The divergence of the free velocity."),
    _by_tag_option("--darcy-source", "VALUE", parse_expression, "The divergence of the porous flux."),
    click.option(
        "--well",
        "wells",
        type=options.Parsed("well", _well),
        metavar="X,Y[,Z]=RATE",
        multiple=True,
        help="A point in the porous region, and the volume that it adds in unit time. A negative rate pumps.",
    ),
    _by_tag_option("--alpha", "VALUE", _number, "The slip coefficient.  [default: 1]"),
    click.option(
        "--density", type=float, help="Report the Reynolds number, and warn if inertia would matter."
    ),
)


def problem_arguments(mesh: str | None, cells: int | None, dim: int | None, **rest: Any) -> dict[str, Any]:
    """The keyword arguments of `DarcyStokes`, from the values of the options."""
    for name in (*CONDITIONS, "permeability", "force", "stokes_source", "darcy_source", "alpha"):
        rest[name] = _once_or_by_tag(name.replace("_", "-"), rest[name])
    rest["stokes_force"], rest["darcy_force"] = _forces(rest.pop("force"), rest["stokes"])
    rest["wells"] = list(rest["wells"]) or None
    given = {name: value for name, value in rest.items() if value is not None}
    return mesh_arguments(mesh, cells, dim, (32, 8)) | given


def _once_or_by_tag(flag: str, pairs: list[tuple[str | None, Any]]) -> Any:
    """The value that has no tag, or a dict, or None. As with any option, a later value replaces one."""
    by_tag = dict(pairs)
    if None in by_tag and len(pairs) > 1 and (len(by_tag) > 1 or flag == "permeability"):
        raise ValueError(f"give --{flag} once for all, or as TAG=VALUE for each region")
    if None not in by_tag and len(by_tag) < len(pairs):
        raise ValueError(f"--{flag} names a tag twice")
    return by_tag.get(None, by_tag or None)


def _forces(force: Any, free_tags: list[str]) -> tuple[Any, Any]:
    """That in the fluid, and that in the rock. A tag that --stokes does not name is the rock's."""
    if not isinstance(force, dict):
        return force, force
    in_fluid = {tag: value for tag, value in force.items() if tag.casefold() in map(str.casefold, free_tags)}
    return in_fluid, {tag: value for tag, value in force.items() if tag not in in_fluid}
