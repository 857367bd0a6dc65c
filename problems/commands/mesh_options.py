"""The options that choose a mesh, and those of the fractional problems."""

from collections.abc import Callable
from typing import Any

import click

from ratprec.cli import options
from ratprec.cli.report import progress
from ratprec.solvers.choice import NAMES

from ..fractional.problem import FractionalDiffusion


def together(*decorators: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def mesh_options(cells: str) -> Any:
    return together(
        click.option(
            "--mesh", metavar="FILE", help="Triangles or tetrahedra, in a format that meshio reads."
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
    return {"mesh": mesh}


diffusion_options = together(
    mesh_options("64, or 16 in 3D"),
    click.option("--method", type=click.Choice(["fem", "fd"]), default="fem", show_default=True),
    click.option("--diffusion", type=float, default=1.0, show_default=True, help="a in L = -∇·a∇ + c."),
    click.option("--reaction", type=float, default=0.0, show_default=True, help="c in L = -∇·a∇ + c."),
    click.option(
        "--dirichlet", metavar="TAG", multiple=True, help="Where u = 0.  [default: all the boundary]"
    ),
    click.option("--neumann", is_flag=True, help="No flux through any boundary."),
    options.rtol_option(1e-8, "The error of each solve."),
    options.solver_option(NAMES),
)


def diffusion_problem(
    mesh: str | None,
    cells: int | None,
    dim: int | None,
    dirichlet: tuple[str, ...],
    neumann: bool,
    **rest: Any,
) -> FractionalDiffusion:
    if neumann and dirichlet:
        raise ValueError("give --dirichlet or --neumann, not both")
    with progress("building the solvers"):
        return FractionalDiffusion(
            **mesh_arguments(mesh, cells, dim, (64, 16)), dirichlet=dirichlet or not neumann, **rest
        )
