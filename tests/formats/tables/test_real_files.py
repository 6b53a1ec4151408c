"""Tests the table reader on published surveillance data."""

import pytest

from surveil.domain.errors import InputError
from surveil.domain.feeds import FeedRules
from surveil.formats.tables import read_geography, read_reports
from tests.formats.tables.reading import TODAY
from tests.shared import shared


@pytest.mark.parametrize(
    ("file", "period", "cases", "lists_zeros"),
    [
        ("salm_newport/counts.csv", "week", 1_374, True),
        ("rota_germany/counts.csv.gz", "week", 969_910, False),
        ("covid_us_counties/counts.csv.gz", "day", 11_587_469, False),
        ("nm_brain_cancer/counts.csv", "year", 1_175, True),
        ("imd_events/events.csv", "day", 636, False),
    ],
)
def test_real_files_give_their_published_totals(file, period, cases, lists_zeros):
    path = shared(f"data/{file}")
    geography, _ = read_geography(path.with_name("locations.csv"))
    table = read_reports(path, FeedRules(geography=geography), today=TODAY)
    assert (table.calendar.name, table.lists_zeros) == (period, lists_zeros)
    assert table.reports.count.sum() == cases


def test_a_reporting_triangle_is_read_as_increments_only():
    path = shared("data/salm_all_onset/counts.csv")
    with pytest.raises(InputError, match="increment"):
        read_reports(path, FeedRules(), today=TODAY)
    table = read_reports(path, FeedRules(counts="increment"), today=TODAY)
    assert table.reports.count.sum() == 541_386
