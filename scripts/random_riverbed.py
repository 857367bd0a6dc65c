"""A stream's exchange with an uneven bed

The bed's permeability is K exp(u), with u a Matérn field, so K is its geometric mean. Each bed is set up
once and swept over K. The field's variance is larger than σ² near the mesh's boundary. Units are SI.
"""

import meshio
import numpy as np

from ratprec.problems import DarcyStokes, MaternField, sample_mesh

BEDS = 6
PERMEABILITIES = [1e-14, 1e-12, 1e-10]
STREAM = {"inflow": {"inlet": 2e-4}, "pressure": {"outlet": 0}, "parallel": "outlet", "density": 1000}

mesh = meshio.gmsh.read(sample_mesh("riverbed"))
mesh.points *= 0.01  # two centimetres long
field = MaternField(mesh)


def exchange(permeability):
    problem = DarcyStokes(mesh, permeability=permeability, **STREAM)
    return [problem.solve(mu=1e-3, K=K).exchange_flux for K in PERMEABILITIES]


samples = field.sample(nu=1, range=0.005, sigma=1, size=BEDS, rng=0)
fluxes = np.array([exchange(np.exp(u[field.cells].mean(axis=1))) for u in samples])

print(f"Exchange flux in m²/s, of an even bed and of {BEDS} random ones")
print(f"{'K':>6} {'even':>10} {'least':>10} {'median':>10} {'greatest':>10}")
for K, even, random in zip(PERMEABILITIES, exchange(1.0), fluxes.T, strict=True):
    print(f"{K:6.0e}", *(f"{flux:10.3e}" for flux in (even, *np.quantile(random, [0, 0.5, 1]))))
