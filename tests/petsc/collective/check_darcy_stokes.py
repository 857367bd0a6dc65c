import numpy as np
import pytest
from distributed import builds
from truth import MESHES, relative_error

from ratprec.problems import DarcyStokes

CASES = {
    "two interface facets": {"cells": 2},
    "riverbed": {"mesh": MESHES / "riverbed.msh"},
    "cavity": {"cells": 8, "velocity": {"lid": (1, 0)}},
    "cube": {"cells": 4, "dim": 3},
}


@pytest.mark.parametrize("solver", ["direct", "amg"])
@pytest.mark.parametrize("case", CASES)
def test_it_matches_scipy_and_rebuilds_nothing(case, solver):
    start = builds()
    serial, distributed = (
        DarcyStokes(solver=solver, backend=backend, **CASES[case]) for backend in ("scipy", "petsc")
    )
    built, cuts = builds(), np.cumsum(serial.sizes)[:-1]
    for K in (1e-8, 1):
        expected, solution = (
            problem.solve(1e-3, K, rtol=1e-9, accuracy=None) for problem in (serial, distributed)
        )
        assert (
            max(map(relative_error, np.split(solution.vector, cuts), np.split(expected.vector, cuts))) < 1e-5
        )
        assert solution.iterations <= 1.15 * expected.iterations
        assert solver == "amg" or solution.iterations >= 0.85 * expected.iterations
    assert builds() == built >= start + (solver == "direct")
