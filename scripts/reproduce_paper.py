"""Draw the figures and print Table 1 of Li and Li, arXiv:2406.19339, beside the published values."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from paper import experiments, scalar_figures

from ratprec.problems import FractionalDiffusion, graded_square

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("results/paper"), help="the folder for the figures")
parser.add_argument("--quick", action="store_true", help="coarse meshes")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)
quick = arguments.quick


@contextmanager
def figure(number: int, panels: int) -> Iterator[Figure]:
    picture = Figure((4.2 * panels, 3.8), layout="constrained")
    yield picture
    picture.savefig(arguments.output / f"figure{number}.png", dpi=100)


with figure(1, 3) as picture:
    scalar_figures.poles_and_points(picture)
with figure(2, 4) as picture:
    scalar_figures.powers(picture, range(2, 31, 14 if quick else 1))

print("Table 1: L² errors, published / ours\ncells", *(f"{f's = {s}':>25}" for s in experiments.ORDERS))
deviations = []
for cells, published in list(experiments.TABLE_1.items())[: 2 if quick else None]:
    ours = experiments.table_row(cells)
    deviations += [abs(b / a - 1) for a, b in zip(published, ours, strict=True)]
    print(f"{cells:5}", *(f"  {a:.4e} / {b:.4e}" for a, b in zip(published, ours, strict=True)), flush=True)
print(f"largest deviation: {max(deviations):.3%}")

graded = [graded_square(n) for n in (1000, 4000, 16000, 64000)[: 3 if quick else None]]
with figure(3, 2) as picture:
    for panel, mesh in zip(picture.subplots(1, 2), graded[1:], strict=False):
        panel.triplot(*mesh.p, mesh.t.T, linewidth=0.15, color="black")
        panel.set(title=f"{mesh.nvertices} vertices", aspect="equal")
with figure(4, 2) as picture:
    left, right = picture.subplots(1, 2)
    scalar_figures.wide_interval(left)
    uniform = [{"cells": 32 * 2**k, "extent": (-1, 1)} for k in range(len(graded))]
    for label, meshes in (("uniform", uniform), ("graded", [{"mesh": mesh} for mesh in graded])):
        problems = (FractionalDiffusion(**mesh, rtol=1e-6) for mesh in meshes)
        sizes, errors = np.transpose(
            [(len(p.points), *experiments.elliptic_errors(p, (0.25,))) for p in problems]
        )
        rate = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
        right.loglog(sizes, errors, "o-", label=f"{label}: $N^{{{rate:.2f}}}$")
        print(
            f"s = 0.25, {label} meshes: the error falls like N^{rate:.2f}:",
            *(f"{e:.2e}" for e in errors),
            flush=True,
        )
    right.set(title="L² error for s = 0.25", xlabel="vertices N")
    right.legend()

with figure(5, 2) as picture:
    scalar_figures.time_steps(picture)
with figure(6, 2) as picture:
    left, right = picture.subplots(1, 2)
    problem = FractionalDiffusion(cells=16 if quick else 256, solver="direct", rtol=1e-7)
    for s, (accepted, rejected) in experiments.HEAT_STEPS.items():
        run, errors = experiments.heat_run(problem, s)
        left.plot(*errors.T, label=f"s = {s}")
        (line,) = right.semilogy(*run.steps.T, ".", markersize=3, label=f"s = {s}")
        right.semilogy(*run.rejections.T, "x", color=line.get_color())
        print(
            f"heat, s = {s}: accepted/rejected {accepted}/{rejected} published, "
            f"{run.accepted}/{run.rejected} ours; "
            f"largest error {errors[:, 1].max():.1e}",
            flush=True,
        )
    left.set(title="L² error", xlabel="t")
    right.set(title="accepted (·) and rejected (×) steps", xlabel="t")
    left.legend()
with figure(7, 3) as picture:
    scalar_figures.other_functions(picture)
print(f"the figures are in {arguments.output}")
