import pytest

from tests.detection.quality.feeds import failures_raised


@pytest.fixture(autouse=True)
def _no_failure_is_contained():
    with failures_raised():
        yield
