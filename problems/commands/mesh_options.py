"""The options that choose a mesh, and those of the fractional problems."""

from collections.abc import Callable, Sequence
from typing import Any

import click

from ratprec._warnings import warn
from ratprec.cli import options
from ratprec.cli.report import progress
from ratprec.solvers.choice import NAMES

from ..fractional.problem import FractionalDiffusion
from ..meshes.expressions import Expression, parse_expression
from ..meshes.samples import sample_mesh

SAMPLE = "sample:"
EXPRESSION = options.Parsed("expression", parse_expression)


def together(*decorators: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def mesh_options(cells: str) -> Any:
    return together(
        click.option(
            "--mesh",
            metavar="FILE",
            help="Triangles or tetrahedra, in a format that meshio reads; or sample:riverbed and the like.",
        ),
        click.option("--cells", type=int, help=f"Cells a side of the built-in mesh.  [default: {cells}]"),
        click.option(
            "--dim", type=click.IntRange(2, 3), help="Dimension of the built-in mesh.  [default: 2]"
        ),
    )


def mesh_arguments(
    mesh: str | None, cells: int | None, dim: int | None, defaults: tuple[int, int]
) -> dict[str, Any]:
    """``defaults`` are the cells a side in 2D and in 3D."""
    if mesh is None:
        return {"cells": defaults[dim == 3] if cells is None else cells, "dim": dim or 2}
    if cells is not None or dim is not None:
        raise ValueError("--cells and --dim describe the built-in mesh; leave them out with --mesh")
    return {"mesh": sample_mesh(mesh.removeprefix(SAMPLE)) if mesh.startswith(SAMPLE) else mesh}


def _parse_boundary(text: str) -> tuple[str, Expression]:
    name, equals, condition = text.partition("=")
    # Without a name, the first = would be that of a comparison.
    if not (equals and name.strip()) or name.endswith(("<", ">", "!")) or condition.startswith("="):
        raise ValueError(f"{text!r} must be NAME=EXPRESSION, as in 'left=x<1e-9'")
    expression = parse_expression(condition)
    if not callable(expression):
        raise ValueError(f"{text!r} needs a condition on x, y or z, as in 'left=x<1e-9'")
    return name.strip(), expression


def _parse_dirichlet(text: str) -> tuple[str, float | Expression]:
    tag, equals, value = text.partition("=")
    return tag.strip(), parse_expression(value) if equals else 0.0


def _by_name(context: click.Context, option: click.Parameter, pairs: Sequence[tuple[str, Any]]) -> Any:
    """A repeated option as a dict, or None if it was not given."""
    values: dict[str, Any] = {}
    for name, value in pairs:
        if values.setdefault(name, value) != value:
            raise click.BadParameter(f"{name} is given twice, with different values")
    return values or None


# Yields the keyword arguments ``facets`` and ``boundaries``, as the problems take them.
tag_options = together(
    click.option("--facets", metavar="FILE", help="A second mesh file that holds the boundary tags."),
    click.option(
        "--boundary",
        "boundaries",
        type=options.Parsed("boundary", _parse_boundary),
        metavar="NAME=EXPRESSION",
        multiple=True,
        callback=_by_name,
        help="Tag a boundary by position, as in 'left=x<1e-9'. It may be repeated.",
    ),
)


def expression_option(name: str, default: float | None, meaning: str) -> Any:
    shown = default is not None
    return click.option(name, type=EXPRESSION, default=default, show_default=shown, help=meaning)


diffusion_options = together(
    mesh_options("64, or 16 in 3D"),
    tag_options,
    click.option("--method", type=click.Choice(["fem", "fd"]), default="fem", show_default=True),
    expression_option("--diffusion", 1.0, "a in L u = -div(a grad u) + c u."),
    expression_option("--reaction", 0.0, "c in L u = -div(a grad u) + c u."),
    click.option(
        "--dirichlet",
        type=options.Parsed("boundary value", _parse_dirichlet),
        metavar="TAG[=VALUE]",
        multiple=True,
        callback=_by_name,
        help="Where u is zero, or VALUE. It may be repeated.  [default: zero on all the boundary]",
    ),
    click.option("--neumann", is_flag=True, help="No flux through any boundary."),
    options.rtol_option(1e-8, "The error of each solve."),
    options.solver_option(NAMES),
)


def diffusion_problem(
    mesh: str | None,
    cells: int | None,
    dim: int | None,
    dirichlet: dict[str, float | Expression] | None,
    neumann: bool,
    **rest: Any,
) -> FractionalDiffusion:
    if neumann and dirichlet:
        raise ValueError("give --dirichlet or --neumann, not both")
    warn_of_unused_tags(dirichlet, rest["facets"], rest["boundaries"])
    arguments = mesh_arguments(mesh, cells, dim, (64, 16))
    with progress("building the solvers"):
        return FractionalDiffusion(**arguments, dirichlet=dirichlet or not neumann, **rest)


def warn_of_unused_tags(dirichlet: object, facets: object, boundaries: object) -> None:
    if (facets or boundaries) and not dirichlet:
        warn("--facets and --boundary only define tags; use them with --dirichlet TAG")
