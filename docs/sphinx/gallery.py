"""A page for each example script, with what it prints and a picture of what it saves."""

import ast
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np
from matplotlib.figure import Figure

MOST_PANELS = 4


def write_gallery(scripts: Path, folder: Path) -> list[str]:
    """The examples are the scripts that need no arguments. Returns the names of the pages."""
    (folder / "gallery").mkdir()
    pages = []
    for script in sorted(scripts.glob("*.py")):
        if "import argparse" not in script.read_text(encoding="utf-8"):
            write_page(script, folder / f"gallery/{script.stem}.md")
            pages.append(f"gallery/{script.stem}")
    return pages


def write_page(script: Path, page: Path) -> None:
    source = script.read_text(encoding="utf-8")
    module = ast.parse(source)
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    title, _, summary = ast.get_docstring(module).partition("\n\n")
    parts = [f"# {title}", summary, f"This is `scripts/{script.name}`.", f"```python\n{code}\n```"]
    if "petsc4py" not in source:  # the manual is built without PETSc
        parts += run(script, page)
    page.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def run(script: Path, page: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
        printed = subprocess.check_output([sys.executable, script], cwd=scratch, env=environment).decode()
        parts = ["It prints:", f"```text\n{printed}```"]
        for saved in sorted(Path(scratch).glob("*.vtu"))[:1]:
            if draw(meshio.vtu.read(saved), page.with_suffix(".png")):
                parts.append(f"![The fields in {saved.name}]({script.stem}.png)")
    return parts


def draw(mesh: meshio.Mesh, path: Path) -> bool:
    """The first fields of a flat mesh of triangles. A vector is shown by its length."""
    fields = list(mesh.point_data.items())[:MOST_PANELS]
    if not fields or np.ptp(mesh.points[:, 2]) or not mesh.cells[0].type.startswith("triangle"):
        return False
    triangles = np.concatenate([block.data[:, :3] for block in mesh.cells])
    columns, rows = min(len(fields), 2), (len(fields) + 1) // 2
    width, height = np.ptp(mesh.points[:, :2], axis=0)
    figure = Figure((4.5 * columns, rows * (0.8 + 3.2 * min(height / width, 1))), layout="compressed")
    for number, (name, values) in enumerate(fields, 1):
        axes = figure.add_subplot(rows, columns, number, title=name, aspect="equal")
        scalars = values.ravel() if values.size == len(values) else np.linalg.norm(values, axis=1)
        figure.colorbar(axes.tripcolor(*mesh.points.T[:2], triangles, scalars, shading="gouraud"))
    figure.savefig(path, dpi=110)
    return True
