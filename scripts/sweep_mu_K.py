"""Sweep viscosity and permeability on solvers that are built once, and write sweep.csv."""

import csv
from pathlib import Path

from ratprec.problems import DarcyStokes

VISCOSITIES = [1e-6, 1e-3, 1, 1e2]
PERMEABILITIES = [1e-10, 1e-7, 1e-4, 1]

mesh = Path(__file__).parents[1] / "meshes" / "riverbed.msh"
problem = DarcyStokes(mesh, pressure={"inlet": 1, "outlet": 0, "aquifer": 0})
runs = [solution.summary() for solution in problem.sweep(VISCOSITIES, PERMEABILITIES, accuracy=1e-6)]

with open("sweep.csv", "w", newline="") as file:
    writer = csv.DictWriter(file, list(runs[0]))
    writer.writeheader()
    writer.writerows(runs)

print(f"{problem.unknowns} unknowns, set up once in {problem.setup_seconds:.2f} s")
print(f"{'mu':>8} {'K':>8} {'exchange':>10} {'error':>8} {'steps':>6}")
for run in runs:
    steps = run["iterations"] if run["converged"] else "failed"
    print(f"{run['mu']:8g} {run['K']:8g} {run['exchange_flux']:10.3e} {run['error']:8.1e} {steps:>6}")
