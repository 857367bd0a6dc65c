"""The fractional Allen–Cahn equation

It is u' + ε² (-Δ)^s u = u - u³, with no flux through the boundary.
"""

import numpy as np

from ratprec import functions as fn
from ratprec.integrators import solve_semilinear
from ratprec.problems import FractionalDiffusion

S, EPSILON = 0.75, 0.1

# (a Δ)^s = ε² Δ^s
problem = FractionalDiffusion(cells=32, method="fd", diffusion=EPSILON ** (2 / S), dirichlet=False, rtol=1e-6)
noise = 0.1 * np.random.default_rng(0).standard_normal(len(problem.points))
run = solve_semilinear(
    problem.resolvents, lambda t, u: u - u**3, (0, 8), noise, s=S, step=0.25, t_eval=range(9)
)

# The equation is the gradient flow of this energy.
for t, u in zip(run.t, run.y.T, strict=True):
    density = u * problem.resolvents.apply(fn.power(S), u) / 2 + (1 - u**2) ** 2 / 4
    print(f"t = {t:g}: energy {np.sum(problem.M @ density):.6f}, u from {u.min():.3f} to {u.max():.3f}")
problem.save("allen_cahn.vtu", {"u": run.y[:, -1]})
