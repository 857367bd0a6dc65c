"""For one rank only: on several, calls must come in one order."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ratprec.problems import DarcyStokes


def test_threads_on_one_rank():
    values, serial = [1e-9, 1, 1e-3, 1e-6], DarcyStokes(cells=6)
    problem = DarcyStokes(cells=6, backend="petsc", solver="amg")
    with ThreadPoolExecutor(4) as pool:
        fluxes = list(pool.map(lambda K: problem.solve(1, K).exchange_flux, values))
    np.testing.assert_allclose(fluxes, [serial.solve(1, K).exchange_flux for K in values], rtol=2e-6)
