"""A stream over sand and silt

Shallow water flows over a layered bed, under gravity. Units are SI.
"""

from ratprec.problems import DarcyStokes, sample_mesh

WEIGHT = 9810  # of water, in N/m³
DRAWDOWN = 0.001  # how far the aquifer's head lies below the water's surface, y = 0

problem = DarcyStokes(
    sample_mesh("layered-bed"),
    stokes="water",
    darcy=["sand", "silt"],
    permeability={"sand": 1e-10, "silt": 1e-14},
    stokes_force=[0, -WEIGHT],
    darcy_force=[0, -WEIGHT],
    inflow={"inlet": 1e-3},
    pressure={"outlet": lambda x: -WEIGHT * x[1], "aquifer": lambda x: -WEIGHT * (x[1] + DRAWDOWN)},
    parallel="outlet",
    symmetry="top",
    density=1000,
)
solution = problem.solve(mu=1e-3, K=1)  # K multiplies the permeabilities
solution.save("riverbed.vtu", quadratic=True)

print(problem, solution, sep="\n")
print(f"into the bed: {solution.interface_flux:.3e} m²/s net, {solution.exchange_flux:.3e} m²/s gross")
for boundary, flux in solution.boundary_fluxes.items():
    print(f"out of {boundary}: {flux:.3e} m²/s")
print(f"mass balance: {solution.mass_balance:.1e}")
print(f"drag on the bed: {solution.force('interface')[0]:.3e} N/m")
print(f"Reynolds number: {solution.reynolds:.1f}")
