"""A sweep over viscosity and permeability

The solvers are built once, and the results go to sweep.csv.
"""

import csv

from ratprec.problems import DarcyStokes, sample_mesh

VISCOSITIES = [1e-3, 1e-2, 1e-1, 1]  # from water to glycerol, in Pa s
PERMEABILITIES = [1e-12, 1e-10, 1e-8, 1e-6]  # from fine sand to coarse gravel, in m²

problem = DarcyStokes(
    sample_mesh("riverbed"),
    inflow={"inlet": 1e-6},
    pressure={"outlet": 0, "aquifer": 0},
    parallel="outlet",
    density=1000,
)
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
