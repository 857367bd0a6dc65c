"""``ratprec apply``."""

import time
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..files.arrays import format_vectors, read_matrix, read_vectors, write_vectors
from ..operators.funm import apply_once
from ..solvers.choice import NAMES
from . import options
from .report import print_json, print_table, progress


@click.command()
@click.argument("matrix")
@click.argument("vector")
@options.function_option
@click.option("--mass", metavar="FILE", help="The mass matrix M, or its diagonal.")
@click.option(
    "--nullspace",
    metavar="FILE|auto|constant",
    help="A basis of the null space of A. 'auto' finds one, as for a graph in several pieces.",
)
@options.rtol_option(1e-6, "The error of the result.")
@options.solver_option(NAMES)
@click.option("-o", "--output", type=options.output_path(), help="Write .npy, .mtx, .csv or text.")
@options.json_option
def command(
    matrix: str,
    vector: str,
    functions: tuple[Any, ...],
    mass: str | None,
    nullspace: str | None,
    rtol: float,
    solver: str,
    output: Path | None,
    as_json: bool,
) -> None:
    """Compute f(M⁻¹A) v, with one column for each function and vector.

    MATRIX is a Matrix Market, Harwell-Boeing, NumPy, MATLAB or PETSc file, which may be compressed
    or in an archive; FILE:NAME picks a variable. VECTOR may also be text or CSV.
    """
    with progress("reading"):
        A = read_matrix(matrix)
        if A.ndim != 2 or A.shape[0] != A.shape[1]:
            raise ValueError(f"{matrix} must hold a square matrix, not one of shape {A.shape}")
        size = A.shape[0]
        v = read_vectors(vector, size)
        M = None if mass is None else read_matrix(mass, "M", size)
        null = None if nullspace is None else _null_vectors(nullspace, size)
    start = time.perf_counter()
    with progress("solving"):
        results, poles, chosen = apply_once(list(functions), A, v, M, rtol, null, solver)
    seconds = time.perf_counter() - start
    values = results[0] if len(functions) == 1 else np.column_stack(list(results))
    names = [str(f) for f in functions]
    report = {"unknowns": size, "poles": poles, "solver": chosen, "rtol": rtol}
    if output is not None:
        write_vectors(output, values)
    if as_json:
        destination = {"result": values} if output is None else {"output": str(output)}
        print_json({"functions": names, **report, "seconds": seconds, **destination})
    elif output is None:
        click.echo(format_vectors(values), nl=False)
    else:
        print_table(["functions", *report, "seconds"], [[", ".join(names), *report.values(), seconds]])


def _null_vectors(source: str, size: int) -> Any:
    if source == "auto":
        return source
    return np.ones(size) if source == "constant" else read_vectors(source, size, ("nullspace", "v"))
