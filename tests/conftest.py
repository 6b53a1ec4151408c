import os

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from tests.quality.feeds import failures_raised
from tests.shared import ABSENT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.register_profile("fresh", settings.get_profile("seeded"), derandomize=False)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever of our modules have been imported, so the order
# of the tests would choose the examples. It has no setting for that.
providers.is_local_module_file = lambda path: False


@pytest.fixture(autouse=True)
def _no_failure_of_a_check_is_contained():
    with failures_raised():
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Under .ci/run a skip is a failure, except for want of ../shared."""
    report = yield
    strict = os.environ.get("TESTS_MAY_NOT_SKIP")
    if strict and report.skipped and ABSENT not in str(report.longrepr):
        report.outcome = "failed"
        report.longrepr = f"skipped, which CI does not allow: {report.longrepr}"
    return report
