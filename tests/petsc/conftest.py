import os
from importlib.util import find_spec

import pytest

os.environ.update(
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_mpi_yield_when_idle="1",
)


@pytest.fixture(autouse=True)
def petsc4py_is_installed():
    if find_spec("petsc4py") is None:
        pytest.skip("petsc4py is not installed")


def pytest_runtest_logreport(report):
    """The other ranks would wait for ever for one that has failed."""
    if report.failed and "OMPI_COMM_WORLD_RANK" in os.environ:
        os.write(2, report.longreprtext.encode())
        os._exit(1)
