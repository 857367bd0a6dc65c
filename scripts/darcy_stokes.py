"""Water over a sandy riverbed, two centimetres long, in SI units."""

from pathlib import Path

import meshio

from ratprec.problems import DarcyStokes

mesh = meshio.gmsh.read(Path(__file__).parents[1] / "meshes" / "riverbed.msh")
mesh.points *= 0.01

problem = DarcyStokes(mesh, inflow={"inlet": 1e-3}, pressure={"outlet": 0, "aquifer": 0})
solution = problem.solve(mu=1e-3, K=1e-11)
solution.save("riverbed.vtu")

print(problem, solution, sep="\n")
print(f"into the bed: {solution.interface_flux:.3e} m²/s")
for boundary, flux in solution.boundary_fluxes.items():
    print(f"out of {boundary}: {flux:.3e} m²/s")
