import os
from importlib.util import find_spec

import pytest
from launcher import run_checks


@pytest.fixture(autouse=True)
def petsc4py_is_installed():
    if find_spec("petsc4py") is None:
        pytest.skip("petsc4py is not installed")


@pytest.fixture
def assert_checks_pass(capsys):
    """With RATPREC_NO_SKIPS, a check may be skipped only for the reason in RATPREC_ALLOWED_SKIP."""

    def run(ranks, *files):
        checks = run_checks(ranks, *files)
        with capsys.disabled():
            print(f"\n{ranks} rank(s): {checks}")
        if checks.failures:
            pytest.fail(checks.report(), pytrace=False)
        if os.environ.get("RATPREC_NO_SKIPS"):
            allowed = "passed", f"skipped: {os.environ.get('RATPREC_ALLOWED_SKIP')}"
            assert {
                name: outcome for name, outcome in checks.outcomes.items() if outcome not in allowed
            } == {}

    return run
