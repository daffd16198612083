import os

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs everything, so there a skip means that a test did not run which should have."""
    report = yield
    if report.skipped and os.environ.get("HEAT_TWIN_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped under CI: {report.longrepr}"
    return report
