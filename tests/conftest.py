import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("RATPREC_NO_SKIPS"):
        report.outcome, report.longrepr = (
            "failed",
            f"skipped although RATPREC_NO_SKIPS is set: {report.longrepr}",
        )
    return report


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "slow: takes over half a second or so; `make test-quick` leaves it out"
    )
