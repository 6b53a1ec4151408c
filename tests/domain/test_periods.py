"""Tests how calendars group days into periods and number weeks."""

from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from surveil.domain.errors import InputError
from surveil.domain.periods import PERIOD_NAMES, Calendar


@given(st.sampled_from(PERIOD_NAMES), st.dates(date(1950, 1, 1), date(2100, 1, 1)))
def test_every_day_lies_in_one_period_that_is_complete_at_its_end(name, day):
    calendar = Calendar.named(name, "America/New_York")
    period = calendar.period_of(day)
    assert calendar.first_day(period) <= day <= calendar.last_day(period)
    assert calendar.last_complete(calendar.end(period)) == period
    assert calendar.last_complete(calendar.end(period) - 1) == period - 1


def test_iso_and_mmwr_weeks_are_numbered_differently():
    assert Calendar.named("week").parse("2025-W01", "start") == date(2024, 12, 30)
    assert Calendar.named("mmwr-week").parse("2025-W53", "start") == date(2025, 12, 28)
    with pytest.raises(InputError, match="2025-W53 does not exist"):
        Calendar.named("week").parse("2025-W53", "start")
